"""The best point of a run, finished or not, and the bounds and constraints that it touches."""

import math
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from psocli.backends.workdirs import best_folder
from psocli.config.load import Config
from psocli.engine.core.space import Space
from psocli.runner.result import Result
from psocli.store.state import RunState
from psocli.views.formatting import counted, duration, figure, label, listing

ON_BOUND = 1e-6  # of the variable's range, or of the bound itself if that is smaller
NEAR_ZERO = 1e-3  # of the range: the size that a bound at zero is taken to have
ACTIVE = 1e-4  # of the constraint's typical size


class Constraint(NamedTuple):
    name: str
    value: float  # at most 0 if it is met; exactly 0 for an equality
    standing: str  # violated, active, not active; or met, for an equality


@dataclass(frozen=True)
class Solution:
    config: Config
    state: RunState
    folder: Path | None

    @cached_property
    def space(self) -> Space:
        return Space(self.config.problem, self.config.options)

    @cached_property
    def names(self) -> list[str]:
        return self.config.problem.names

    @cached_property
    def bounds(self) -> tuple[list[float], list[float]]:
        return self.config.problem.bounds()

    @cached_property
    def values(self) -> list[Any]:
        """Of the variables; empty while there is no best point."""
        if (best := self.state.counts.best) is None:
            return []
        return self.config.problem.cells(self.space.decode(best.position[None])[0])

    @property
    def fval(self) -> float | None:
        best = self.state.counts.best
        return self.config.problem.sign * best.f if best and math.isfinite(best.f) else None

    @property
    def infeasible(self) -> bool:
        return bool(self.state.counts.best and not self.state.counts.best.feasible)

    @property
    def files(self) -> Path | None:
        """The folder in which `command` evaluated the best point."""
        kept = self.folder and self.config.problem.command and best_folder(self.folder, self.state.counts.best_id)
        return kept or None

    @cached_property
    def on_bounds(self) -> dict[int, str]:
        """For each variable that lies on a bound, `lower` or `upper`. Choices and fixed variables have none."""
        best, space, problem = self.state.counts.best, self.space, self.config.problem
        if best is None:
            return {}
        x = space.decode(best.position[None])[0, space.free]
        variables = list(problem.variables.values())
        choices = [index for index, variable in enumerate(variables) if variable.choices]
        logs = np.isin(space.free, [index for index, variable in enumerate(variables) if variable.scale == "log"])
        sides: dict[int, str] = {}
        for side, bound in zip(("lower", "upper"), np.array(self.bounds)[:, space.free], strict=True):
            size = np.where(logs, bound, np.abs(bound).clip(NEAR_ZERO * space.scale, space.scale))
            near = np.isfinite(bound) & (np.abs(x - bound) <= ON_BOUND * np.where(space.continuous, size, 0))
            sides |= dict.fromkeys(space.free[near & ~np.isin(space.free, choices)].tolist(), side)
        return dict(sorted(sides.items()))

    def remark(self, index: int) -> str:
        if index in self.on_bounds:
            return f"on its {self.on_bounds[index]} bound"
        return "" if index in self.space.free else "fixed"

    @cached_property
    def constraints(self) -> list[Constraint]:
        """The violated ones first, and the worst of those at the front; then the active ones."""
        best, typical, tolerance = (
            self.state.counts.best,
            self.state.counts.typical_c,
            self.config.options.tol_con,
        )
        if best is None:
            return []
        margins = tolerance if typical is None or typical.shape != best.c.shape else ACTIVE * typical
        inequalities = np.select([~(best.c <= tolerance), best.c >= -margins], ["violated", "active"], "not active")
        equalities = np.where(np.abs(best.ceq) <= tolerance, "met", "violated")
        names = _names("aineq", len(self.space.aineq), "c", len(best.c))
        names += _names("aeq", len(self.space.aeq), "ceq", len(best.ceq))
        every = map(
            Constraint, names, [*best.c.tolist(), *best.ceq.tolist()], [*inequalities.tolist(), *equalities.tolist()]
        )
        order = {"active": 1.0, "met": 2.0, "not active": 3.0}
        return sorted(every, key=lambda one: order.get(one.standing, -abs(one.value)))

    def headline(self) -> str:
        best = self.state.counts.best
        value = "none" if self.fval is None else figure(self.fval, 12)
        if best and not best.feasible:
            return f"{value} (infeasible: violation {figure(best.violation, 3)})"
        return f"{value} (maximized)" if best and self.config.problem.direction == "maximize" else value

    def facts(self) -> dict[str, str]:
        """The lines that the summary and the report share."""
        state, options, counts = self.state, self.config.options, self.state.counts
        failed = "; none failed" if state.finished else ""  # a failure that stops the run is not counted
        if counts.failures:
            failed = f"; {counts.failures} failed or gave no number"
        facts = {
            "Bounds": self._bounds_in_words(),
            "Constraints": self._constraints_in_words(),
            "Stopped": Result(self.config, state, None).document()["output"]["message"] if state.finished else "",
            "Evaluations": f"{counts.funccount} in {counted(max(state.generation, 0), 'generation')}{failed}",
            "Time": duration(state.seconds),
            "Seed": f"{options.seed} (algorithm {options.algorithm})",
        }
        return {name: text for name, text in facts.items() if text}

    def _bounds_in_words(self) -> str:
        active = [f"{label(self.names[index])} ({side})" for index, side in self.on_bounds.items()]
        return f"active: {listing(active, 5)}" if active else "none active" if self.values else ""

    def _constraints_in_words(self) -> str:
        def named(standing: str) -> list[Constraint]:
            return [one for one in self.constraints if one.standing == standing]

        parts = {
            "violated": [f"{one.name} by {figure(abs(one.value), 3)}" for one in named("violated")],
            "active": [one.name for one in named("active")],
            "equalities met": [one.name for one in named("met")],
            "not active": [one.name for one in named("not active")],
        }
        return "; ".join(f"{standing}: {listing(names)}" for standing, names in parts.items() if names)


def _names(matrix: str, rows: int, returned: str, total: int) -> list[str]:
    """The linear rows come first."""
    return [f"{matrix}[{index}]" if index < rows else f"{returned}[{index - rows}]" for index in range(total)]
