"""The boundary methods: what becomes of a move that leaves the feasible region.

Each takes the old positions and the proposed ones, and returns where the particles land.
"""

import numpy as np

from psocli.engine import region
from psocli.engine.context import Context
from psocli.engine.ranking import Floats
from psocli.engine.sampling import sample

MAX_PROJECTED_STARTS = 50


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
    if run.space.has_nonlcon:
        rows = run.space.within(new).all(axis=1)
        new = new.copy()
        new[rows] = onto_equalities(run, new[rows])
    return new


def absorb(run: Context, old: Floats, new: Floats) -> Floats:
    space = run.space
    new = region.restore_equalities(run, new, nonlinear=False, bounded=False)
    landed = onto_equalities(run, space.clip(region.absorb(run, space.clip(old), new)))
    return _projected(run, old, landed, landed, space.scale) if space.constrained else landed


def nearest(run: Context, old: Floats, new: Floats) -> Floats:
    space = run.space
    new = np.where(np.isfinite(new), new, old)
    if not space.constrained:
        return space.clip(new)
    euclidean = np.full(space.size, space.scale.max(initial=0))
    return _projected(run, old, space.clip(new), new, euclidean)


def _projected(run: Context, old: Floats, landed: Floats, targets: Floats, metric: Floats) -> Floats:
    """Projects the targets of the rows that `landed` outside. One that cannot be projected stays put."""
    landed, old = landed.copy(), run.space.clip(old)
    rows = np.flatnonzero(region.infeasible(run, landed))
    for row in rows:
        landed[row] = region.project(run, targets[row], metric)
    rows = rows[region.infeasible(run, landed[rows])]
    rows = rows[~region.infeasible(run, old[rows])]
    for row in rows:
        landed[row] = region.project(run, targets[row], run.space.scale, start=old[row])
    rows = rows[region.infeasible(run, landed[rows])]
    landed[rows] = old[rows]
    return landed


METHODS = {method.__name__: method for method in (rank, resample, penalize, absorb, nearest)}


def draw(run: Context, count: int) -> Floats:
    """New positions; feasible ones, as far as they can be found, if the boundary method needs that."""
    positions = onto_equalities(run, sample(run, count))
    if not (run.options.feasible_only and run.space.constrained):
        return positions
    excess = region.violations(run, positions)
    for _ in range(run.options.feasible_tries - 1):
        rows = np.flatnonzero(excess > run.options.tol_con)
        if not len(rows):
            break
        fresh = onto_equalities(run, sample(run, len(rows)))
        fresh_excess = region.violations(run, fresh)
        closer = fresh_excess < excess[rows]
        positions[rows[closer]], excess[rows[closer]] = fresh[closer], fresh_excess[closer]
    for row in np.flatnonzero(excess > run.options.tol_con)[:MAX_PROJECTED_STARTS]:
        projected = region.project(run, positions[row], run.space.scale)
        if region.violations(run, projected[None])[0] < excess[row]:
            positions[row] = projected
    return positions
