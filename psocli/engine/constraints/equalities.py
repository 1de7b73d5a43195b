"""The way back onto the equalities. Nothing here costs a fitness evaluation."""

import numpy as np

from psocli.arrays import Floats
from psocli.engine.constraints.jacobians import TOLERANCE_SHARE, jacobians
from psocli.engine.core.context import Context

NEWTON_STEPS = 30
PATIENCE = 3  # Newton steps without progress, after which a point is given up


def may_have_nonlinear_equalities(context: Context) -> bool:
    """Any evaluated point tells how many equalities there are, which saves asking `nonlcon`."""
    best = context.budget.best
    return context.space.has_nonlcon and (best is None or len(best.ceq) > len(context.space.aeq))


def restore_equalities(context: Context, positions: Floats, *, nonlinear: bool, bounded: bool = True) -> Floats:
    """The positions, moved onto the equalities or as near as they get. Distance is in shares of each range.

    If `bounded`, a variable that meets its bound stays there. Discrete variables move only if the others
    cannot meet the linear equalities alone.
    """
    space = context.space
    if not len(positions) or not space.n_free:
        return positions
    if len(space.aeq):
        positions = _newton(context, positions, nonlinear=False, bounded=bounded)
        if not space.continuous.all():
            positions = _newton(context, _step_discrete(context, positions), nonlinear=False, bounded=bounded)
    if nonlinear and may_have_nonlinear_equalities(context):
        positions = _newton(context, positions, nonlinear=True, bounded=bounded)
    return positions


def _newton(context: Context, positions: Floats, *, nonlinear: bool, bounded: bool) -> Floats:
    """Gauss-Newton steps of least length, for all rows at once. Each row ends at the best point it met."""
    space = context.space
    if not space.continuous.any():
        return positions
    tolerance, aeq = TOLERANCE_SHARE * context.options.tol_con, space.aeq[:, space.free]
    # A linear row of tiny numbers is within any absolute tolerance everywhere, and is still meant to hold.
    limits = tolerance if nonlinear else np.minimum(tolerance, 1e-12 * np.abs(aeq) @ space.scale)
    best, least = positions.copy(), np.full(len(positions), np.inf)
    idle = np.zeros(len(positions), int)
    reach = np.tile(space.scale * space.continuous, (len(positions), 1))
    rows, here = np.arange(len(positions)), positions
    for _ in range(NEWTON_STEPS):
        c, ceq = context.evaluate.constraints(here) if nonlinear else space.linear_constraints(space.decode(here))
        residual = np.abs(ceq).max(axis=1, initial=0)
        idle[rows] = np.where(residual < 0.9 * least[rows], 0, idle[rows] + 1)
        closer = residual <= least[rows]
        best[rows[closer]], least[rows[closer]] = here[closer], residual[closer]
        off = (np.abs(ceq) > limits).any(axis=1) & np.isfinite(residual) & (idle[rows] < PATIENCE)
        if not off.any():
            break
        rows, here, c, ceq = rows[off], here[off], c[off], ceq[off]
        rates = jacobians(context, here, c, ceq)[1] if nonlinear else aeq * space.decode_derivative(here)[:, None, :]
        step = _least_norm(rates * reach[rows, None, :], ceq, 1e-6 if nonlinear else 1e-12)
        if nonlinear or not space.linear:  # where a slope all but vanishes, the step would be huge
            extent = np.maximum(1, np.abs((here - space.start_lower) / space.scale - 0.5).max(axis=1, keepdims=True))
            step /= np.maximum(1, 2 * np.abs(step).max(axis=1, keepdims=True) / extent)
        here = here - step * reach[rows]
        if bounded:
            stopped = ~space.within(here)
            reach[rows] *= ~stopped
            idle[rows[stopped.any(axis=1)]] = 0
            here = space.clip(here)
    return best


def _step_discrete(context: Context, positions: Floats) -> Floats:
    """Towards the linear equalities: one least-squares step, then the best single steps while they help."""
    space = context.space
    aeq, discrete = space.aeq[:, space.free], ~space.continuous
    weights = 1 / np.abs(aeq).max(axis=1).clip(1e-300)

    def residuals(points: Floats) -> Floats:
        return space.linear_constraints(space.decode(points))[1]

    def strides(points: Floats) -> tuple[Floats, Floats]:
        """The points with every discrete variable one up and one down, and how each value changes by that."""
        both = space.clip(points + np.array([1, -1])[:, None, None] * discrete)
        values = space.decode(np.vstack([points, *both]))[:, space.free].reshape(3, *points.shape)
        return both, values[1:] - values[0]

    rows = np.flatnonzero((np.abs(residuals(positions)) > context.options.tol_con).any(axis=1))
    if not len(rows):
        return positions
    positions, here = positions.copy(), space.clip(positions[rows])
    both, changes = strides(here)
    secants = np.where(discrete, (changes[0] - changes[1]) / (both[0] - both[1]), 0)
    step = _least_norm(aeq * (secants * space.scale)[:, None, :], residuals(here), 1e-12)
    here = positions[rows] = space.clip(here - step * space.scale)
    for _ in range(NEWTON_STEPS + space.n_free):
        both, changes = strides(here)
        left = residuals(here) * weights
        squares = np.sum((left[:, None, :] + changes[..., None] * (aeq.T * weights)) ** 2, axis=3)
        # Among equal steps, that of the variable which was closest to being rounded the other way.
        squares = np.hstack(squares - 1e-9 * np.abs(both - np.rint(here)))
        choice = squares.argmin(axis=1)
        helps = squares.min(axis=1) < (1 - 1e-6) * np.sum(left**2, axis=1) - 1e-8
        if not helps.any():
            break
        side, column = np.divmod(choice[helps], space.n_free)
        rows = rows[helps]
        positions[rows, column] = both[side, np.flatnonzero(helps), column]
        here = positions[rows]
    return positions


def _least_norm(matrices: Floats, values: Floats, cutoff: float) -> Floats:
    """The shortest solution of each system, whatever the scale of its rows, and if some are redundant."""
    matrices = np.where(np.isfinite(matrices), matrices, 0)
    norms = np.abs(matrices).max(axis=2, keepdims=True)
    norms[norms == 0] = 1
    return (np.linalg.pinv(matrices / norms, cutoff) @ (values[..., None] / norms))[..., 0]


def onto_equalities(context: Context, positions: Floats) -> Floats:
    """No random move meets an equality. `auto` leaves the nonlinear ones to its local solver, if it may."""
    options = context.options
    nonlinear = options.algorithm != "auto" or options.feasible_only
    return restore_equalities(context, positions, nonlinear=nonlinear)
