"""history.csv as columns, and the few rows of it that a picture needs."""

import itertools
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from psocli.arrays import Floats, Indices, Mask
from psocli.config.load import Config
from psocli.engine.core import ranking
from psocli.store.history import read_columns
from psocli.store.logs import HistoryRow

COLUMNS = 600  # of a picture; finer detail cannot be seen
MAX_PHASES = 8


@dataclass(frozen=True)
class History:
    unit: str  # what `x` counts
    x: Floats
    best: Floats
    mean: Floats
    violation: Floats
    phase: Indices  # into `phases`
    phases: list[str]
    title: str  # of `best`
    tolerance: float
    funccount: Floats
    seconds: Floats

    @classmethod
    def read(cls, folder: Path, config: Config, last: int) -> "History":
        """Up to generation `last`, as a running search may be ahead of the checkpoint that was read."""
        rows = read_columns(folder)
        rows = rows[rows["generation"] <= last]
        # The papers count generations. Those of our own methods differ too much in cost for that.
        by_cost = config.options.in_rounds and rows["funccount"].any()
        unit, x = ("Evaluations", rows["funccount"]) if by_cost else ("Generation", rows["generation"])
        best, mean, violation = (
            np.where(np.isfinite(rows[name]), rows[name], np.nan) for name in HistoryRow._fields[3:6]
        )
        starts = np.flatnonzero(np.append(True, rows["phase"][1:] != rows["phase"][:-1]))[: len(rows)]
        codes: dict[bytes, int] = {}
        stretches = [codes.setdefault(name, len(codes)) for name in rows["phase"][starts].tolist()]
        phase = np.repeat(np.array(stretches, int), np.diff(starts, append=len(rows)))
        phases = [name.decode(errors="replace") for name in codes]
        problem, tolerance = config.problem, config.options.tol_con
        title = "Hypervolume" if problem.several_objectives else f"Value ({problem.direction})"
        x, funccount, seconds = (np.maximum.accumulate(a, dtype=float) for a in (x, rows["funccount"], rows["seconds"]))
        return cls(unit, x, best, mean, violation, phase, phases, title, tolerance, funccount, seconds)

    def x_of(self, ids: Indices) -> Floats:
        """Where evaluations lie along `x`."""
        if self.unit == "Evaluations":
            return ids.astype(float)
        return self.x[np.searchsorted(self.funccount, ids).clip(0, len(self.x) - 1)]

    @property
    def feasible(self) -> Mask:
        return ranking.tolerated(self.violation, self.tolerance)

    @property
    def violated(self) -> bool:
        return bool((self.violation > 0).any())

    @property
    def extent(self) -> tuple[float, float]:
        start = 0.0 if self.unit == "Evaluations" else float(self.x[0])
        return start, max(float(self.x[-1]), start + 1)

    def gaps(self) -> Floats:
        """How far each feasible best lies from the last one."""
        with np.errstate(over="ignore"):
            gaps = np.abs(self.best - self.best[-1:])
        return np.where(self.feasible & np.isfinite(gaps), gaps, np.nan)

    def _column(self, x: Floats) -> Indices:
        start, end = self.extent
        return np.minimum((x - start) / (end - start) * COLUMNS, COLUMNS - 1).astype(int)

    def outline(self, y: Floats) -> Indices:
        """The rows that draw like all of `y`: in each column the first, the lowest, the highest and the last."""
        if len(y) <= 2 * COLUMNS:
            return np.arange(len(y))
        edges = [0, *(np.flatnonzero(np.diff(self._column(self.x))) + 1), len(y)]
        rows = []
        for start, end in itertools.pairwise(edges):
            known = start + np.flatnonzero(np.isfinite(y[start:end]))
            rows += [known[at] for at in (0, y[known].argmin(), y[known].argmax(), -1)] if len(known) else [start]
        return np.unique(rows)

    def phase_spans(self) -> dict[str, list[tuple[float, float]]]:
        """For each phase, the start and width of its stretches. However short, one fills a column."""
        start, end = self.extent
        width = (end - start) / COLUMNS
        first, last = self._column(np.append(start, self.x[:-1])), self._column(self.x)
        last = np.maximum(first, last - (self.x < end))  # the column in which a row ends goes to the next
        names = self.phases if len(self.phases) <= MAX_PHASES else [*self.phases[: MAX_PHASES - 1], "others"]
        lanes = np.minimum(self.phase, len(names) - 1)
        spans = {}
        for lane, name in enumerate(names):
            begun, ended = (np.bincount(at[lanes == lane], minlength=COLUMNS + 1) for at in (first, last + 1))
            edges = np.flatnonzero(np.diff(np.cumsum(begun - ended) > 0, prepend=False)).reshape(-1, 2)
            spans[name] = [(start + left * width, (right - left) * width) for left, right in edges.tolist()]
        return spans
