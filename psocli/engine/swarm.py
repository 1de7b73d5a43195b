"""A swarm's first population, and its move."""

import numpy as np

from psocli.config.inertia import Moment
from psocli.engine import boundary, factors, velocity
from psocli.engine.context import Context
from psocli.engine.ranking import LAST, Floats, Ranks, everywhere
from psocli.engine.state import Swarm


def populate(run: Context, count: int, *, first: bool) -> Swarm:
    """A new swarm. The `first` one takes the user's start points, velocities and personal bests."""
    space, options = run.space, run.options

    def given(rows: list[list[float]] | None) -> Floats:
        return np.array(rows) if rows and first else np.empty((0, space.nvars))

    starts, bests = (
        space.encode(given(options.initial_population)),
        space.encode(given(options.pop_init_best)),
    )
    speeds = given(options.initial_velocities)[:, space.free]
    count = max(count, len(starts), len(bests), len(speeds))
    positions = np.vstack([starts, boundary.draw(run, count - len(starts))])
    # Half the way to another random point: this favours no place and no direction.
    velocities = (space.start_lower + run.rng.random(positions.shape) * space.scale - positions) / 2
    velocities = velocity.limited(velocities, run)
    velocities[: len(speeds)] = speeds

    elsewhere = np.flatnonzero((bests != positions[: len(bests)]).any(axis=1))
    scores = run.score(np.vstack([bests[elsewhere], positions]))
    ranks = scores.ranks[len(elsewhere) :]
    personal_bests, best_ranks = positions.copy(), ranks.copy()
    personal_bests[elsewhere], best_ranks[elsewhere] = bests[elsewhere], scores.ranks[: len(elsewhere)]
    return remember(Swarm(positions, velocities, ranks, personal_bests, best_ranks), positions, ranks)


def propose(swarm: Swarm, run: Context) -> tuple[Floats, Floats]:
    """The next positions and velocities."""
    options = run.options
    leader = swarm.best_ranks.argmin()
    if swarm.best_ranks.item(leader) == LAST:  # nothing has given a number, so nothing attracts
        return boundary.draw(run, len(swarm.positions)), swarm.velocities
    attraction = options.cognitive_attraction + options.social_attraction
    moment = Moment(run.outlook.fraction, attraction, swarm.positions, swarm.personal_bests[leader], run.rng)
    rule = velocity.RULES.get(options.algorithm, velocity.attracted)
    velocities = velocity.limited(rule(swarm, run, moment), run)
    aimed = options.inertia.origin(moment) + velocities
    if not run.space.constrained and everywhere(run.space.within(aimed)):
        return aimed, velocities
    positions = boundary.METHODS[options.boundary_method](run, swarm.positions, aimed)
    # A redrawn coordinate keeps its velocity; otherwise the velocity is the move that was made.
    if options.boundary_method != "resample" and not everywhere(straight := positions == aimed):
        np.subtract(positions, swarm.positions, out=velocities, where=~straight)
    return positions, velocities


def remember(swarm: Swarm, positions: Floats, ranks: Ranks) -> Swarm:
    """The swarm at `positions`, with its personal bests brought up to date."""
    improved = (ranks < swarm.best_ranks).nonzero()[0]
    personal_bests, best_ranks = swarm.personal_bests, swarm.best_ranks
    if len(improved):
        personal_bests, best_ranks = personal_bests.copy(), np.minimum(ranks, best_ranks)
        personal_bests[improved] = positions.take(improved, 0)
    return Swarm(positions, swarm.velocities, ranks, personal_bests, best_ranks, swarm.covariance)


def move(swarm: Swarm, run: Context) -> Swarm:
    positions, velocities = propose(swarm, run)
    moved = remember(swarm, positions, run.score(positions).ranks)
    moved.velocities, moved.covariance = velocities, factors.learn_covariance(moved, run)
    return moved
