"""What the config asks of the values: which result is optimized, and the limits on others."""

from typing import NamedTuple

import numpy as np

from psocli.arrays import Floats
from psocli.config.settings.problem import Problem
from psocli.objective.values import Values


class Limit(NamedTuple):
    output: str
    kind: str  # min, max or equals
    value: float

    @property
    def label(self) -> str:
        return f"{self.output}.{self.kind}"

    def excess(self, values: Floats) -> Floats:
        """At most 0 where it is met, or 0 for `equals`. Relative to the limit, unless that is 0."""
        return (self.value - values if self.kind == "min" else values - self.value) / (abs(self.value) or 1)


class Goal:
    def __init__(self, problem: Problem) -> None:
        self.objectives, self.sign, self.several = problem.objectives, problem.sign, problem.several_objectives
        self._signs = np.array(problem.signs)
        limits = [
            Limit(name, kind, value)
            for name, limits in problem.constraints.items()
            for kind, value in limits
            if value is not None
        ]
        self.inequalities = [limit for limit in limits if limit.kind != "equals"]
        self.equalities = [limit for limit in limits if limit.kind == "equals"]
        self.widths = len(self.inequalities), len(self.equalities)
        self.needed = tuple(dict.fromkeys([*self.objectives, *problem.constraints]))  # the names a result must have

    def derive(self, values: Values) -> tuple[Floats, Floats, Floats]:
        """The objective in the user's sign, and `c` and `ceq` with a last column for each limit.

        Of several objectives it is the first, but NaN where another gave no finite number.
        """
        f = column(values, self.objectives[0])
        for name in self.objectives[1:]:
            f = np.where(np.isfinite(column(values, name)) | ~np.isfinite(f), f, np.nan)
        return f, _extended(values.c, self.inequalities, values), _extended(values.ceq, self.equalities, values)

    def vectors(self, values: Values) -> Floats | None:
        """A column for each of several objectives, to be minimized; None if there is only one."""
        if not self.several:
            return None
        return np.column_stack([column(values, name) for name in self.objectives]) * self._signs


def column(values: Values, name: str) -> Floats:
    """The result of that name in each row; NaN where it is missing or is text."""
    if name == "f":
        return values.f
    found = [outputs.get(name, np.nan) for outputs in values.outputs or [{}] * len(values.f)]
    return np.array([np.nan if isinstance(value, str) else value for value in found], float)


def _extended(returned: Floats, limits: list[Limit], values: Values) -> Floats:
    if not limits:
        return returned
    return np.column_stack([returned, *(limit.excess(column(values, limit.output)) for limit in limits)])
