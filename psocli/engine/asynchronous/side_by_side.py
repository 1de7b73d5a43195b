"""`auto` and `swarm` in an asynchronous run.

`swarm` is a steady-state swarm that starts again when it has settled. In `auto`, a few searches on models take as
many workers as they can use well, or Gauss-Newton descents do if there are residuals. CMA-ES, differential moves and
changes to the best point share the rest.
"""

import math

import numpy as np

from psocli.arrays import Mask
from psocli.engine.asynchronous import descents, distributions, population, regions, repeats
from psocli.engine.asynchronous.lanes import (
    MUTATED,
    SCATTERED,
    SLOTS,
    LaneStep,
    of_lane,
    rows_of,
    tag,
)
from psocli.engine.calibration import gauss_newton
from psocli.engine.constraints.equalities import onto_equalities
from psocli.engine.core import ranking, walls
from psocli.engine.core.context import Context
from psocli.engine.core.points import Point, Scores
from psocli.engine.core.proposals import REPEAT, Proposals
from psocli.engine.core.state import SearchState
from psocli.engine.evolution import cmaes, differential
from psocli.engine.portfolio import verdicts
from psocli.engine.portfolio.population_stages import GLOBAL_SIGMA
from psocli.engine.surrogate import trust_region

# Shares of the workers that the models leave.
POPULATION_SHARE, MUTATION_SHARE, GLOBAL_SHARE, LOCAL_SHARE = 0.15, 0.35, 0.5, 0.25
LOCAL_SIGMA = 0.03  # of the ranges
MUTATION_DECADES = 1.5  # over which the sizes of its steps spread
NOISY_GROWTH = 3  # of the population of CMA-ES, which then averages the noise out
NOTABLE_GAIN = 1e-6  # of the value, or of the way down from a typical one if that is less
MAX_ROUNDS = 24  # after which a run without a budget stops, even if they still improve


def ask(
    search: SearchState, pending: Proposals, count: int, workers: int, context: Context
) -> tuple[Proposals, SearchState]:
    step = LaneStep(search, context)
    lanes, auto = step.lanes, context.options.algorithm == "auto"
    if auto and search.method.lanes is None and len(context.archive):  # reused, or of a synchronous run
        _note_typical(step, known := context.archive.scores())
        regions.learn(step, known)
    population.prepare(step, workers)
    if lanes.fitting:
        descents.plan(step, pending, workers)
    by_descents = lanes.fitting and context.space.continuous.all() and not step.noisy
    lanes.on_models = auto and not by_descents and regions.models_pay(step, workers)
    if lanes.on_models:
        regions.plan(step, pending, workers)
    else:
        lanes.modelled = lanes.regions[0].search.centre if step.noisy and lanes.regions else lanes.modelled
        lanes.regions, lanes.known, lanes.starts = [], None, None
        if (
            auto
            and lanes.doubted is None
            and (best := context.budget.best)
            and not trust_region.can_model(context.space)
        ):
            repeats.doubt(step, best, pending)  # nothing else would show noise
    asked, lanes.queue = lanes.queue.take(slice(count)), lanes.queue.take(slice(count, None))
    if auto and lanes.population and (lanes.population.told > context.space.n_free or lanes.restarts):
        asked = asked.plus(_shared_out(step, count - len(asked), workers))
    while len(asked) < count:
        asked = asked.plus(population.ask(step, count - len(asked)))
    return asked, step.search(search.stop_message)


def _shared_out(step: LaneStep, count: int, workers: int) -> Proposals:
    """Of `count` points, those that do not fall to the population."""
    context, lanes, best = step.context, step.lanes, step.context.budget.best
    asked = Proposals.none(context.space.n_free)
    if not count or best is None:
        return asked
    _start_distributions(step, best, workers - (sum(regions.quotas(step, workers)) if lanes.on_models else 0))
    shares = [POPULATION_SHARE, MUTATION_SHARE / (1 if lanes.on_models else 4)]
    shares = [0.0, 0.0] if step.noisy and lanes.distributions else shares
    shares += [LOCAL_SHARE if one.local else GLOBAL_SHARE for one in lanes.distributions]
    _, mutated, *sampled = context.rng.multinomial(count, np.array(shares) / sum(shares)).tolist()
    for distribution, share in zip(lanes.distributions, sampled, strict=True):
        asked = asked.plus(distributions.ask(step, distribution, share)) if share else asked
    return asked.plus(_mutated(best, mutated, context)) if mutated else asked


def _start_distributions(step: LaneStep, best: Point, workers: int) -> None:
    """One searches the whole box, with a population that doubles. Another refines a best point that is new."""
    lanes, swarm, size = step.lanes, step.swarm, step.context.space.n_free
    if not 0 < size <= cmaes.MAX_VARIABLES or swarm is None:
        return
    base, running = cmaes.default_population(size), {one.local for one in lanes.distributions}
    if False not in running:
        scored = int(ranking.valid(swarm.best_ranks).sum())
        elite = swarm.elite(max(1, math.ceil(scored / 4)))
        mean = elite[step.context.rng.integers(len(elite))] if lanes.rounds else elite.mean(axis=0)
        count = max(base << min(lanes.rounds // 2, 6), workers // 2)
        if step.noisy and not lanes.means and (noise := step.schedule.noise) and len(noise.estimates):
            mean = noise.estimates[0]
        distributions.start(step, mean, GLOBAL_SIGMA, max(count, NOISY_GROWTH * base * step.noisy), local=False)
    settled = lanes.modelled is not None or not lanes.on_models
    if True not in running and settled and lanes.unpolished and not step.noisy:
        lanes.unpolished = False
        distributions.start(step, best.position, LOCAL_SIGMA, max(base, workers // 4), local=True)


def _mutated(best: Point, count: int, context: Context) -> Proposals:
    """The best point with one variable changed, or a few, by steps of all sizes. A discrete one changes its value."""
    rng, space = context.rng, context.space
    shape = count, space.n_free
    changed = rng.random(shape) < 0.3 / space.n_free
    changed[np.arange(count), rng.integers(space.n_free, size=count)] = True
    steps = rng.standard_normal(shape) * 0.3 * 10 ** -rng.uniform(0, MUTATION_DECADES, (count, 1)) * space.scale
    steps = np.copysign(np.maximum(np.abs(steps), space.grid_step), steps)
    anywhere = space.start_lower + rng.random(shape) * space.scale
    moved = np.where(changed, np.where(space.categorical, anywhere, best.position + steps), best.position)
    return Proposals.tagged(onto_equalities(context, space.clip(moved)), tag(MUTATED))


def tell(search: SearchState, asked: Proposals, scores: Scores, context: Context) -> SearchState:
    step = LaneStep(search, context)
    lanes = step.lanes
    if (again := asked.tags == REPEAT).any():
        repeats.tell(step, scores.take(again))
        asked, scores = asked.take(~again), rows_of(scores, ~again)
    if len(asked):
        scores, random = walls.masked(scores, lanes.walls), _random(step, asked)
        scores = _learn(step, asked, scores, random) if lanes.on_models else scores
        if context.options.algorithm == "auto":
            descents.tell(step, asked, scores, random)
        _note_gain(step, asked, scores)
        population.tell(step, asked, scores)
        distributions.tell(step, asked, scores)
    if step.noisy and context.options.algorithm == "auto":
        repeats.note_estimates(step)
    return step.search(None if context.options.has_budget else _verdict(step))


def _random(step: LaneStep, asked: Proposals) -> Mask:
    """Those that no search has steered."""
    random = of_lane(asked, SCATTERED)
    if step.lanes.population and step.swarm:
        own = of_lane(asked, step.lanes.population.lane)
        random[own] = step.swarm.best_ranks[asked.tags[own] % SLOTS] == ranking.WORST
    return random


def _learn(step: LaneStep, asked: Proposals, scores: Scores, random: Mask) -> Scores:
    """Returns `scores` with each point on a wall as a failure."""
    lanes = step.lanes
    regions.learn(step, scores)
    assert lanes.known
    early = step.context.budget.funccount < walls.ROWS or not lanes.regions
    if early and len(found := walls.find(lanes.known)):
        lanes.walls = np.union1d(lanes.walls, found)
        lanes.known, scores = walls.masked(lanes.known, found), walls.masked(scores, found)
        lanes.starts = lanes.starts and lanes.starts.take(ranking.valid(walls.masked(lanes.starts, found).ranks))
        lanes.regions = [one for one in lanes.regions if not walls.holds(one.search.centre, found)]
    if random.any():
        regions.offer_starts(step, scores.take(random))
    if not lanes.regions and lanes.modelled is None:
        _note_typical(step, lanes.known)
    regions.tell(step, asked, scores)
    return scores


def _note_typical(step: LaneStep, known: Scores) -> None:
    if math.isfinite(typical := trust_region.typical_value(known)):
        step.lanes.typical = typical


def _note_gain(step: LaneStep, asked: Proposals, scores: Scores) -> None:
    """The phase of the history is the kind of lane that last gained much."""
    lanes, row = step.lanes, int(scores.ranks.argmin())
    rank, lane = scores.ranks.item(row), asked.tags.item(row) // SLOTS
    if not math.isfinite(lanes.typical):
        _note_typical(step, scores)
    scale, drop = abs(ranking.level(rank)), abs(lanes.typical - ranking.objective(rank))
    if ranking.feasible(rank) and math.isfinite(drop):
        scale = min(max(scale, NOTABLE_GAIN * drop), drop)  # near zero, every digit would be a large share
    if not ranking.better(rank, lanes.notable) or ranking.gain(lanes.notable, rank) <= NOTABLE_GAIN * scale:
        return
    lanes.notable, lanes.fruitful_round = rank, lanes.rounds
    sampled = any(one.lane == lane for one in lanes.distributions)
    lanes.unpolished = not sampled
    if any(one.lane == lane for one in lanes.regions):
        step.phase = trust_region.PHASE
    elif any(one.lane == lane for one in lanes.fits):
        step.phase = gauss_newton.PHASE
    elif sampled:
        step.phase = cmaes.PHASE
    else:
        first = step.context.options.algorithm == "swarm" or step.context.budget.funccount <= len(scores.f)
        step.phase = "swarm" if first else differential.PHASE


def _verdict(step: LaneStep) -> str | None:
    lanes, best = step.lanes, step.context.budget.best
    fruitless = lanes.rounds - lanes.fruitful_round
    if lanes.on_models or (fruitless < verdicts.FRUITLESS and lanes.rounds < MAX_ROUNDS):
        return None
    evidence = f"the last {fruitless} of {lanes.rounds} rounds found nothing better"
    return verdicts.in_words(lanes.rounds, best, evidence, settled=fruitless > 1)
