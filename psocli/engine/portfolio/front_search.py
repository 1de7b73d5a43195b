"""`auto` and `swarm` for several objectives, as ask and tell. Any number of points may be pending."""

from dataclasses import replace

import numpy as np

from psocli.arrays import Floats, Mask
from psocli.engine.core import dominance, ranking, sampling
from psocli.engine.core.context import Context
from psocli.engine.core.front_state import FrontSearch
from psocli.engine.core.points import Scores
from psocli.engine.core.proposals import REPEAT, Proposals
from psocli.engine.core.state import MethodState, SearchState, Swarm
from psocli.engine.local import discrete_search
from psocli.engine.pareto import infill, moves, noise, progress
from psocli.engine.portfolio import verdicts
from psocli.engine.portfolio.restarts import MAX_LISTED
from psocli.engine.portfolio.surrogate_stage import is_scarce, models_pay
from psocli.engine.surrogate import trust_region
from psocli.engine.swarm import random_factors, update

PARTICLES = 16
MODEL_BATCH, MAX_MODEL_BATCH = 8, 32  # points for one fit. One in eight of them is left to the swarm
OPENING = 200  # points, after which the models take fewer and fewer turns unless evaluations are scarce
MAX_RADIUS, MIN_RADIUS = 0.5, 0.02  # of the ranges
GOOD_SHARE = 0.4  # of the models' points: if more are good, their radius grows
LEARNING_RATE = 0.03  # of the gains of a kind of move
MAX_GAIN = 0.1  # that one point is credited with, in extents of the front

# A point's tag is MODELLED, or it counts on from there by the particle and the kind of its move.
MODELLED = 1
FIRST_PLACE = len(moves.SHARES)  # the kind of a particle's first position
KINDS = FIRST_PLACE + 1


def step(search: SearchState, context: Context) -> SearchState:
    """One batch of a synchronous run, whose size does not depend on the workers."""
    count, budget = context.space.cardinality, context.budget
    if (
        search.swarm
        and count <= MAX_LISTED
        and count - budget.funccount <= min(budget.funccount, budget.evaluations_left)
    ):
        discrete_search.evaluate_all(context)  # half of all points are known, and the rest can be afforded
        return SearchState(search.swarm, discrete_search.PHASE, verdicts.ALL_EVALUATED)
    state, swarm = _state(search, 1, context)
    due = _models_are_due(state, context)
    size = len(state.queue) or context.options.population_size or (MODEL_BATCH if due else PARTICLES)
    search = SearchState(swarm, method=MethodState(front=state))
    asked, search = ask(search, Proposals.none(context.space.n_free), size, size, context)
    evaluate = context.evaluate.repeat if REPEAT in asked.tags else context.score  # a repeat is alone in the queue
    return tell(search, asked, evaluate(asked.positions), context)


def _state(search: SearchState, workers: int, context: Context) -> tuple[FrontSearch, Swarm]:
    """A first swarm waits in the queue, with the user's start points and personal bests."""
    if search.swarm and search.method.front:
        return noise.doubt(search.method.front, context), search.swarm
    options, swarm, queue = context.options, search.swarm, Proposals.none(context.space.n_free)
    if swarm is None:
        context = replace(context, options=sampling.for_models(options))
        swarm, bests = update.scatter(context, options.population_size or max(PARTICLES, workers), first=True)
        elsewhere = np.flatnonzero((bests != swarm.positions[: len(bests)]).any(axis=1))
        particles = np.concatenate([elsewhere, np.arange(len(swarm.positions))])
        queue = Proposals.tagged(np.vstack([bests[elsewhere], swarm.positions]), _tags(particles, FIRST_PLACE))
    unknown = np.full((len(swarm.positions), 1), np.inf)
    return FrontSearch(queue, unknown, np.zeros(len(moves.SHARES)), MAX_RADIUS / 2), swarm


def _tags(particles: np.ndarray, kinds: np.ndarray | int) -> np.ndarray:
    return MODELLED + 1 + KINDS * particles + kinds


def _models_are_due(state: FrontSearch, context: Context) -> bool:
    """The pauses grow with the square of the points, so that the work in all has a limit."""
    if context.options.algorithm != "auto" or len(state.queue) or not models_pay(context, 0):
        return False
    best = context.budget.best
    if is_scarce(context) or state.asked - state.last_fit >= MODEL_BATCH * ((state.asked / OPENING) ** 2 - 1):
        return True
    # Only the models can meet an equality that the fitness returns.
    return bool(best and len(best.ceq) and len(best.ceq) > context.evaluate.constraints(best.position[None])[1].size)


def ask(
    search: SearchState, pending: Proposals, count: int, workers: int, context: Context
) -> tuple[Proposals, SearchState]:
    """Those that wait in the queue, which the models fill when their turn has come; then the moves of particles."""
    state, swarm = _state(search, workers, context)
    if _models_are_due(state, context):
        size = min(max(MODEL_BATCH, count, workers // 2), MAX_MODEL_BATCH)
        proposed, state = infill.ask(state, pending.positions, size - size // MODEL_BATCH, context)
        if len(proposed):
            explorers, state, swarm = _moved(state, swarm, size - len(proposed), context)
            queue = Proposals.tagged(proposed, MODELLED).plus(explorers)
            state = replace(state, queue=queue, last_fit=state.asked + size)
    asked, state = state.queue.take(slice(count)), replace(state, queue=state.queue.take(slice(count, None)))
    moved, state, swarm = _moved(state, swarm, count - len(asked), context)
    front, best = context.budget.front, context.budget.best
    state = replace(
        state,
        asked=state.asked + count,
        to_beat=front.objectives if front else None,
        best_rank=best.rank if best else ranking.WORST,
    )
    phase = trust_region.PHASE if MODELLED in asked.tags or MODELLED in pending.tags else "swarm"
    return asked.plus(moved), SearchState(swarm, phase, search.stop_message, MethodState(front=state))


def _moved(state: FrontSearch, swarm: Swarm, count: int, context: Context) -> tuple[Proposals, FrontSearch, Swarm]:
    """Particles take turns, whether or not their last positions have been evaluated."""
    if not count:
        return Proposals.none(context.space.n_free), state, swarm
    particles = (state.next_particle + np.arange(count)) % len(swarm.positions)
    positions, velocities = swarm.positions.copy(), swarm.velocities.copy()
    kinds = moves.draw_kinds(state.gains, count, context.rng)
    moved, velocities[particles] = moves.move(swarm, particles, kinds, context)
    positions[particles] = moved
    return (
        Proposals.tagged(moved, _tags(particles, kinds)),
        replace(state, next_particle=int(particles[-1]) + 1),
        replace(swarm, positions=positions, velocities=velocities),
    )


def tell(search: SearchState, asked: Proposals, scores: Scores, context: Context) -> SearchState:
    """A personal best gives way to any feasible point that it does not dominate."""
    state, swarm = search.method.front, search.swarm
    if state is None or swarm is None:
        return search
    if REPEAT in asked.tags:
        noise.judge(state, scores.take(asked.tags == REPEAT), context)
    sound = scores.acceptable
    particles, kinds = np.divmod(asked.tags - MODELLED - 1, KINDS)
    added, gains = _added(state, scores, sound), state.gains.copy()
    ranks, bests, best_ranks = swarm.ranks.copy(), swarm.personal_bests.copy(), swarm.best_ranks.copy()
    objectives = np.where(sound[:, None], scores.vectors, np.inf)
    best_objectives = state.best_objectives + np.zeros(objectives.shape[1])
    rows = np.flatnonzero((particles >= 0) & (particles < len(ranks)))
    particles, kinds = particles[rows], kinds[rows]
    for kind, gain in zip(kinds.tolist(), added[rows].tolist(), strict=True):
        if kind != FIRST_PLACE:
            gains[kind] += LEARNING_RATE * (gain - gains[kind])
    ranks[particles] = scores.ranks[rows]
    kept = dominance.dominates(best_objectives[particles], objectives[rows])
    won = np.where(sound[rows], ~kept, scores.ranks[rows] < best_ranks[particles])
    particles, rows = particles[won], rows[won]
    bests[particles], best_ranks[particles] = asked.positions[rows], scores.ranks[rows]
    best_objectives[particles] = objectives[rows]
    swarm = replace(swarm, ranks=ranks, personal_bests=bests, best_ranks=best_ranks)
    swarm.covariance = random_factors.learn_covariance(swarm, context)

    good = added[asked.tags == MODELLED] > 0
    radius = float(np.clip(state.radius * 4 ** ((good - GOOD_SHARE).sum() / MODEL_BATCH), MIN_RADIUS, MAX_RADIUS))
    state = replace(state, best_objectives=best_objectives, gains=gains, radius=radius, told=state.told + len(asked))
    state.review, verdict = progress.review(state.review, state.told, context)
    return SearchState(swarm, search.phase, verdict, MethodState(front=state))


def _added(state: FrontSearch, scores: Scores, sound: Mask) -> Floats:
    """What each point adds to the front; until there is one, whether it comes nearer to being feasible."""
    if (front := state.to_beat) is None:
        return np.where(scores.ranks < state.best_rank, MAX_GAIN, 0.0)
    gains = dominance.improvement(dominance.scaled(scores.vectors, front), dominance.scaled(front))
    return np.where(sound, gains.clip(0, MAX_GAIN), 0)
