"""The boundary methods: what becomes of a move that leaves the feasible region.

Each takes the old positions and the proposed ones, and returns where the particles land.
"""

import numpy as np

from psocli.engine import crossing, projection, region
from psocli.engine.context import Context
from psocli.engine.ranking import Floats
from psocli.engine.sampling import sample

SCOUTS = 3  # particles that are led downhill in each generation, for as long as no point is feasible


def onto_equalities(run: Context, positions: Floats) -> Floats:
    """No random move meets an equality. `auto` leaves the nonlinear ones to its local solver, if it may."""
    options = run.options
    nonlinear = options.algorithm != "auto" or options.feasible_only
    return region.restore_equalities(run, positions, nonlinear=nonlinear)


def rank(run: Context, old: Floats, new: Floats) -> Floats:
    return onto_equalities(run, run.space.clip(new))


def resample(run: Context, old: Floats, new: Floats) -> Floats:
    space = run.space
    within = space.within(new)
    if not within.all():
        new = np.where(within, new, space.clip(space.start_lower + run.rng.random(new.shape) * space.scale))
    return onto_equalities(run, new)


def penalize(run: Context, old: Floats, new: Floats) -> Floats:
    """Particles fly on through infeasible space, unevaluated and ranked behind every feasible point."""
    new = region.restore_equalities(run, new, nonlinear=False, bounded=False)
    if region.may_have_nonlinear_equalities(run):
        rows = run.space.within(new).all(axis=1)
        new = new.copy()
        new[rows] = onto_equalities(run, new[rows])
    return new


def absorb(run: Context, old: Floats, new: Floats) -> Floats:
    """Particles stop where their straight move meets the boundary."""
    space, tolerance = run.space, run.options.tol_con
    old = space.clip(old)
    landed, excess = crossing.cut(run, old, region.restore_equalities(run, new, nonlinear=False, bounded=False))
    rows = np.flatnonzero(excess > region.AIM * tolerance)
    if len(rows):  # off a curved equality, or coming from outside
        rows = _worth_leading(run, rows, excess)
        landed[rows], excess[rows] = projection.repair(run, landed[rows])
        rows = rows[excess[rows] > tolerance]
        rows = rows[~region.infeasible(run, old[rows])]
        landed[rows] = old[rows]
    return landed


def nearest(run: Context, old: Floats, new: Floats) -> Floats:
    """Particles land on the feasible point nearest to their aim. Where none is found, the move is absorbed."""
    space, tolerance = run.space, run.options.tol_con
    new = np.where(np.isfinite(new), new, old)
    landed = space.clip(new)
    if not space.constrained:
        return landed
    rows = np.arange(len(new))
    if _nothing_feasible(run):
        rows = _worth_leading(run, rows, region.violations(run, landed))
    landed[rows], excess = projection.project(run, new[rows])
    rows = rows[excess > tolerance]
    rows = rows[~region.infeasible(run, space.clip(old[rows]))]
    if len(rows):
        landed[rows] = absorb(run, old[rows], new[rows])
    return landed


def _nothing_feasible(run: Context) -> bool:
    """Whether the swarm has moved, and has still met no feasible point."""
    best = run.outlook.best
    return run.outlook.generation > run.options.initial_generation and not (best and best.feasible)


def _worth_leading(run: Context, rows: np.ndarray, excess: Floats) -> np.ndarray:
    """A search for a region that may not exist is costly, so only the least violating particles make it."""
    return rows[np.argsort(excess[rows], kind="stable")[:SCOUTS]] if _nothing_feasible(run) else rows


METHODS = {method.__name__: method for method in (rank, resample, penalize, absorb, nearest)}


def draw(run: Context, count: int) -> Floats:
    """New positions; feasible ones, as far as they can be found, if the boundary method needs that."""
    positions = onto_equalities(run, sample(run, count))
    if not (run.options.feasible_only and run.space.constrained):
        return positions
    excess = region.violations(run, positions)

    def keep_closer(rows: np.ndarray, others: Floats, their_excess: Floats) -> None:
        closer = their_excess < excess[rows]
        positions[rows[closer]], excess[rows[closer]] = others[closer], their_excess[closer]

    for _ in range(run.options.feasible_tries - 1):
        if not len(rows := np.flatnonzero(excess > run.options.tol_con)):
            return positions
        fresh = onto_equalities(run, sample(run, len(rows)))
        keep_closer(rows, fresh, region.violations(run, fresh))
    rows = np.flatnonzero(excess > run.options.tol_con)
    keep_closer(rows, *projection.repair(run, positions[rows]))
    return positions
