"""Standard errors and correlations from the Jacobian, within the bounds and constraints that hold the answer."""

import numpy as np

from psocli.arrays import Floats, Mask
from psocli.engine.calibration import jacobian
from psocli.engine.calibration.jacobian import Jacobian, principal_axes
from psocli.engine.core import ranking
from psocli.engine.core.context import Context
from psocli.engine.core.fit_state import DISCRETE, ON_BOUND, PINNED, UNDETERMINED, UNMEASURED, Uncertainty
from psocli.engine.core.points import Point
from psocli.engine.core.space import Space

MAX_SHARE = 1 / 3  # of the budget
SPARE_SHARE, MIN_SPARE = 0.05, 4  # for differences that have to be taken again
MIN_SIGNAL = 5  # times its error, below which a direction counts as not determined
LOOSE = 3  # standard errors, by which an undetermined direction must move a variable to involve it
TOUCHING = 0.1  # standard errors: a limit so near, which the fit presses against, holds it


def ample(size: int) -> int:
    """Evaluations for `size` continuous variables."""
    return jacobian.cost(size) + 6 * size + 8 if size else 1


def least_budget(size: int) -> int:
    return round(jacobian.cost(size) / MAX_SHARE)


def reserve(size: int, budget: float) -> int:
    if budget < least_budget(size):
        return 0
    return int(min(jacobian.cost(size) + max(MIN_SPARE, SPARE_SHARE * budget), ample(size), MAX_SHARE * budget + 1e-9))


def at_best(context: Context, best: Point, residuals: Floats | None, count: int) -> Uncertainty | None:
    """In at most `count` evaluations. None if they are too few."""
    if not ranking.valid(best.rank):
        return None
    return at(context, best.position, count) if residuals is None else _estimate(context, best, residuals, count)


def at(context: Context, position: Floats, count: int) -> Uncertainty | None:
    """The same for a point that has to be evaluated first."""
    if count < 1:
        return None
    scores = context.evaluate.repeat(position[None])
    if not (scores.residuals and ranking.valid(scores.ranks.item(0))):
        return None
    return _estimate(context, scores.point(0), scores.residuals[0], count - 1)


def _estimate(context: Context, point: Point, residuals: Floats, count: int) -> Uncertainty | None:
    space = context.space
    probed = space.continuous  # also those on a bound, which may have drifted there for want of any effect
    reasons = np.where(probed, "", DISCRETE).tolist()
    blank = Uncertainty(np.full(space.n_free, np.nan), np.full((space.n_free,) * 2, np.nan), reasons)
    if not probed.any():
        return blank
    if count < jacobian.cost(int(probed.sum())):
        return None
    values = np.concatenate([residuals, point.c, point.ceq])
    slopes = jacobian.Prober(context, point.position, values, len(residuals), count).measure(probed)
    if slopes.failed.any() or not np.isfinite(slopes.slopes).all():  # without one variable, all errors are too small
        blank.reasons = [reason or UNMEASURED for reason in reasons]
        return blank
    return _from_slopes(blank, slopes, point, residuals, probed, space)


def _from_slopes(
    found: Uncertainty, measured: Jacobian, point: Point, residuals: Floats, probed: Mask, space: Space
) -> Uncertainty:
    """Fills in `found`. It works in the coordinates of the measured directions, where each error is 1."""
    steps, (slopes, limits) = measured.steps, np.split(measured.slopes, [len(residuals)], axis=1)
    inequalities, equalities = np.split(limits, [len(point.c)], axis=1)
    normals = np.hstack([-steps, steps, inequalities])
    slacks = np.concatenate([point.position - space.lower, space.upper - point.position, -point.c])
    along = _null_space(equalities)
    reached = slacks <= 1e-12 * np.concatenate([np.abs(point.position), np.abs(point.position), 0 * point.c])
    active = _pressed(along @ slopes, residuals, along @ normals, slacks, reached)
    free = _null_space(np.hstack([equalities, normals[:, active]]))
    found.equalities, found.held = len(steps) - len(along), int(active[2 * space.n_free :].sum())

    axes, signals = principal_axes(free @ slopes) if len(free) else (np.empty((0, 0)), np.empty(0))
    moves, clear = axes @ free @ steps, signals >= MIN_SIGNAL
    roots = moves[clear] / signals[clear, None]
    errors = np.linalg.norm(roots, axis=0)
    loose = np.abs(moves[~clear]) > LOOSE * errors
    pinned = np.linalg.norm(moves, axis=0) <= 1e-5 * np.linalg.norm(steps, axis=0)
    on_bound = (active | reached)[: 2 * space.n_free].reshape(2, -1).any(axis=0)
    reasons = np.select(
        [~probed, on_bound, pinned, loose.any(axis=0)], [found.reasons, ON_BOUND, PINNED, UNDETERMINED], ""
    )
    found.reasons, known = reasons.tolist(), reasons == ""
    found.errors = np.where(known, errors * space.decode_derivative(point.position[None])[0], np.nan)
    units = np.where(known, roots / errors, np.nan)
    found.correlation = (units.T @ units).clip(-1, 1) if len(units) else found.correlation
    found.correlation[known, known] = 1
    found.groups = _groups(moves[~clear] / (np.linalg.norm(steps, axis=0) + 1e-300), loose.any(axis=0) & ~pinned)
    found.accuracy = float(1 / signals[clear].min(initial=np.inf))
    found.shortfall = float((((axes @ free @ (slopes @ residuals))[clear] / signals[clear]) ** 2).sum())
    return found


def _null_space(normals: Floats) -> Floats:
    """Orthonormal rows that are orthogonal to each column."""
    lengths = np.linalg.norm(normals, axis=0)
    if not lengths.any():
        return np.eye(len(normals))
    axes, values, _ = np.linalg.svd(normals[:, lengths > 0] / lengths[lengths > 0])
    return axes[:, int((values > 1e-7).sum()) :].T


def _pressed(slopes: Floats, residuals: Floats, normals: Floats, slacks: Floats, reached: Mask) -> Mask:
    """The limits that hold the answer: it has `reached` them, or nearly has and would go on if it could.

    One that the answer can leave at no cost holds nothing.
    """
    active, deviation = np.zeros(len(slacks), bool), np.sqrt(residuals @ residuals / len(residuals))
    while len(free := _null_space(normals[:, active])):
        axes, signals = principal_axes(free @ slopes)
        axes, clear = axes @ free, signals >= MIN_SIGNAL
        roots = axes[clear] / signals[clear, None]
        reaches = roots @ normals
        spreads = np.linalg.norm(reaches, axis=0)
        beyond = -(roots @ (slopes @ residuals)) @ reaches - slacks.clip(0)
        firm = ~active & (spreads > 0) & (np.abs(axes[~clear] @ normals) <= LOOSE * spreads).all(axis=0)
        candidates = firm & (reached | ((slacks < TOUCHING * deviation * spreads) & (beyond > 0)))
        if not candidates.any():
            break
        active[np.where(candidates, beyond / spreads, -np.inf).argmax()] = True
    return active


def _groups(directions: Floats, undetermined: Mask) -> list[list[int]]:
    """Sets of variables that can change together without effect on the residuals."""
    from scipy.sparse.csgraph import connected_components

    if undetermined.sum() < 2:
        return []
    basis = np.linalg.qr(directions[:, undetermined].T)[0]
    projection = basis @ basis.T
    shares = np.sqrt(projection.diagonal())
    count, labels = connected_components(np.abs(projection) > 0.05 * np.outer(shares, shares))
    groups = [np.flatnonzero(undetermined)[labels == label].tolist() for label in range(count)]
    return [group for group in groups if len(group) > 1]
