"""PSO-TS of Bekrar et al.: a swarm whose personal bests are improved by a tabu search."""

from dataclasses import replace

import numpy as np

from psocli.engine import boundary, factors, region
from psocli.engine.context import Context
from psocli.engine.ranking import LAST, Floats, Indices, Mask
from psocli.engine.state import Swarm, TabuLists
from psocli.engine.swarm import propose, remember

TABU_SHARE = 0.1  # an entry forbids the box around it that is this share of the innermost hyperrectangle
REDRAWS = 5  # of a neighbour that is tabu; after that its shell gives none


def refusal(swarm: Swarm, run: Context) -> str | None:
    """Why the method cannot begin with this first population, if it cannot.

    Constraints that the fitness itself returns are unknown while the population is drawn. They are no reason.
    """
    options = run.options
    if not (options.feasible_only and run.space.constrained) or swarm.best_ranks.min().real == 0:
        return None
    if not region.infeasible(run, swarm.personal_bests).all():
        return None
    return (
        f"No feasible start was found in feasible_tries = {options.feasible_tries} draws for each particle, nor by "
        "projection. Check the constraints, give a feasible initial_population, or set boundary_method: rank."
    )


def start(swarm: Swarm, run: Context) -> TabuLists:
    empty = np.empty((0, run.space.size))
    return TabuLists(empty, _appended(empty, swarm.personal_bests, run.options.tabu_best_size))


def iterate(swarm: Swarm, lists: TabuLists, run: Context) -> tuple[Swarm, TabuLists]:
    swarm, infeasible = _move(swarm, lists.infeasible, run)
    lists = TabuLists(infeasible, lists.visited)
    for _ in range(run.options.tabu_rounds):
        swarm, lists = _search_neighbours(swarm, lists, run)
    return replace(swarm, covariance=factors.learn_covariance(swarm, run)), lists


def _move(swarm: Swarm, infeasible: Floats, run: Context) -> tuple[Swarm, Floats]:
    """A particle that would land on a point known to be infeasible stays where it is."""
    positions, velocities = propose(swarm, run)
    allowed = ~is_tabu(positions, infeasible, run)
    positions = np.where(allowed[:, None], positions, swarm.positions)
    ranks = swarm.ranks.copy()
    ranks[allowed] = run.score(positions[allowed]).ranks
    found = positions[allowed & (ranks.real > 0)]
    moved = remember(replace(swarm, velocities=velocities), positions, ranks)
    return moved, _appended(infeasible, found, run.options.tabu_infeasible_size)


def _search_neighbours(swarm: Swarm, lists: TabuLists, run: Context) -> tuple[Swarm, TabuLists]:
    """Algorithm 2, for all particles in one batch: a neighbour from each shell around each personal best."""
    options = run.options
    count, shells = len(swarm.personal_bests), options.tabu_neighbours
    centres = np.repeat(swarm.personal_bests, shells, axis=0)
    shell = np.tile(np.arange(1, shells + 1), count)
    forbidden = np.vstack([lists.visited, lists.infeasible])
    neighbours, pending = centres.copy(), np.ones(len(centres), bool)
    for _ in range(REDRAWS):
        drawn = run.space.clip(centres[pending] + shell_offsets(shell[pending], run))
        neighbours[pending] = boundary.onto_equalities(run, drawn)
        pending[pending] = is_tabu(neighbours[pending], forbidden, run)
        if not pending.any():
            break
    ranks = np.full(len(centres), LAST)
    ranks[~pending] = run.score(neighbours[~pending]).ranks

    chosen = np.arange(count) * shells + ranks.reshape(count, shells).argmin(axis=1)
    # Step 4.3 may accept a slightly worse point. The gateway keeps the overall best.
    accepted = (ranks[chosen] < LAST) & (ranks[chosen] <= swarm.best_ranks + 1j * options.tabu_threshold)
    searched = replace(
        swarm,
        personal_bests=np.where(accepted[:, None], neighbours[chosen], swarm.personal_bests),
        best_ranks=np.where(accepted, ranks[chosen], swarm.best_ranks),
    )
    return searched, TabuLists(
        _appended(lists.infeasible, neighbours[~pending & (ranks.real > 0)], options.tabu_infeasible_size),
        _appended(lists.visited, neighbours[~pending], options.tabu_best_size),
    )


def shell_offsets(shell: Indices, run: Context) -> Floats:
    """Uniform in the shell between hyperrectangles i - 1 and i, whose half-widths are i r / 2."""
    count, size = len(shell), run.space.size
    inner = ((shell - 1) / shell) ** size  # the share of the volume that the inner one takes
    radius = shell * (inner + (1 - inner) * run.rng.random(count)) ** (1 / size)
    surface = run.rng.uniform(-1, 1, (count, size))
    surface /= np.abs(surface).max(axis=1, keepdims=True)
    return surface * radius[:, None] * _half_width(run)


def is_tabu(positions: Floats, entries: Floats, run: Context) -> Mask:
    """Continuous points never repeat, so an entry stands for a small box."""
    tabu = np.zeros(len(positions), bool)
    for entry in entries:
        tabu |= (np.abs(positions - entry) <= TABU_SHARE * _half_width(run)).all(axis=1)
    return tabu


def _half_width(run: Context) -> Floats:
    return np.maximum(0.5 * run.options.tabu_radius * run.space.scale, 0.5 * ~run.space.continuous)


def _appended(entries: Floats, new: Floats, length: int) -> Floats:
    """First in, first out."""
    joined = np.vstack([entries, new])
    return joined[max(0, len(joined) - length) :]
