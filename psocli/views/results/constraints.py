"""How the best point stands to each constraint."""

import math
from typing import NamedTuple

import numpy as np

from psocli.config.load import Config
from psocli.engine.core.space import Space
from psocli.evaluation.records import Counts, Details
from psocli.objective.goal import Goal, Limit
from psocli.views.formatting import figure, label

ACTIVE = 1e-4  # of the constraint's typical size
WORDS = {"min": "at least", "max": "at most", "equals": "must equal"}


class Constraint(NamedTuple):
    name: str
    value: float  # at most 0 if it is met; exactly 0 for an equality
    standing: str  # violated, active, not active; or met, for an equality
    equality: bool
    limit: Limit | None = None  # if it is one on an output
    output: float | None = None  # the value of that

    @property
    def bound(self) -> str:
        if self.limit is None:
            return ""
        return f"{WORDS[self.limit.kind]} {figure(self.limit.value, 10)}"

    def __str__(self) -> str:
        return f"{self.name} = {figure(self.output, 8)} ({self.bound})" if self.limit else self.name


def of_best(config: Config, space: Space, counts: Counts) -> list[Constraint]:
    """Those of `best.c`, and then those of `best.ceq`."""
    best, typical, tolerance = counts.best, counts.typical_c, config.options.tol_con
    if best is None:
        return []
    goal, details = Goal(config.problem), counts.details or Details()
    fval = goal.sign * best.f if math.isfinite(best.f) else None
    margins = tolerance if typical is None or typical.shape != best.c.shape else ACTIVE * typical
    inequalities = np.select([~(best.c <= tolerance), best.c >= -margins], ["violated", "active"], "not active")
    equalities = np.where(np.abs(best.ceq) <= tolerance, "met", "violated")
    every: list[Constraint] = []
    for matrix, kind, values, standings, given, limits in (
        ("aineq", "c", best.c, inequalities, details.c_names, goal.inequalities),
        ("aeq", "ceq", best.ceq, equalities, details.ceq_names, goal.equalities),
    ):
        others, equality = max(0, len(values) - len(limits)), kind == "ceq"
        names = _labels(matrix, len(getattr(space, matrix)), kind, given, others)
        every += map(Constraint, names, values.tolist(), standings.tolist(), [equality] * others)
        for limit, value, standing in zip(limits, values[others:].tolist(), standings[others:], strict=False):
            output = counts.outputs.get(limit.output, fval if limit.output == "f" else None)
            standing = "not evaluated" if output is None and fval is None else str(standing)
            every.append(Constraint(label(limit.output), value, standing, equality, limit, output))
    return every


def _labels(matrix: str, rows: int, returned: str, given: list[str], total: int) -> list[str]:
    """The linear rows come first. `given` has a name or "" for each of the others, if it is not empty."""
    names = [f"{matrix}[{index}]" for index in range(min(rows, total))]
    given = given if len(given) == total - rows else [""] * (total - rows)
    return names + [label(name) or f"{returned}[{index}]" for index, name in enumerate(given)]
