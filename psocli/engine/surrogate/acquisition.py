"""The choice of the next points, by what the models promise."""

import warnings
from collections.abc import Callable

import numpy as np

from psocli.arrays import Floats, Mask
from psocli.engine.surrogate.gaussian_process import Posterior

# The objective and the constraints at a point, and their gradients
Predictor = Callable[[Floats], tuple[Floats, Floats]]
PENALTY = 90  # for the largest violation, where every slope is 1
SLACK_UNIT = 1 / 30  # of that violation, which keeps SLSQP's subproblems well scaled


class _Scaled:
    """A problem on the models, with variables that span 2 and slopes of 1. An equality becomes two inequalities."""

    def __init__(self, predict: Predictor, start: Floats, widths: Floats, equalities: Mask, margins: Floats) -> None:
        self._predict, self._start, self._widths = predict, start, widths
        self.free = widths > 0
        values, gradients = predict(start)
        norms = np.linalg.norm(gradients * widths, axis=1)
        norms[1:] = np.maximum(norms[1:], 1e-2 * np.abs(values[1:]))  # a flat constraint that is far from its limit
        self._shifts = np.append(-values[0], margins)
        self._rows = np.concatenate([np.arange(len(values)), 1 + np.flatnonzero(equalities)])
        self._factors = np.where(np.arange(len(self._rows)) < len(values), 1, -1) / (norms[self._rows] + 1e-9)
        self._known: dict[bytes, tuple[Floats, Floats]] = {}

    def point(self, v: Floats) -> Floats:
        point = self._start.copy()
        point[self.free] += v * self._widths[self.free]
        return point

    def __call__(self, v: Floats) -> tuple[Floats, Floats]:
        if (key := v.tobytes()) not in self._known:
            values, gradients = self._predict(self.point(v))
            gradients = (gradients * self._widths)[self._rows][:, self.free] * self._factors[:, None]
            self._known[key] = (values + self._shifts)[self._rows] * self._factors, gradients
        return self._known[key]


def minimize_within(
    predict: Predictor, start: Floats, lower: Floats, upper: Floats, equalities: Mask, margins: Floats
) -> Floats:
    """The least objective in a box, with each constraint `margins` inside its limit; or else the least violation."""
    start, widths = start.clip(lower, upper), (upper - lower) / 2
    problem = _Scaled(predict, start, widths, equalities, margins)
    if not (free := problem.free).any():
        return start
    bounds = np.column_stack([lower - start, upper - start])[free] / widths[free, None]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        v = np.nan_to_num((_with_constraints if len(margins) else _without_constraints)(problem, bounds))
    point, on_lower, on_upper = problem.point(v), v <= bounds[:, 0] + 1e-10, v >= bounds[:, 1] - 1e-10
    point[free] = np.select([on_lower, on_upper], [lower[free], upper[free]], point[free])
    return point


def _without_constraints(problem: _Scaled, bounds: Floats) -> Floats:
    from scipy.optimize import minimize

    def objective(v: Floats) -> tuple[float, Floats]:
        values, gradients = problem(v)
        return values[0], gradients[0]

    options = {"maxfun": 40, "ftol": 1e-9, "gtol": 1e-6}
    return minimize(objective, np.zeros(len(bounds)), jac=True, method="L-BFGS-B", bounds=bounds, options=options).x


def _with_constraints(problem: _Scaled, bounds: Floats) -> Floats:
    """A last variable stands for the largest violation, so that the problem always has a solution."""
    from scipy.optimize import minimize

    start = np.zeros(len(bounds))
    violations = problem(start)[0][1:]
    by_slack = np.full((len(violations), 1), SLACK_UNIT)
    return minimize(
        lambda v: problem(v[:-1])[0][0] + PENALTY * SLACK_UNIT * v[-1],
        np.append(start, violations.max(initial=0) / SLACK_UNIT),
        jac=lambda v: np.append(problem(v[:-1])[1][0], PENALTY * SLACK_UNIT),
        method="SLSQP",
        bounds=[*bounds, (0, None)],
        constraints={
            "type": "ineq",
            "fun": lambda v: SLACK_UNIT * v[-1] - problem(v[:-1])[0][1:],
            "jac": lambda v: np.hstack([-problem(v[:-1])[1][1:], by_slack]),
        },
        options={"maxiter": 30, "ftol": 1e-7},
    ).x[:-1]


def log_expected_improvement(gain: Floats, spread: Floats) -> Floats:
    """For a normal `gain`. Far in the tail it follows the asymptote, so that hopeless points still differ."""
    from scipy.special import ndtr

    z = gain / spread
    near = np.maximum(z, -6)
    exact = np.log(near * ndtr(near) + np.exp(-(near**2) / 2) / np.sqrt(2 * np.pi))
    return np.log(spread) + exact + np.where(z < -6, (36 - z**2) / 2, 0)


def log_chance(room: Floats, spread: Floats) -> Floats:
    """That a normal `room` is positive."""
    from scipy.special import log_ndtr

    return log_ndtr(room / spread)


class Choice:
    """Picks a batch from a pool, one point after another, each as if the earlier ones had given their means."""

    def __init__(self, pool: Floats, taken: Floats, least_gap: float) -> None:
        """No point is chosen within `least_gap` of another, or of those `taken`."""
        from scipy.spatial.distance import cdist

        self._pool, self._least_gap = pool, least_gap
        self._gaps = cdist(pool, taken).min(axis=1)

    def batch(
        self, posterior: Posterior, chance: Floats, level: float | None, count: int, forced: int
    ) -> tuple[list[int], float]:
        """The rows, and the logarithm of the largest expected improvement below `level`.

        `posterior` and `chance` cover the pool, then points that are pending or failed. The first `forced` rows are
        taken as they are. Without a `level` there is no feasible point yet, and the chance of one is all that counts.
        """
        size, rows = len(self._pool), []
        for row in range(size, len(chance)):
            posterior.assume(row)
        hope = float(self._promises(posterior, chance, level).max())
        for slot in range(count):
            if slot < forced and self._gaps[slot] > self._least_gap:
                row = slot
            elif (promises := self._promises(posterior, chance, level))[row := int(promises.argmax())] == -np.inf:
                break
            rows.append(row)
            posterior.assume(row)
            if level is not None and chance[row] > np.log(0.5):
                level = min(level, posterior.mean[row])
            self._gaps = np.minimum(self._gaps, np.linalg.norm(self._pool - self._pool[row], axis=1))
        return rows, hope

    def _promises(self, posterior: Posterior, chance: Floats, level: float | None) -> Floats:
        size = len(self._pool)
        if level is None:
            worth = np.log(self._gaps + 1e-300)
        else:
            worth = log_expected_improvement(level - posterior.mean[:size], posterior.spread[:size])
        return np.where(self._gaps > self._least_gap, np.nan_to_num(worth + chance[:size], nan=-1e300), -np.inf)
