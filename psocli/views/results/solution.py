"""The best point of a run, finished or not, and the bounds and constraints that it touches."""

import math
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from psocli.backends.workdirs import best_folder
from psocli.config.load import Config
from psocli.engine.core.space import Space
from psocli.runner.fit import Fit
from psocli.runner.result import Result, objective_values
from psocli.store.state import RunState
from psocli.views.formatting import counted, duration, figure, label, listing
from psocli.views.results import front
from psocli.views.results.constraints import Constraint, of_best
from psocli.views.results.fit import fit_in_words, no_error_because
from psocli.views.results.noise import noise_in_words, with_error

ON_BOUND = 1e-6  # of the variable's range, or of the bound itself if that is smaller
NEAR_ZERO = 1e-3  # of the range: the size that a bound at zero is taken to have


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
        x = self.state.counts.best_x(self.space)
        return [] if x is None else self.config.problem.cells(x)

    @property
    def outputs(self) -> dict[str, Any]:
        return self.state.counts.outputs

    @property
    def warnings(self) -> list[str]:
        return self.state.counts.warnings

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

    @cached_property
    def fit(self) -> Fit | None:
        return Fit.of(self.state, self.space)

    def remark(self, index: int) -> str:
        reason = no_error_because(self.fit, self.space, index) if self.fit else ""
        if reason and index not in self.on_bounds:
            return reason
        if index in self.on_bounds:
            return f"on its {self.on_bounds[index]} bound"
        return "" if index in self.space.free else "fixed"

    @cached_property
    def constraints_in_order(self) -> list[Constraint]:
        return of_best(self.config, self.space, self.state.counts)

    @cached_property
    def constraints(self) -> list[Constraint]:
        """The violated ones first, and the worst of those at the front; then the active ones."""
        order = {"active": 1.0, "met": 2.0, "not active": 3.0, "not evaluated": 4.0}
        return sorted(self.constraints_in_order, key=lambda one: order.get(one.standing, -abs(one.value)))

    def headline(self) -> str:
        best = self.state.counts.best
        value = "none" if self.fval is None else figure(self.fval, 12)
        if self.config.problem.several_objectives and (
            values := objective_values(self.config.problem, self.state.counts)
        ):
            value = front.named(self.config.problem, values)
            if self.state.counts.front:
                return value
        if best and not best.feasible:
            return f"{value} (infeasible: violation {figure(best.violation, 3)})"
        if (
            self.fval is not None
            and (confirmed := self.state.closing and self.state.closing.noise)
            and confirmed.stdevs[0]
        ):
            value = with_error(self.fval, float(confirmed.stderrs[0]))
        problem = self.config.problem
        words = [*map(label, problem.minimize + problem.maximize), *["maximized"] * (problem.direction == "maximize")]
        return f"{value} ({', '.join(words)})" if best and words else value

    def _gain_in_words(self) -> str:
        """Over the design that the variables' `start` gives."""
        start, best = self.state.counts.start, self.state.counts.best
        if start is None or best is None:
            return ""
        if not math.isfinite(start.f):
            return "failed or gave no number" if math.isinf(start.violation) or start.violation <= 0 else "infeasible"
        if self.config.problem.several_objectives:
            found = self.state.counts.front
            return front.gain_on_start(found, self.config.problem) if found and start.feasible else "infeasible"
        value = figure(self.config.problem.sign * start.f, 8)
        if not start.feasible:
            return f"{value}, but infeasible (violation {figure(start.violation, 3)})"
        if (gain := start.f - best.f) <= 0:
            return f"{value}; nothing better was found"
        share = f" ({figure(100 * gain / abs(start.f), 3)}%)" if start.f else ""
        return f"{value}; improved by {figure(gain, 6)}{share}"

    def facts(self) -> dict[str, str]:
        """The lines that the summary and the report share."""
        state, options, counts = self.state, self.config.options, self.state.counts
        failed = "; none failed" if state.finished else ""  # a failure that stops the run is not counted
        if counts.failures:
            failed = f"; {counts.failures} failed or gave no number"
        facts = {
            "Hypervolume": front.hypervolume(counts.front, self.config.problem) if counts.front else "",
            "Start": self._gain_in_words(),
            "Bounds": self._bounds_in_words(),
            "Constraints": self._constraints_in_words(),
            "Noise": noise_in_words(state, [one.name for one in self.constraints_in_order]),
            "Fit": fit_in_words(self.fit, self.space, self.names, finished=state.finished) if self.fit else "",
            "Stopped": Result(self.config, state, None).message if state.finished else "",
            "Evaluations": f"{counts.funccount} in {counted(max(state.generation, 0), 'generation')}{failed}",
            "Reused": f"{counted(counts.reused, 'evaluation')}, at no cost" if counts.reused else "",
            "Time": duration(state.seconds),
            "Workers": self.workers_in_words(),
            "Seed": f"{options.seed} (algorithm {options.algorithm})",
        }
        return {name: text for name, text in facts.items() if text}

    def workers_in_words(self) -> str:
        workers = self.state.workers
        if not (workers and workers.count > 1 and workers.offered_seconds):
            return ""
        way = ", asynchronous" if self.config.options.asynchronous else ""
        return f"{workers.count:,}, busy {workers.share:.0%} of the time{way}"

    def _bounds_in_words(self) -> str:
        active = [f"{label(self.names[index])} ({side})" for index, side in self.on_bounds.items()]
        return f"active: {listing(active, 5)}" if active else "none active" if self.values else ""

    def _constraints_in_words(self) -> str:
        def named(standing: str) -> list[Constraint]:
            return [one for one in self.constraints if one.standing == standing and not one.limit]

        def shown(one: Constraint) -> str:
            return f"{one.name} by {figure(abs(one.value), 3)}" if one.standing == "violated" else one.name

        parts = {"violated": "violated", "active": "active", "equalities met": "met", "not active": "not active"}
        found = {title: [shown(one) for one in named(standing)] for title, standing in parts.items()}
        return "; ".join(f"{title}: {listing(names)}" for title, names in found.items() if names)

    def limit_lines(self) -> list[str]:
        """Each limit on an output, with its value."""
        return [f"{one}: {one.standing}" for one in self.constraints if one.limit]
