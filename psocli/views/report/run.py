"""All that a section of the report may read. Each part is read when it is first asked for, and once."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from psocli.config.load import Config
from psocli.engine.core.round_state import is_noisy
from psocli.store.state import RunState
from psocli.views.charts.series import History
from psocli.views.formatting import digits_for, figure, label
from psocli.views.report.evaluations import Evaluations
from psocli.views.report.slicing import Analysis, analyse
from psocli.views.results.solution import Solution


@dataclass(frozen=True)
class Run:
    folder: Path
    status: str
    config: Config
    state: RunState

    @cached_property
    def solution(self) -> Solution:
        return Solution(self.config, self.state, self.folder)

    @cached_property
    def history(self) -> History:
        return History.read(self.folder, self.config, self.state.generation)

    @cached_property
    def evaluations(self) -> Evaluations:
        return Evaluations.read(self.folder, self.solution)

    @cached_property
    def analysis(self) -> Analysis | None:
        """None if there is no one best value, no evaluation or no variable to study."""
        if self.config.problem.several_objectives:
            return None
        if self.solution.fval is None or not self.solution.space.n_free or not len(self.evaluations):
            return None
        return analyse(self.solution, self.evaluations, self.noise)

    @property
    def noise(self) -> float | None:
        """The standard deviation of one evaluation's value: None without noise, and 0 until it has been measured."""
        if confirmed := self.state.closing and self.state.closing.noise:
            return float(confirmed.stdevs[0])
        return 0.0 if is_noisy(self.state.search.method.schedule, self.config.options) else None

    def shown(self, index: int, value: Any, digits: int = 10) -> str:
        """A value of that variable, with more digits where its range is narrow for its size."""
        if not isinstance(value, float):
            return label(str(value), 60)
        lower, upper = self.solution.bounds
        return figure(value, digits_for(abs(value), upper[index] - lower[index], digits, 15))
