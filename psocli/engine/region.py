"""The constraints' values and slopes, and the way back onto the equalities. Nothing here costs a fitness evaluation."""

import numpy as np

from psocli.engine.context import Context
from psocli.engine.ranking import Floats, Mask, violation

STEP = 2.0**-26  # the square root of the machine's precision
AIM = 1e-3  # the share of tol_con to which a constraint is solved
MAX_BATCH = 2_000_000  # numbers in one batch of matrices
NEWTON_STEPS = 30
PATIENCE = 3  # Newton steps without progress, after which a point is given up


def violations(run: Context, positions: Floats) -> Floats:
    return violation(*run.evaluate.constraints(positions)) if len(positions) else np.empty(0)


def infeasible(run: Context, positions: Floats) -> Mask:
    return violations(run, positions) > run.options.tol_con


def may_have_nonlinear_equalities(run: Context) -> bool:
    """Any evaluated point tells how many equalities there are, which saves asking `nonlcon`."""
    best = run.outlook.best
    return run.space.has_nonlcon and (best is None or len(best.ceq) > len(run.space.aeq))


def slopes(run: Context, positions: Floats, c: Floats, ceq: Floats) -> tuple[Floats, Floats]:
    """The Jacobians of `c` and `ceq` at each position: exact for linear rows, and zero along discrete variables."""
    space = run.space
    values = np.hstack([c, ceq])
    jacobians = np.zeros((*values.shape, space.size))
    if space.has_nonlcon and space.continuous.any():
        chunk = max(1, MAX_BATCH // space.size**2)
        for first in range(0, len(positions), chunk):
            rows = slice(first, first + chunk)
            jacobians[rows, :, space.continuous] = _differences(run, positions[rows], values[rows])
    of_c, of_ceq = jacobians[:, : c.shape[1]], jacobians[:, c.shape[1] :]
    if len(space.aineq) or len(space.aeq):
        stretch = space.stretch(positions)[:, None, :]
        of_c[:, : len(space.aineq)] = space.aineq[:, space.free] * stretch
        of_ceq[:, : len(space.aeq)] = space.aeq[:, space.free] * stretch
    return of_c, of_ceq


def _differences(run: Context, positions: Floats, values: Floats) -> Floats:
    """Forward differences in one batch; backward ones at an upper bound. Zero where there is no number."""
    space = run.space
    columns = np.flatnonzero(space.continuous)
    step = np.minimum(STEP * np.maximum(np.abs(positions), 1e-2 * space.scale), space.scale / 2)
    moved = space.clip(np.where(positions + step <= space.upper, positions + step, positions - step))
    probes = np.repeat(positions[:, None, :], len(columns), axis=1)
    probes[:, np.arange(len(columns)), columns] = moved[:, columns]
    probed = np.hstack(run.evaluate.constraints(probes.reshape(-1, space.size)))
    change = probed.reshape(len(positions), len(columns), -1) - values[:, None, :]
    slope = change / (moved - positions)[:, columns, None]
    return np.where(np.isfinite(slope), slope, 0).transpose(0, 2, 1)


def restore_equalities(run: Context, positions: Floats, *, nonlinear: bool, bounded: bool = True) -> Floats:
    """The positions, moved onto the equalities or as near as they get. Distance is in shares of each range.

    If `bounded`, a variable that meets its bound stays there. Discrete variables move only if the others
    cannot meet the linear equalities alone.
    """
    space = run.space
    if not len(positions) or not space.size:
        return positions
    if len(space.aeq):
        positions = _newton(run, positions, nonlinear=False, bounded=bounded)
        if not space.continuous.all():
            positions = _newton(run, _step_discrete(run, positions), nonlinear=False, bounded=bounded)
    if nonlinear and may_have_nonlinear_equalities(run):
        positions = _newton(run, positions, nonlinear=True, bounded=bounded)
    return positions


def _newton(run: Context, positions: Floats, *, nonlinear: bool, bounded: bool) -> Floats:
    """Gauss-Newton steps of least length, for all rows at once. Each row ends at the best point it met."""
    space = run.space
    if not space.continuous.any():
        return positions
    tolerance, aeq = AIM * run.options.tol_con, space.aeq[:, space.free]
    # A linear row of tiny numbers is within any absolute tolerance everywhere, and is still meant to hold.
    limits = tolerance if nonlinear else np.minimum(tolerance, 1e-12 * np.abs(aeq) @ space.scale)
    best, least = positions.copy(), np.full(len(positions), np.inf)
    idle = np.zeros(len(positions), int)
    reach = np.tile(space.scale * space.continuous, (len(positions), 1))
    rows, here = np.arange(len(positions)), positions
    for _ in range(NEWTON_STEPS):
        c, ceq = run.evaluate.constraints(here) if nonlinear else space.linear_constraints(space.decode(here))
        residual = np.abs(ceq).max(axis=1, initial=0)
        idle[rows] = np.where(residual < 0.9 * least[rows], 0, idle[rows] + 1)
        closer = residual <= least[rows]
        best[rows[closer]], least[rows[closer]] = here[closer], residual[closer]
        off = (np.abs(ceq) > limits).any(axis=1) & np.isfinite(residual) & (idle[rows] < PATIENCE)
        if not off.any():
            break
        rows, here, c, ceq = rows[off], here[off], c[off], ceq[off]
        jacobians = slopes(run, here, c, ceq)[1] if nonlinear else aeq * space.stretch(here)[:, None, :]
        step = _shortest(jacobians * reach[rows, None, :], ceq, 1e-6 if nonlinear else 1e-12)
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


def _step_discrete(run: Context, positions: Floats) -> Floats:
    """Towards the linear equalities: one least-squares step, then the best single steps while they help."""
    space = run.space
    aeq, discrete = space.aeq[:, space.free], ~space.continuous
    weights = 1 / np.abs(aeq).max(axis=1).clip(1e-300)

    def residuals(points: Floats) -> Floats:
        return space.linear_constraints(space.decode(points))[1]

    def strides(points: Floats) -> tuple[Floats, Floats]:
        """The points with every discrete variable one up and one down, and how each value changes by that."""
        both = space.clip(points + np.array([1, -1])[:, None, None] * discrete)
        values = space.decode(np.vstack([points, *both]))[:, space.free].reshape(3, *points.shape)
        return both, values[1:] - values[0]

    rows = np.flatnonzero((np.abs(residuals(positions)) > run.options.tol_con).any(axis=1))
    if not len(rows):
        return positions
    positions, here = positions.copy(), space.clip(positions[rows])
    both, changes = strides(here)
    secants = np.where(discrete, (changes[0] - changes[1]) / (both[0] - both[1]), 0)
    step = _shortest(aeq * (secants * space.scale)[:, None, :], residuals(here), 1e-12)
    here = positions[rows] = space.clip(here - step * space.scale)
    for _ in range(NEWTON_STEPS + space.size):
        both, changes = strides(here)
        left = residuals(here) * weights
        squares = np.sum((left[:, None, :] + changes[..., None] * (aeq.T * weights)) ** 2, axis=3)
        # Among equal steps, that of the variable which was closest to being rounded the other way.
        squares = np.hstack(squares - 1e-9 * np.abs(both - np.rint(here)))
        choice = squares.argmin(axis=1)
        helps = squares.min(axis=1) < (1 - 1e-6) * np.sum(left**2, axis=1) - 1e-8
        if not helps.any():
            break
        side, column = np.divmod(choice[helps], space.size)
        rows = rows[helps]
        positions[rows, column] = both[side, np.flatnonzero(helps), column]
        here = positions[rows]
    return positions


def _shortest(matrices: Floats, values: Floats, cutoff: float) -> Floats:
    """The shortest solution of each system, whatever the scale of its rows, and if some are redundant."""
    matrices = np.where(np.isfinite(matrices), matrices, 0)
    norms = np.abs(matrices).max(axis=2, keepdims=True)
    norms[norms == 0] = 1
    return (np.linalg.pinv(matrices / norms, cutoff) @ (values[..., None] / norms))[..., 0]


def offset_bounds(run: Context, origin: Floats, unit: Floats) -> Floats:
    """The bounds of the continuous variables, as SciPy takes them, measured from `origin` in `unit`."""
    space = run.space
    ends = np.column_stack([space.lower - origin, space.upper - origin])[space.continuous] / unit[:, None]
    return np.where(np.abs(ends) > 1e100, np.copysign(np.inf, ends), ends)


def independent(rows: Floats) -> Mask:
    """A largest set of independent rows. Redundant equalities make a quadratic subproblem singular."""
    kept = np.zeros(len(rows), bool)
    basis = np.empty((0, rows.shape[1]))
    for index, row in enumerate(rows):
        rest = row - (basis @ row) @ basis
        if (length := np.linalg.norm(rest)) > 1e-6 * np.linalg.norm(row):
            kept[index] = True
            basis = np.vstack([basis, rest / length])
    return kept
