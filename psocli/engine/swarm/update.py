"""A swarm's first population, and its move."""

import numpy as np

from psocli.arrays import Floats, Indices, all_true
from psocli.engine.constraints import boundary
from psocli.engine.core.context import Context
from psocli.engine.core.ranking import WORST, Ranks
from psocli.engine.core.state import Swarm
from psocli.engine.swarm import inertia, random_factors, velocity
from psocli.engine.swarm.inertia import InertiaInputs


def scatter(context: Context, count: int, *, first: bool) -> tuple[Swarm, Floats]:
    """A swarm without values. The `first` takes the user's start points and velocities, and gives their bests."""
    space, options = context.space, context.options

    def given(rows: list[list[float]] | None) -> Floats:
        return np.array(rows) if rows and first else np.empty((0, space.nvars))

    starts, bests = (
        space.encode(given(options.initial_population)),
        space.encode(given(options.pop_init_best)),
    )
    starts = np.vstack([space.start, starts]) if first else starts
    speeds = given(options.initial_velocities)[:, space.free]
    count = max(count, len(starts), len(bests), len(speeds))
    positions = np.vstack([starts, boundary.draw(context, count - len(starts))])
    # Half the way to another random point: this favours no place and no direction.
    velocities = (space.start_lower + context.rng.random(positions.shape) * space.scale - positions) / 2
    velocities = velocity.limited(velocities, context)
    velocities[: len(speeds)] = speeds
    ranks = np.full(len(positions), WORST)
    return Swarm(positions, velocities, ranks, positions, ranks), bests


def initialize(context: Context, count: int, *, first: bool) -> Swarm:
    """A new swarm, evaluated."""
    swarm, bests = scatter(context, count, first=first)
    positions, velocities = swarm.positions, swarm.velocities
    elsewhere = np.flatnonzero((bests != positions[: len(bests)]).any(axis=1))
    scores = context.score(np.vstack([bests[elsewhere], positions]))
    ranks = scores.ranks[len(elsewhere) :]
    personal_bests, best_ranks = positions.copy(), ranks.copy()
    personal_bests[elsewhere], best_ranks[elsewhere] = bests[elsewhere], scores.ranks[: len(elsewhere)]
    return update_personal_bests(Swarm(positions, velocities, ranks, personal_bests, best_ranks), positions, ranks)


def propose(swarm: Swarm, context: Context, rows: Indices | None = None) -> tuple[Floats, Floats]:
    """The next positions and velocities, of all particles or of those `rows`."""
    options = context.options
    leader = swarm.best_ranks.argmin()
    if swarm.best_ranks.item(leader) == WORST:  # nothing has given a number, so nothing attracts
        velocities = swarm.velocities if rows is None else swarm.velocities[rows]
        return boundary.draw(context, len(velocities)), velocities
    attraction = options.cognitive_attraction + options.social_attraction
    inputs = InertiaInputs(
        context.budget.spent_share, attraction, swarm.positions, swarm.personal_bests[leader], context.rng
    )
    rule = velocity.RULES.get(options.algorithm, velocity.attracted)
    velocities = velocity.limited(rule(swarm, context, inputs), context)
    old, aimed = swarm.positions, inertia.origin(options.inertia, inputs) + velocities
    if rows is not None:
        old, aimed, velocities = old[rows], aimed[rows], velocities[rows]
    if not context.space.constrained and all_true(context.space.within(aimed)):
        return aimed, velocities
    positions = boundary.METHODS[options.boundary_method](context, old, aimed)
    # A redrawn coordinate keeps its velocity; otherwise the velocity is the move that was made.
    if options.boundary_method != "resample" and not all_true(straight := positions == aimed):
        np.subtract(positions, old, out=velocities, where=~straight)
    return positions, velocities


def update_personal_bests(swarm: Swarm, positions: Floats, ranks: Ranks) -> Swarm:
    """The swarm at `positions`, with its personal bests brought up to date."""
    improved = (ranks < swarm.best_ranks).nonzero()[0]
    personal_bests, best_ranks = swarm.personal_bests, swarm.best_ranks
    if len(improved):
        personal_bests, best_ranks = personal_bests.copy(), np.minimum(ranks, best_ranks)
        personal_bests[improved] = positions.take(improved, 0)
    return Swarm(positions, swarm.velocities, ranks, personal_bests, best_ranks, swarm.covariance)


def move(swarm: Swarm, context: Context) -> Swarm:
    positions, velocities = propose(swarm, context)
    moved = update_personal_bests(swarm, positions, context.score(positions).ranks)
    moved.velocities, moved.covariance = velocities, random_factors.learn_covariance(moved, context)
    return moved
