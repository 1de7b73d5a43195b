"""Constrained problems whose answers are known, one for each way in which a feasible region can be awkward."""

from collections.abc import Callable
from dataclasses import dataclass
from math import cos, inf, nan, sin, sqrt

import numpy as np


@dataclass
class Case:
    problem: dict
    fitness: Callable
    minimum: float
    options: dict | None = None

    def values(self, x):
        return np.array(list(x.values()) if isinstance(x, dict) else x, float)

    def violation(self, x):
        """Worked out here, apart from the package."""
        problem, values = self.problem, self.values(x)
        c, ceq = map(list, problem["nonlcon"](x)) if "nonlcon" in problem else ([], [])
        c += [sum(row * values) - b for row, b in zip(problem.get("aineq", ()), problem.get("bineq", ()), strict=True)]
        ceq += [sum(row * values) - b for row, b in zip(problem.get("aeq", ()), problem.get("beq", ()), strict=True)]
        return np.max([0, *c, *np.abs(ceq)])

    def within_bounds(self, x):
        named = self.problem.get("variables", {}).values()
        low = [variable["min"] for variable in named] or self.problem["lb"]
        high = [variable["max"] for variable in named] or self.problem["ub"]
        return bool(np.all((low <= self.values(x)) & (self.values(x) <= high)))


def distance_to(*centre, unit=1.0):
    return lambda x: float(np.sum((np.array(list(x.values()) if isinstance(x, dict) else x) / unit - centre) ** 2))


def box(size=2, **constraints):
    return {"nvars": size, "lb": -2, "ub": 2} | constraints


def disc(x):
    return [x @ x - 1], []


def circle(x):
    return [], [x @ x - 1]


UNITS = np.array([1e-9, 1e9])
TO_CIRCLE = (sqrt(8) - 1) ** 2  # from (2, 2)
WHOLE = {"min": 0, "max": 9, "type": "int"}

CASES = {
    "bounds": Case(box(), distance_to(3, 0.5), 1),
    "half-plane": Case(box(aineq=[[1, 1]], bineq=[1]), distance_to(1, 1), 0.5),
    "plane": Case(box(3, aeq=[[1, 1, 1]], beq=[3]), distance_to(0, 0, 0), 3),
    "simplex": Case(box(3, lb=0, aeq=[[1, 1, 1]], beq=[1]), distance_to(1, 1, -1), 1.5),
    "disc": Case(box(nonlcon=disc), distance_to(2, 2), TO_CIRCLE),
    "circle": Case(box(nonlcon=circle), distance_to(2, 2), TO_CIRCLE),
    "every kind": Case(
        box(
            4,
            aineq=[[1, 0, 0, 0]],
            bineq=[0.6],
            aeq=[[0, 0, 1, -1]],
            beq=[0],
            nonlcon=lambda x: ([x[2] ** 2 - 1], [x[0] ** 2 + x[1] ** 2 - 1]),
        ),
        distance_to(1, 1, 0.5, 0.5),
        0.2,
    ),
    "redundant planes": Case(
        box(3, aeq=[[1, 1, 1], [2, 2, 2], [1, -1, 0], [2, 0, 1]], beq=[3, 6, 0, 3]), distance_to(0, 0, 0), 3
    ),
    "redundant circles": Case(
        box(nonlcon=lambda x: ([], [x @ x - 1, 3 * (x @ x) - 3, np.hypot(*x) - 1])), distance_to(2, 2), TO_CIRCLE
    ),
    "badly scaled planes": Case(
        box(3, aeq=[[1e6, 1e6, 1e6], [1e-9, -1e-9, 0]], beq=[3e6, 1e-9]), distance_to(0, 0, 0), 3.5
    ),
    "huge inequalities": Case(
        box(aineq=[[1e12, 0]], bineq=[0.6e12], nonlcon=lambda x: ([1e12 * (x @ x - 1)], [])), distance_to(1, 1), 0.2
    ),
    "no interior": Case(box(aineq=[[1, 1], [-1, -1]], bineq=[1, -1]), distance_to(1, 1), 0.5),
    "tiny disc": Case(box(nonlcon=lambda x: ([np.hypot(*(x - 1)) - 1e-4], [])), distance_to(1, 0), 0.9999**2),
    "hole": Case(box(nonlcon=lambda x: ([1 - x @ x], [])), distance_to(0.3, 0.4), 0.25),
    "islands": Case(box(nonlcon=lambda x: ([(abs(x[0]) - 1) ** 2 + x[1] ** 2 - 0.25], [])), distance_to(2, 0), 0.25),
    "infeasible starts": Case(
        box(aineq=[[-1, 0]], bineq=[0], nonlcon=disc),
        distance_to(2, 2),
        TO_CIRCLE,
        {"initial_population": [[2 * cos(angle), 2 * sin(angle)] for angle in range(10)]},
    ),
    "infinite bounds": Case(
        box(lb=-inf, ub=inf, aineq=[[-1, -1]], bineq=[-20]), distance_to(9, 9), 2, {"pop_init_range": [0, 15]}
    ),
    "fixed variable": Case(
        {"lb": [-2, 1, -2], "ub": [2, 1, 2], "aeq": [[1, 1, 1]], "beq": [3], "aineq": [[1, 1, 0]], "bineq": [1.5]},
        distance_to(0, 0, 0),
        3.5,
    ),
    "log variables": Case(
        {"variables": {name: {"min": 1e-3, "max": 1e3, "scale": "log"} for name in "abc"}}
        | {"aeq": [[1, 1, 1]], "beq": [3], "aineq": [[1, 0, 0]], "bineq": [0.5]},
        distance_to(0, 0, 0),
        3.375,
    ),
    "whole numbers": Case(
        {"variables": dict.fromkeys("abc", WHOLE), "aeq": [[1, 1, 1]], "beq": [12], "aineq": [[1, 0, 0]], "bineq": [2]},
        distance_to(0, 0, 0),
        54,
    ),
    "mixed": Case(
        {"variables": {"n": WHOLE, "y": {"min": 0, "max": 5}}, "nonlcon": lambda x: ([x["n"] * x["y"] - 6], [])},
        distance_to(3, 2.5),
        0.25,
    ),
    "different units": Case(
        {"lb": -2 * UNITS, "ub": 2 * UNITS, "aineq": [[1e9, 0]], "bineq": [0.6], "nonlcon": lambda x: disc(x / UNITS)},
        distance_to(1, 1, unit=UNITS),
        0.2,
    ),
    "NaN outside": Case(
        box(nonlcon=lambda x: ([sqrt(x[0]) - x[1] if x[0] >= 0 else nan], [])), distance_to(1.25, 0.5), 0.3125
    ),
    "yes or no": Case(box(nonlcon=lambda x: ([1.0 if x @ x > 1 else -1.0], [])), distance_to(2, 2), TO_CIRCLE),
}
