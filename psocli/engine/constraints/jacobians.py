"""The constraints' values and Jacobians. Nothing here costs a fitness evaluation."""

import numpy as np

from psocli.arrays import Floats, Mask
from psocli.engine.core.context import Context
from psocli.engine.core.ranking import violation

STEP = 2.0**-26  # the square root of the machine's precision
TOLERANCE_SHARE = 1e-3  # the share of tol_con to which a constraint is solved
MAX_BATCH = 2_000_000  # numbers in one batch of points or of matrices


def violations(context: Context, positions: Floats) -> Floats:
    return violation(*context.evaluate.constraints(positions)) if len(positions) else np.empty(0)


def infeasible(context: Context, positions: Floats) -> Mask:
    return violations(context, positions) > context.options.tol_con


def jacobians(context: Context, positions: Floats, c: Floats, ceq: Floats) -> tuple[Floats, Floats]:
    """The Jacobians of `c` and `ceq` at each position: exact for linear rows, and zero along discrete variables."""
    space = context.space
    values = np.hstack([c, ceq])
    both = np.zeros((*values.shape, space.n_free))
    if space.has_nonlcon and space.continuous.any():
        chunk = max(1, MAX_BATCH // space.n_free**2)
        for first in range(0, len(positions), chunk):
            rows = slice(first, first + chunk)
            both[rows, :, space.continuous] = _differences(context, positions[rows], values[rows])
    of_c, of_ceq = both[:, : c.shape[1]], both[:, c.shape[1] :]
    if len(space.aineq) or len(space.aeq):
        stretch = space.decode_derivative(positions)[:, None, :]
        of_c[:, : len(space.aineq)] = space.aineq[:, space.free] * stretch
        of_ceq[:, : len(space.aeq)] = space.aeq[:, space.free] * stretch
    return of_c, of_ceq


def _differences(context: Context, positions: Floats, values: Floats) -> Floats:
    """Forward differences in one batch; backward ones at an upper bound. Zero where there is no number."""
    space = context.space
    columns = np.flatnonzero(space.continuous)
    step = np.minimum(STEP * np.maximum(np.abs(positions), 1e-2 * space.scale), space.scale / 2)
    moved = space.clip(np.where(positions + step <= space.upper, positions + step, positions - step))
    probes = np.repeat(positions[:, None, :], len(columns), axis=1)
    probes[:, np.arange(len(columns)), columns] = moved[:, columns]
    probed = np.hstack(context.evaluate.constraints(probes.reshape(-1, space.n_free)))
    change = probed.reshape(len(positions), len(columns), -1) - values[:, None, :]
    slope = change / (moved - positions)[:, columns, None]
    return np.where(np.isfinite(slope), slope, 0).transpose(0, 2, 1)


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
