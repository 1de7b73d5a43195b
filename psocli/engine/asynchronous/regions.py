"""Searches on models, each in its own trust region, that learn from the answers of all lanes."""

from dataclasses import replace

import numpy as np

from psocli.engine.asynchronous import repeats
from psocli.engine.asynchronous.lanes import SCATTERED, LaneStep, of_lane, tag
from psocli.engine.constraints import boundary
from psocli.engine.core import ranking
from psocli.engine.core.context import Context
from psocli.engine.core.lane_state import Region
from psocli.engine.core.points import Point, Scores
from psocli.engine.core.proposals import Proposals
from psocli.engine.portfolio import verdicts
from psocli.engine.portfolio.surrogate_stage import NOISY_OPENING, ROUGH_BATCHES, SCARCE, SCARCE_UNDER_NOISE, is_scarce
from psocli.engine.surrogate import trust_region

KNOWN_ROWS, KNOWN_NUMBERS = 1000, 100_000  # that are kept for the models
MAX_STARTS = 20
LEAD = 16  # workers that the best region keeps busy, at least
MAX_BATCH = 16
HEEDED = 8  # of a region's pending points. More come from the same models, and say no more about its radius
APART = 0.02  # of the ranges: points that differ by less in every variable are in the same place


def models_pay(step: LaneStep, workers: int) -> bool:
    """They are fitted a few times in the time of one evaluation, so with more workers they last for more of them."""
    context = step.context
    opening, scarce = (NOISY_OPENING, SCARCE_UNDER_NOISE) if step.noisy else (SCARCE, SCARCE)
    early = context.budget.funccount < opening * context.space.n_free * max(1, workers / LEAD)
    return (early or is_scarce(context, scarce)) and trust_region.can_model(context.space)


def quotas(step: LaneStep, workers: int) -> list[int]:
    """How many points each region may have pending, the best region first."""
    lanes = step.lanes
    leading = lanes.modelled is None or (lanes.regions and _leads(step, lanes.regions[0].search.centre))
    if not (leading or step.noisy):  # new starts seldom pay, so they get less
        return [min(MAX_BATCH, max(min(workers, 2), workers // 4))] * min(4, 1 + workers // 64)
    lead = int(min(workers, LEAD + min(workers, 256) // 8 - 2) if workers > LEAD else workers)
    others = 0 if step.noisy else min(3, (workers - lead) // 12)
    return [lead, *[min(lead // 2, MAX_BATCH)] * others]


def learn(step: LaneStep, scores: Scores) -> None:
    """Adds to what is known. When that is too much, the points stay that are best, or nearest to a centre."""
    lanes, space = step.lanes, step.context.space
    new = replace(scores, positions=space.rounded(scores.positions))
    known = Scores.joined([lanes.known, new], space.n_free) if lanes.known else new
    most = max(200, min(KNOWN_ROWS, KNOWN_NUMBERS // (space.n_free + known.c.shape[1] + known.ceq.shape[1] + 1)))
    if len(known.f) > most:
        places = 4 * ranking.places(known.ranks)
        for centre in (region.search.centre.position for region in lanes.regions):
            distances = (((known.positions - space.rounded(centre[None])) / space.scale) ** 2).sum(axis=1)
            places = np.minimum(places, ranking.places(distances))
        known = known.take(np.sort(ranking.order(places)[: 3 * most // 4]))
    lanes.known = known


def offer_starts(step: LaneStep, scores: Scores) -> None:
    """Of random points, from which a new region may start."""
    usable = scores.take(scores.whole)
    starts = Scores.joined([step.lanes.starts, usable], step.context.space.n_free) if step.lanes.starts else usable
    step.lanes.starts = starts.take(ranking.order(starts.ranks)[:MAX_STARTS])


def tell(step: LaneStep, asked: Proposals, scores: Scores) -> None:
    """A region's answers wait for its next turn. The best region also takes better points of the other lanes."""
    regions, size = [], step.context.space.n_free
    foreign = scores.whole & ~np.any([of_lane(asked, region.lane) for region in step.lanes.regions], axis=0)
    for place, region in enumerate(step.lanes.regions):
        rows, centre = of_lane(asked, region.lane), region.search.centre
        if not (place or len(centre.ceq) or step.noisy) and _leads(step, centre):
            rows |= foreign & (scores.ranks < centre.rank)
        parts = [*([region.answers] if region.answers else []), scores.take(rows)]
        regions.append(replace(region, answers=Scores.joined(parts, size)) if rows.any() else region)
    step.lanes.regions = regions


def _leads(step: LaneStep, centre: Point) -> bool:
    """Whether it is ahead of the regions that have ended."""
    return step.lanes.modelled is None or ranking.better(centre.rank, step.lanes.modelled.rank)


def plan(step: LaneStep, pending: Proposals, workers: int) -> None:
    """Gives a turn to each region that is running out of pending points, and puts its new ones into the queue."""
    lanes, allowed = step.lanes, quotas(step, workers)
    if lanes.known is None or not _can_learn(lanes.known, step.context, len(pending)):
        return
    pending = pending.plus(lanes.queue)
    _start(step, pending, room=len(lanes.regions) < len(allowed))
    allowed = quotas(step, workers)
    regions = []
    for region, quota in zip(lanes.regions, allowed, strict=False):
        batch = min(MAX_BATCH, max(1, quota // 2 if quota > 8 or region is lanes.regions[0] else quota))
        room = quota - int(of_lane(pending, region.lane).sum())
        if room < batch:
            regions.append(region)
        elif after := _turn(step, region, pending, min(room, MAX_BATCH), quota):
            regions.append(after)
    lanes.regions = _best_first(regions)


def _best_first(regions: list[Region]) -> list[Region]:
    return [regions[row] for row in ranking.order(np.array([one.search.centre.rank for one in regions], complex))]


def _can_learn(known: Scores, context: Context, pending: int) -> bool:
    values = known.results[known.whole]
    return (
        len(values) >= context.space.n_free + 3 - min(pending, 2)
        and len(values) > 1
        and bool(np.ptp(values, axis=0).any())
    )


def _start(step: LaneStep, pending: Proposals, *, room: bool) -> None:
    """From the best point if no region has been there, or else from the best random point that is left."""
    lanes, known, space = step.lanes, step.lanes.known, step.context.space
    assert known
    inside = known.take(known.whole & space.within(known.positions).all(axis=1))
    if not len(inside.f):
        return
    centre, starts = inside.best(), lanes.starts
    visited = [*(region.search.centre for region in lanes.regions), *filter(None, [lanes.modelled])]
    if any(_leads(step, region.search.centre) for region in lanes.regions) or any(
        _near(step, centre, other) or not ranking.better(centre.rank, other.rank) for other in visited
    ):
        if not room:
            return
        if starts is None or not len(starts.f):
            if not of_lane(pending, SCATTERED).any():
                step.enqueue(Proposals.tagged(boundary.draw(step.context, space.n_free + 3), tag(SCATTERED)))
            return
        centre = starts.point(0)
        learn(step, starts.take(np.arange(1)))
    if starts:
        unused = (space.rounded(starts.positions) != space.rounded(centre.position[None])).any(axis=1)
        lanes.starts = starts.take(unused & (np.arange(len(unused)) % 2 == (len(visited) > 0)) if visited else unused)
    begun = [*lanes.regions, Region(step.new_lane(), trust_region.init(centre))]
    lanes.regions = _best_first(begun)


def _near(step: LaneStep, one: Point, other: Point) -> bool:
    return bool((np.abs(one.position - other.position) <= APART * step.context.space.scale).all())


def _turn(step: LaneStep, region: Region, pending: Proposals, count: int, quota: int) -> Region | None:
    """None once it has ended."""
    lanes, context, search = step.lanes, step.context, region.search
    assert lanes.known
    if answers := region.answers:
        heeded = max(1, round(len(answers.f) * min(1, HEEDED / quota)))
        if not len(search.centre.ceq):
            answers = answers.take(ranking.order(answers.ranks)[:heeded])
        search = trust_region.tell(search, answers, context.space, noisy=step.noisy)
    rivals = [other.search.centre for other in lanes.regions if other is not region]
    rivals = [one for one in (*rivals, lanes.modelled) if one and ranking.better(one.rank, search.centre.rank)]
    incumbent = context.budget.best if rivals else None
    ended = any(_near(step, search.centre, rival) for rival in rivals)
    if step.noisy or not (ended or (answers and trust_region.should_stop(search, lanes.typical, incumbent))):
        distances = np.abs((pending.positions - search.centre.position) / context.space.scale).max(axis=1)
        near = pending.positions[ranking.order(distances)[: 2 * quota]]
        positions, search = trust_region.ask(search, lanes.known, near, count, context, noisy=step.noisy)
        if search.rough >= ROUGH_BATCHES:
            repeats.doubt(step, search.centre, pending)
        if len(positions):
            step.enqueue(Proposals.tagged(positions, tag(region.lane)))
            return Region(region.lane, search)
    if ended and not context.options.has_budget and lanes.rounds - lanes.fruitful_round < verdicts.FRUITLESS:
        lanes.rounds += 1  # it agrees with another start, which is the sign of an easy problem
    if _leads(step, search.centre):
        lanes.modelled = search.centre
        if search.rough:
            repeats.doubt(step, search.centre, pending)
    return None
