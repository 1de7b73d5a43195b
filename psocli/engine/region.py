"""The geometry of the feasible region. Nothing here costs a fitness evaluation."""

from collections.abc import Callable

import numpy as np

from psocli.engine.context import Context
from psocli.engine.ranking import Floats, Mask, violation

BISECTIONS = 30
NEWTON_STEPS = 25
STEP = 2.0**-26  # the square root of the machine's precision
MAX_BATCH = 2_000_000  # numbers in one batch of finite differences
MAX_PROJECTED = 500  # variables; SLSQP's work grows with their cube


def violations(run: Context, positions: Floats) -> Floats:
    return violation(*run.evaluate.constraints(positions))


def infeasible(run: Context, positions: Floats) -> Mask:
    return violations(run, positions) > run.options.tol_con


def slopes(run: Context, positions: Floats, c: Floats, ceq: Floats) -> tuple[Floats, Floats]:
    """The Jacobians of `c` and `ceq` at each position; zero along discrete variables."""
    space = run.space
    if not space.has_nonlcon:
        stretch = space.stretch(positions)[:, None, :]
        return space.aineq[:, space.free] * stretch, space.aeq[:, space.free] * stretch
    columns = np.flatnonzero(space.continuous)
    values = np.hstack([c, ceq])
    jacobians = np.zeros((*values.shape, space.size))
    chunk = max(1, MAX_BATCH // (space.size**2 + 1))
    for first in range(0, len(positions) if len(columns) else 0, chunk):
        base = positions[first : first + chunk]
        step = np.minimum(STEP * np.maximum(np.abs(base), 1e-3 * space.scale), space.scale / 2)
        moved = space.clip(np.where(base + step <= space.upper, base + step, base - step))
        probes = np.repeat(base[:, None, :], len(columns), axis=1)
        probes[:, np.arange(len(columns)), columns] = moved[:, columns]
        probed = np.hstack(run.evaluate.constraints(probes.reshape(-1, space.size)))
        change = probed.reshape(len(base), len(columns), -1) - values[first : first + chunk, None, :]
        slope = change / (moved - base)[:, columns, None]
        jacobians[first : first + chunk, :, columns] = slope.transpose(0, 2, 1)
    jacobians[~np.isfinite(jacobians)] = 0
    return jacobians[:, : c.shape[1]], jacobians[:, c.shape[1] :]


def restore_equalities(run: Context, positions: Floats, *, nonlinear: bool, bounded: bool = True) -> Floats:
    """Gauss-Newton steps onto the equalities. If `bounded`, a variable that meets its bound stays there."""
    space = run.space
    nonlinear = nonlinear and space.has_nonlcon
    if not (nonlinear or len(space.aeq)) or not space.continuous.any():
        return positions
    positions = positions.copy()
    rows = np.flatnonzero(np.isfinite(positions).all(axis=1))
    reach = np.tile(space.scale, (len(positions), 1))
    for _ in range(NEWTON_STEPS):
        here = positions[rows]
        c, ceq = run.evaluate.constraints(here) if nonlinear else space.linear_constraints(space.decode(here))
        residual = np.abs(ceq).max(axis=1, initial=0)
        off = (residual > 1e-3 * run.options.tol_con) & np.isfinite(residual)
        if not off.any():
            break
        rows, here, c, ceq = rows[off], here[off], c[off], ceq[off]
        if nonlinear:
            jacobians = slopes(run, here, c, ceq)[1]
        else:
            jacobians = space.aeq[:, space.free] * space.stretch(here)[:, None, :]
        jacobians = jacobians * reach[rows, None, :]
        norms = np.abs(jacobians).max(axis=2, keepdims=True)
        norms[norms == 0] = 1
        step = np.linalg.pinv(jacobians / norms, 1e-7 if nonlinear else 1e-12) @ (ceq[..., None] / norms)
        moved = here - step[..., 0] * reach[rows]
        if bounded:
            reach[rows] *= space.within(moved)
            moved = space.clip(moved)
        positions[rows] = moved
    return positions


def absorb(run: Context, starts: Floats, ends: Floats) -> Floats:
    """Where each straight move first meets a bound or, by bisection, an inequality."""
    space = run.space
    moves = np.where(np.isfinite(ends), ends - starts, 0)
    room = np.where(moves > 0, space.upper, space.lower) - starts
    with np.errstate(all="ignore"):
        share = np.where(moves == 0, 1, room / moves).min(axis=1, initial=1).clip(0, 1)
    ends = space.clip(np.where((share[:, None] < 1) | (moves == 0), starts + share[:, None] * moves, ends))
    if len(space.aineq):
        ends = _bisect(lambda positions: space.linear_constraints(space.decode(positions))[0], starts, ends)
    if space.has_nonlcon:
        ends = _bisect(lambda positions: run.evaluate.constraints(positions)[0], starts, ends)
    return ends


def _bisect(inequalities: Callable[[Floats], Floats], starts: Floats, ends: Floats) -> Floats:
    """The last feasible point on each move. After a few halvings, secant steps take turns with them."""
    c_out = inequalities(ends)
    rows = np.flatnonzero(~(c_out <= 0).all(axis=1))
    if not len(rows):
        return ends
    c_in, c_out, starts, moves = inequalities(starts[rows]), c_out[rows], starts[rows], (ends - starts)[rows]
    allowed = np.fmax(c_in, 0)  # a start that is a hair outside may stay so
    inside, outside = np.zeros(len(rows)), np.ones(len(rows))
    for turn in range(2 * BISECTIONS):
        crossings = np.where(c_out > allowed, (allowed - c_in) / (c_out - c_in), 1).min(axis=1)
        secant = np.where(np.isfinite(c_out + c_in).all(axis=1), crossings * (1 - 2.0**-BISECTIONS), 0.5)
        open_ = np.flatnonzero((outside - inside) * (secant if turn > 2 else 1) > 2.0**-BISECTIONS)
        if not len(open_):
            break
        share = (inside + (outside - inside) * (secant if turn > 2 and turn % 3 else 0.5))[open_]
        c = inequalities(starts[open_] + share[:, None] * moves[open_])
        good = (c <= allowed[open_]).all(axis=1)
        inside[open_[good]], c_in[open_[good]] = share[good], c[good]
        outside[open_[~good]], c_out[open_[~good]] = share[~good], c[~good]
    landed = ends.copy()
    landed[rows] = starts + inside[:, None] * moves
    return landed


def project(run: Context, target: Floats, metric: Floats, start: Floats | None = None) -> Floats:
    """The feasible position nearest to `target`, in units of `metric`, or the solver's last try.

    SLSQP starts with the identity for a Hessian, which is exact here: with linear constraints its first
    quadratic programme is the projection.
    """
    from scipy.optimize import minimize

    space, free = run.space, run.space.continuous
    origin = space.clip(target if start is None else np.where(free, start, target))
    if not 0 < free.sum() <= MAX_PROJECTED:
        return origin
    known: dict[bytes, tuple[Floats, Floats]] = {}
    known_slopes: dict[bytes, tuple[Floats, Floats]] = {}

    def place(u: Floats) -> Floats:
        position = origin.copy()
        position[free] += np.nan_to_num(u) * unit
        return space.clip(position)[None]

    def values(u: Floats) -> tuple[Floats, Floats]:
        if u.tobytes() not in known:
            known[u.tobytes()] = run.evaluate.constraints(place(u))
        return known[u.tobytes()]

    def jacobians(u: Floats) -> tuple[Floats, Floats]:
        if u.tobytes() not in known_slopes:
            c, ceq = slopes(run, place(u), *values(u))
            known_slopes[u.tobytes()] = c[0][:, free] * unit, ceq[0][:, free] * unit
        return known_slopes[u.tobytes()]

    unit = metric[free]
    zero, goal = np.zeros(free.sum()), (target - origin)[free] / unit
    if not np.isfinite(violation(*values(zero))[0]):
        return origin
    constraints = []
    for index, (kind, sign) in enumerate((("ineq", -1), ("eq", 1))):
        rows = jacobians(zero)[index]
        kept = independent(rows) if kind == "eq" else np.ones(len(rows), bool)
        weights = sign / np.where(rows.any(axis=1), np.linalg.norm(rows, axis=1), 1)[kept]
        if kept.any():
            constraints.append(
                {
                    "type": kind,
                    "fun": lambda u, i, k, w: np.nan_to_num(values(u)[i][0][k], nan=1e10) * w,
                    "jac": lambda u, i, k, w: jacobians(u)[i][k] * w[:, None],
                    "args": (index, kept, weights),
                }
            )
    solution = minimize(
        lambda u: (0.5 * np.sum((u - goal) ** 2), u - goal),
        zero,
        jac=True,
        method="SLSQP",
        bounds=offset_bounds(run, origin, unit),
        constraints=constraints,
        options={"ftol": 1e-14, "maxiter": 60},
    )
    return place(solution.x)[0]


def offset_bounds(run: Context, origin: Floats, unit: Floats) -> Floats:
    """The bounds of the continuous variables, as SciPy takes them, measured from `origin` in `unit`."""
    space = run.space
    ends = np.column_stack([space.lower - origin, space.upper - origin])[space.continuous] / unit[:, None]
    return np.where(np.abs(ends) > 1e100, np.copysign(np.inf, ends), ends)


def independent(rows: Floats) -> Mask:
    """A largest set of independent rows. Redundant equalities make SLSQP's subproblem singular."""
    kept = np.zeros(len(rows), bool)
    basis = np.empty((0, rows.shape[1]))
    for index, row in enumerate(rows):
        rest = row - (basis @ row) @ basis
        if (length := np.linalg.norm(rest)) > 1e-6 * np.linalg.norm(row):
            kept[index] = True
            basis = np.vstack([basis, rest / length])
    return kept
