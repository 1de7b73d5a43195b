"""The boundary methods: what becomes of a move that leaves the feasible region.

Each takes the old positions and the proposed ones, and returns where the particles land.
"""

import numpy as np

from psocli.arrays import Floats
from psocli.engine.constraints import intersection, projection
from psocli.engine.constraints.equalities import may_have_nonlinear_equalities, onto_equalities, restore_equalities
from psocli.engine.constraints.jacobians import TOLERANCE_SHARE, infeasible, violations
from psocli.engine.core.context import Context
from psocli.engine.core.sampling import sample

MAX_REPAIRED = 3  # particles that are led downhill in each generation, for as long as no point is feasible


def rank(context: Context, old: Floats, new: Floats) -> Floats:
    return onto_equalities(context, context.space.clip(new))


def resample(context: Context, old: Floats, new: Floats) -> Floats:
    space = context.space
    within = space.within(new)
    if not within.all():
        new = np.where(within, new, space.clip(space.start_lower + context.rng.random(new.shape) * space.scale))
    return onto_equalities(context, new)


def penalize(context: Context, old: Floats, new: Floats) -> Floats:
    """Particles fly on through infeasible space, unevaluated and ranked behind every feasible point."""
    new = restore_equalities(context, new, nonlinear=False, bounded=False)
    if may_have_nonlinear_equalities(context):
        rows = context.space.within(new).all(axis=1)
        new = new.copy()
        new[rows] = onto_equalities(context, new[rows])
    return new


def absorb(context: Context, old: Floats, new: Floats) -> Floats:
    """Particles stop where their straight move meets the boundary."""
    space, tolerance = context.space, context.options.tol_con
    old = space.clip(old)
    landed, largest = intersection.truncate_moves(
        context, old, restore_equalities(context, new, nonlinear=False, bounded=False)
    )
    rows = np.flatnonzero(largest > TOLERANCE_SHARE * tolerance)
    if len(rows):  # off a curved equality, or coming from outside
        rows = _rows_to_repair(context, rows, largest)
        landed[rows], largest[rows] = projection.repair(context, landed[rows])
        rows = rows[largest[rows] > tolerance]
        rows = rows[~infeasible(context, old[rows])]
        landed[rows] = old[rows]
    return landed


def nearest(context: Context, old: Floats, new: Floats) -> Floats:
    """Particles land on the feasible point nearest to their aim. Where none is found, the move is absorbed."""
    space, tolerance = context.space, context.options.tol_con
    new = np.where(np.isfinite(new), new, old)
    landed = space.clip(new)
    if not space.constrained:
        return landed
    rows = np.arange(len(new))
    if _nothing_feasible(context):
        rows = _rows_to_repair(context, rows, violations(context, landed))
    landed[rows], largest = projection.project(context, new[rows])
    rows = rows[largest > tolerance]
    rows = rows[~infeasible(context, space.clip(old[rows]))]
    if len(rows):
        landed[rows] = absorb(context, old[rows], new[rows])
    return landed


def _nothing_feasible(context: Context) -> bool:
    """Whether the swarm has moved, and has still met no feasible point."""
    best = context.budget.best
    return context.budget.generation > context.options.initial_generation and not (best and best.feasible)


def _rows_to_repair(context: Context, rows: np.ndarray, largest: Floats) -> np.ndarray:
    """A search for a region that may not exist is costly, so only the least violating particles make it."""
    return rows[np.argsort(largest[rows], kind="stable")[:MAX_REPAIRED]] if _nothing_feasible(context) else rows


METHODS = {method.__name__: method for method in (rank, resample, penalize, absorb, nearest)}


def within_promise(positions: Floats, context: Context) -> Floats:
    """Moved into the feasible region if only that is evaluated: a point outside would teach a model nothing."""
    return projection.repair(context, positions)[0] if context.space.guarded else positions


def draw(context: Context, count: int) -> Floats:
    """New positions; feasible ones, as far as they can be found, if the boundary method needs that."""
    positions = onto_equalities(context, sample(context, count))
    if not context.space.guarded:
        return positions
    largest = violations(context, positions)

    def keep_closer(rows: np.ndarray, others: Floats, their_largest: Floats) -> None:
        closer = their_largest < largest[rows]
        positions[rows[closer]], largest[rows[closer]] = others[closer], their_largest[closer]

    for _ in range(context.options.feasible_tries - 1):
        if not len(rows := np.flatnonzero(largest > context.options.tol_con)):
            return positions
        fresh = onto_equalities(context, sample(context, len(rows)))
        keep_closer(rows, fresh, violations(context, fresh))
    rows = np.flatnonzero(largest > context.options.tol_con)
    keep_closer(rows, *projection.repair(context, positions[rows]))
    return positions
