"""The best step on the models: within a ball of radius 1, the bounds, and the models of the constraints."""

from collections.abc import Iterator

import numpy as np

from psocli.arrays import Floats
from psocli.engine.calibration.models import Model

MAX_ITERATIONS = 6
SETTLED = 0.02  # of the gain so far, or of what is left


def least_squares_step(model: Model, lower: Floats, upper: Floats) -> Floats:
    """Levenberg-Marquardt steps on the quadratic residuals, from the centre."""
    step, residuals = np.zeros(len(lower)), model.centre
    first = f = residuals @ residuals
    for _ in range(MAX_ITERATIONS):
        for new in _tries(model, step, residuals, lower, upper):
            if (tried := model(new)) @ tried < f:
                break
        else:
            break
        step, residuals, before, f = new, tried, f, tried @ tried
        if before - f < SETTLED * min(first - f, f):
            break
    return step


def _tries(model: Model, step: Floats, residuals: Floats, lower: Floats, upper: Floats) -> Iterator[Floats]:
    slopes = model.slopes_at(step)
    yield (aim := _bounded(slopes, residuals - step @ slopes, lower, upper))
    there = model.slopes_at(aim)  # back to the floor of a curved valley
    yield _bounded(there, model(aim) - aim @ there, lower, upper)
    values, axes = np.linalg.eigh(model.hessian(residuals))  # large residuals add curvature of their own
    slopes = np.hstack([slopes, axes * np.sqrt(values.clip(0))])
    yield (aim := _bounded(slopes, np.append(residuals, 0 * values) - step @ slopes, lower, upper))
    yield from (step + share * (aim - step) for share in (0.4, 0.1))


def _bounded(slopes: Floats, residuals: Floats, lower: Floats, upper: Floats) -> Floats:
    """For linear residuals. A variable that meets its bound is held there."""
    gradient = slopes @ residuals
    free = ~(((lower >= 0) & (gradient > 0)) | ((upper <= 0) & (gradient < 0)))
    step = np.zeros(len(lower))
    while free.any():
        held = np.where(free, 0, step)
        aim = held.copy()
        aim[free] = _in_ball(slopes[free], residuals + held @ slopes, np.sqrt(max(1 - held @ held, 1e-12)))
        if not (outside := (aim < lower) | (aim > upper)).any():
            return aim
        shares = np.where(outside, (aim.clip(lower, upper) - step) / np.where(outside, aim - step, 1), np.inf)
        first = shares.argmin()
        step = (step + shares[first] * (aim - step)).clip(lower, upper)
        step[first], free[first] = np.clip(aim[first], lower[first], upper[first]), False
    return step


def _in_ball(slopes: Floats, residuals: Floats, radius: float) -> Floats:
    """Newton's method for the damping, as in Moré, "The Levenberg-Marquardt algorithm: implementation and theory"."""
    axes, values, images = np.linalg.svd(slopes, full_matrices=False)
    if not values[0] > 0:
        return np.zeros(len(slopes))
    squares, pull = (values / values[0]) ** 2, values / values[0] * (images @ residuals) / values[0]
    damping = max(1e-28, float((np.abs(pull) / radius - squares).max()))
    for _ in range(20):
        step = pull / (squares + damping)
        if (length := np.sqrt(step @ step)) <= 1.02 * radius:
            break
        damping += (length / radius - 1) * length**2 / (step @ (step / (squares + damping)))
    return -axes @ step * min(1, radius / max(length, 1e-300))


def violations(constraints: Floats, inequalities: int) -> Floats:
    """Of each constraint, in the last axis."""
    return np.where(np.arange(constraints.shape[-1]) < inequalities, np.maximum(constraints, 0), np.abs(constraints))


def constrained_step(model: Model, limits: Model, inequalities: int, lower: Floats, upper: Floats) -> Floats:
    """Where the constraints cannot be met within the ball, it comes as close as it can."""
    from scipy.optimize import minimize

    norms = np.sqrt((limits.slopes**2).sum(axis=0)) + np.abs(limits.centre) * 1e-9 + 1e-300
    limits = Model(limits.centre / norms, limits.slopes / norms, limits.directions, limits.curvatures / norms)
    start = _towards_feasible(limits, inequalities, lower, upper)
    left = violations(limits(start), inequalities).max()
    if left > 1e-3 and start @ start > 0.9:
        return start
    # SLSQP begins with the unit matrix for a Hessian, so it gets coordinates in which that is about right.
    unit = float(np.linalg.norm([model.centre, model(start)])) + 1e-300
    slopes = model.slopes / unit
    squares, axes = np.linalg.eigh(slopes @ slopes.T)
    basis = axes / np.sqrt(np.abs(squares) + np.linalg.norm(slopes @ model.centre) / unit + 1e-12)
    sides = np.vstack([np.eye(len(start)), -np.eye(len(start))])
    room = np.concatenate([-lower, upper]).clip(max=2)

    def objective(z: Floats) -> tuple[float, Floats]:
        residuals = model(step := start + basis @ z) / unit
        return float(residuals @ residuals) / 2, model.slopes_at(step) @ residuals / unit @ basis

    def margins(z: Floats) -> Floats:
        step = start + basis @ z
        return np.concatenate([-limits(step)[:inequalities], room + sides @ step, [1 - step @ step]])

    def margin_slopes(z: Floats) -> Floats:
        step = start + basis @ z
        return np.vstack([-limits.slopes_at(step).T[:inequalities], sides, -2 * step]) @ basis

    constraints = [{"type": "ineq", "fun": margins, "jac": margin_slopes}]
    if len((equal := limits.columns(slice(inequalities, None))).centre):
        fun, jac = lambda z: equal(start + basis @ z), lambda z: equal.slopes_at(start + basis @ z).T @ basis
        constraints.append({"type": "eq", "fun": fun, "jac": jac})
    options = {"maxiter": 25, "ftol": 1e-12}
    found = minimize(objective, 0 * start, jac=True, method="SLSQP", constraints=constraints, options=options)
    step = (start + basis @ found.x).clip(lower, upper)
    sound = step @ step < 1.2 and violations(limits(step), inequalities).max() <= left + 1e-4
    return step if sound else start


def _towards_feasible(limits: Model, inequalities: int, lower: Floats, upper: Floats) -> Floats:
    step, best, least = np.zeros(len(lower)), np.zeros(len(lower)), np.inf
    active = np.arange(len(limits.centre)) >= inequalities
    for _ in range(MAX_ITERATIONS):
        values = limits(step)
        if (excess := float((violations(values, inequalities) ** 2).sum())) < least:
            best, least = step, excess
        if excess < 1e-24:
            break
        active |= values > 0
        slopes = limits.slopes_at(step)[:, active]
        step = _bounded(slopes, values[active] - step @ slopes, lower, upper)
    return best
