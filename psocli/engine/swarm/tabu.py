"""PSO-TS of Bekrar et al.: a swarm whose personal bests are improved by a tabu search."""

from dataclasses import replace

import numpy as np

from psocli.arrays import Floats, Indices, Mask
from psocli.engine.constraints.equalities import onto_equalities
from psocli.engine.constraints.jacobians import infeasible
from psocli.engine.core import ranking
from psocli.engine.core.context import Context
from psocli.engine.core.ranking import WORST
from psocli.engine.core.state import Swarm, TabuLists
from psocli.engine.swarm import random_factors
from psocli.engine.swarm.update import propose, update_personal_bests

TABU_SHARE = 0.1  # an entry forbids the box around it that is this share of the innermost hyperrectangle
REDRAWS = 5  # of a neighbour that is tabu; after that its shell gives none


def refusal(swarm: Swarm, context: Context) -> str | None:
    """Why the method cannot begin with this first population, if it cannot.

    Constraints that the fitness itself returns are unknown while the population is drawn. They are no reason.
    """
    if not context.space.guarded or ranking.feasible(swarm.best_ranks).any():
        return None
    if not infeasible(context, swarm.personal_bests).all():
        return None
    return (
        f"No feasible start was found in feasible_tries = {context.options.feasible_tries} draws for each particle, "
        "nor by projection. Check the constraints, give a feasible initial_population, or set boundary_method: rank."
    )


def start(swarm: Swarm, context: Context) -> TabuLists:
    empty = np.empty((0, context.space.n_free))
    return TabuLists(empty, _appended(empty, swarm.personal_bests, context.options.tabu_best_size))


def iterate(swarm: Swarm, lists: TabuLists, context: Context) -> tuple[Swarm, TabuLists]:
    swarm, infeasible = _move(swarm, lists.infeasible, context)
    lists = TabuLists(infeasible, lists.visited)
    for _ in range(context.options.tabu_rounds):
        swarm, lists = _search_neighbours(swarm, lists, context)
    return replace(swarm, covariance=random_factors.learn_covariance(swarm, context)), lists


def _move(swarm: Swarm, infeasible: Floats, context: Context) -> tuple[Swarm, Floats]:
    """A particle that would land on a point known to be infeasible stays where it is."""
    positions, velocities = propose(swarm, context)
    allowed = ~is_tabu(positions, infeasible, context)
    positions = np.where(allowed[:, None], positions, swarm.positions)
    ranks = swarm.ranks.copy()
    ranks[allowed] = context.score(positions[allowed]).ranks
    found = positions[allowed & ~ranking.feasible(ranks)]
    moved = update_personal_bests(replace(swarm, velocities=velocities), positions, ranks)
    return moved, _appended(infeasible, found, context.options.tabu_infeasible_size)


def _search_neighbours(swarm: Swarm, lists: TabuLists, context: Context) -> tuple[Swarm, TabuLists]:
    """Algorithm 2, for all particles in one batch: a neighbour from each shell around each personal best."""
    options = context.options
    count, shells = len(swarm.personal_bests), options.tabu_neighbours
    centres = np.repeat(swarm.personal_bests, shells, axis=0)
    shell = np.tile(np.arange(1, shells + 1), count)
    forbidden = np.vstack([lists.visited, lists.infeasible])
    neighbours, pending = centres.copy(), np.ones(len(centres), bool)
    for _ in range(REDRAWS):
        drawn = context.space.clip(centres[pending] + shell_offsets(shell[pending], context))
        neighbours[pending] = onto_equalities(context, drawn)
        pending[pending] = is_tabu(neighbours[pending], forbidden, context)
        if not pending.any():
            break
    ranks = np.full(len(centres), WORST)
    ranks[~pending] = context.score(neighbours[~pending]).ranks

    chosen = np.arange(count) * shells + ranks.reshape(count, shells).argmin(axis=1)
    # Step 4.3 may accept a slightly worse point. The gateway keeps the overall best.
    accepted = (ranks[chosen] < WORST) & (ranks[chosen] <= ranking.shifted(swarm.best_ranks, options.tabu_threshold))
    searched = replace(
        swarm,
        personal_bests=np.where(accepted[:, None], neighbours[chosen], swarm.personal_bests),
        best_ranks=np.where(accepted, ranks[chosen], swarm.best_ranks),
    )
    return searched, TabuLists(
        _appended(lists.infeasible, neighbours[~pending & ~ranking.feasible(ranks)], options.tabu_infeasible_size),
        _appended(lists.visited, neighbours[~pending], options.tabu_best_size),
    )


def shell_offsets(shell: Indices, context: Context) -> Floats:
    """Uniform in the shell between hyperrectangles i - 1 and i, whose half-widths are i r / 2."""
    count, size = len(shell), context.space.n_free
    inner = ((shell - 1) / shell) ** size  # the share of the volume that the inner one takes
    radius = shell * (inner + (1 - inner) * context.rng.random(count)) ** (1 / size)
    surface = context.rng.uniform(-1, 1, (count, size))
    surface /= np.abs(surface).max(axis=1, keepdims=True)
    return surface * radius[:, None] * _half_width(context)


def is_tabu(positions: Floats, entries: Floats, context: Context) -> Mask:
    """Continuous points never repeat, so an entry stands for a small box."""
    tabu = np.zeros(len(positions), bool)
    for entry in entries:
        tabu |= (np.abs(positions - entry) <= TABU_SHARE * _half_width(context)).all(axis=1)
    return tabu


def _half_width(context: Context) -> Floats:
    return np.maximum(0.5 * context.options.tabu_radius * context.space.scale, 0.5 * ~context.space.continuous)


def _appended(entries: Floats, new: Floats, length: int) -> Floats:
    """First in, first out."""
    joined = np.vstack([entries, new])
    return joined[max(0, len(joined) - length) :]
