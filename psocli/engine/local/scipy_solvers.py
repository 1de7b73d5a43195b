"""SciPy's local solvers behind the gateway.

Their state is hidden, so a whole solve is one step: a resumed run replays it from the journal.
"""

import warnings
from typing import Any

import numpy as np

from psocli.arrays import Floats
from psocli.engine.constraints.jacobians import STEP, independent
from psocli.engine.core import ranking
from psocli.engine.core.context import Context
from psocli.engine.core.points import Point
from psocli.engine.core.ranking import better
from psocli.engine.local.noise_estimate import NoiseEstimate

WITH_GRADIENT = ("slsqp", "l-bfgs-b", "tnc", "trust-constr")
WITH_CONSTRAINTS = ("slsqp", "cobyla", "cobyqa", "trust-constr")
_TOLERANCES: dict[str, dict[str, float]] = {
    "slsqp": {"ftol": 1e-15},
    "nelder-mead": {"xatol": 1e-10, "fatol": np.inf},
    "powell": {"xtol": 1e-8, "ftol": 1e-12},
    "l-bfgs-b": {"ftol": 0, "gtol": 1e-12},
    "cobyla": {"rhobeg": 0.1, "tol": 1e-10},
    "cobyqa": {"initial_tr_radius": 0.1, "final_tr_radius": 1e-10},
}
MAX_VARIABLES = 500  # SLSQP's work grows with their cube
REACH = 0.1  # of the ranges: the solver's unit of length
MAX_RESTARTS = 5
LOOSE, TIGHT = 1e-7, 1e-13
MAX_GAP_IN_RESTART_GAINS = 3  # times the last restart's decrease
PHASE = "slsqp"
MAXITER = 30  # between restarts
BAD = 1e10  # stands for a missing value, where the slopes at the start are about 1


class ScaledProblem:
    """The problem around `start` as a solver likes it: continuous, with variables and slopes of order one."""

    def __init__(self, context: Context, start: Point, *, feasible_only: bool, step: float = 0.0) -> None:
        self.context, self.start, self.best = context, start, start
        self.feasible_only = feasible_only
        self.free = context.space.continuous
        self.step = step  # the least share of a range that a finite difference spans
        self.unit = REACH * context.space.scale[self.free]
        self.zero = np.zeros(self.free.sum())
        self.bounds = offset_bounds(context, start.position, self.unit)
        self._points = {self.zero.tobytes(): start}
        self._jacobians: dict[bytes, Floats] = {}
        self.spent = 0

    def position(self, u: Floats) -> Floats:
        position = self.start.position.copy()
        position[self.free] += np.nan_to_num(u) * self.unit
        return self.context.space.clip(position)

    def point(self, u: Floats) -> Point:
        key = (u + 0.0).tobytes()
        if key not in self._points:
            self._points[key] = self._evaluate(self.position(u)[None]).point(0)
        return self._points[key]

    def _evaluate(self, positions: Floats) -> Any:
        scores = self.context.evaluate(positions, self.feasible_only)
        self.spent += len(positions)
        if better((best := scores.best()).rank, self.best.rank):
            self.best = best
        return scores

    def values(self, u: Floats) -> Floats:
        """f less its value at the start, then c, then ceq; NaN where the point gave no number."""
        point, start = self.point(u), self.start
        if not ranking.valid(point.rank):
            return np.full(1 + len(start.c) + len(start.ceq), np.nan)
        return np.concatenate([[point.f - start.f], point.c, point.ceq])

    def jacobian(self, u: Floats) -> Floats:
        """The Jacobian of `values`, by forward differences in one batch."""
        key = (u + 0.0).tobytes()
        if key not in self._jacobians:
            self._jacobians = {key: self._differences(self.point(u))}
        return self._jacobians[key]

    def _differences(self, point: Point) -> Floats:
        space, columns = self.context.space, np.flatnonzero(self.free)
        jacobian = np.zeros((1 + len(self.start.c) + len(self.start.ceq), len(columns)))
        if not ranking.valid(point.rank):
            return jacobian
        base = point.position
        step = np.minimum(STEP * np.maximum(np.abs(base), 1e-2 * space.scale), space.scale / 4)
        step = np.maximum(step, self.step * space.scale)
        step = np.where(base + step <= space.upper, step, -step)
        pending = np.arange(len(columns))
        for side in (1, -1):  # the other side, where the first gives no number
            moved = space.clip(base + side * step)[columns[pending]]
            probes = np.tile(base, (len(pending), 1))
            probes[np.arange(len(pending)), columns[pending]] = moved
            scores = self._evaluate(probes)
            good = ranking.valid(scores.ranks) & (moved != base[columns[pending]])
            if good.any():
                change = np.column_stack([scores.f - point.f, scores.c - point.c, scores.ceq - point.ceq])
                jacobian[:, pending[good]] = change[good].T / (moved - base[columns[pending]])[good]
            if not len(pending := pending[~good]):
                break
        return np.nan_to_num(jacobian * self.unit, posinf=0, neginf=0)


def solve(context: Context, start: Point, method: str, phase: str) -> None:
    """Runs SciPy's `method` from `start`. The gateway keeps what it finds."""
    if context.space.continuous.any() and ranking.valid(start.rank):
        problem = ScaledProblem(
            context, start, feasible_only=method not in WITH_CONSTRAINTS and context.space.constrained
        )
        _minimize(problem, method, phase, _TOLERANCES.get(method, {}))


def _minimize(problem: ScaledProblem, method: str, phase: str, options: dict[str, Any]) -> Any:
    from scipy.optimize import minimize

    constrained = method in WITH_CONSTRAINTS
    norms = np.linalg.norm(problem.jacobian(problem.zero), axis=1)
    weights = 1 / np.where(norms > 0, norms, 1)

    def objective(u: Floats) -> float:
        barred = not constrained and not problem.point(u).feasible
        return BAD if barred else float(np.nan_to_num(problem.values(u)[0] * weights[0], nan=BAD))

    if method == "nelder-mead":
        inward = np.where(problem.bounds[:, 1] >= 0.1, 0.1, -0.1)
        options = {**options, "initial_simplex": np.vstack([problem.zero, np.diag(inward)])}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="scipy")
        return minimize(
            objective,
            problem.zero,
            method=method,
            jac=(lambda u: problem.jacobian(u)[0] * weights[0]) if method in WITH_GRADIENT else None,
            bounds=problem.bounds,
            constraints=constraints(problem, weights, method in WITH_GRADIENT) if constrained else (),
            callback=lambda *_: problem.context.end_generation(phase),
            options=dict(options),
        )


def constraints(problem: ScaledProblem, weights: Floats, with_jacobian: bool) -> list[dict[str, Any]]:
    """In SciPy's form, where an inequality holds at or above zero."""
    start = problem.start
    inequalities = 1 + np.arange(len(start.c))
    equalities = 1 + len(start.c) + np.arange(len(start.ceq))
    equalities = equalities[independent(problem.jacobian(problem.zero)[equalities])]

    def entry(kind: str, rows: np.ndarray) -> dict[str, Any]:
        made = {"type": kind, "fun": lambda u: np.nan_to_num(-(problem.values(u) * weights)[rows], nan=-BAD)}
        return made | ({"jac": lambda u: -(problem.jacobian(u) * weights[:, None])[rows]} if with_jacobian else {})

    return [entry(kind, rows) for kind, rows in (("ineq", inequalities), ("eq", equalities)) if len(rows)]


def descend(context: Context, start: Point, estimate: NoiseEstimate, rival: float) -> tuple[Point, bool]:
    """SLSQP in several restarts, each with new scales, until it cannot hope to pass the value `rival`.

    Says whether a minimum was found.
    """
    resolution = estimate.step**2 / REACH  # the noise, in the solver's units
    best, converged, tolerance = start, False, max(LOOSE, resolution)
    for restart in range(MAX_RESTARTS):
        problem = ScaledProblem(context, start, feasible_only=False, step=estimate.step)
        solution = _minimize(problem, "slsqp", PHASE, {"ftol": tolerance, "maxiter": MAXITER})
        end = problem.point(solution.x)
        improved = better(problem.best.rank, best.rank)
        best = problem.best if improved else best
        converged = converged or (solution.success and end.feasible)
        if restart and end.feasible and end.f - rival > MAX_GAP_IN_RESTART_GAINS * abs(start.f - end.f):
            break
        if resolution and restart and abs(start.f - end.f) <= 10 * max(estimate.noise, estimate.slope * resolution):
            break
        if solution.success and tolerance == LOOSE:
            tolerance = max(TIGHT, resolution)
        elif not improved or (converged and solution.nit < MAXITER):
            break
        start = end if ranking.valid(end.rank) else best
    return best, converged and not estimate.noise


def offset_bounds(context: Context, origin: Floats, unit: Floats) -> Floats:
    """The bounds of the continuous variables, as SciPy takes them, measured from `origin` in `unit`."""
    space = context.space
    ends = np.column_stack([space.lower - origin, space.upper - origin])[space.continuous] / unit[:, None]
    return np.where(np.abs(ends) > 1e100, np.copysign(np.inf, ends), ends)
