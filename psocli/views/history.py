"""history.csv as columns, and the few rows of it that a picture needs."""

import bisect
import itertools
import math
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from psocli.config.load import Config
from psocli.engine.ranking import Floats, Indices, Mask
from psocli.store.logs import HISTORY, Row

COLUMNS = 600  # of a picture; finer detail cannot be seen
MAX_PHASES = 8
BLOCK = 1 << 20  # bytes parsed at a time
_ROW = np.dtype(list(zip(Row._fields, ("u8", "S16", "u8", "f8", "f8", "f8", "f4"), strict=True)))


class Moment(NamedTuple):
    funccount: float
    best: float
    maxconstraint: float


def row_at(folder: Path, funccount: float) -> Moment | None:
    """The last generation within that many evaluations, or else the first. The file may be huge, so it is bisected."""
    with suppress(OSError), (folder / HISTORY).open("rb") as file:

        def after(offset: int) -> Moment:
            file.seek(offset)
            file.readline()
            try:
                _, _, count, best, _, violation, _ = file.readline().split(b",")
                return Moment(int(count), float(best or "nan"), float(violation or "nan"))
            except ValueError:
                return Moment(math.inf, math.nan, math.nan)

        offsets = range((folder / HISTORY).stat().st_size)
        beyond = bisect.bisect(offsets, funccount, key=lambda offset: after(offset).funccount)
        found = after(max(beyond - 1, 0))
        return found if found.funccount < math.inf else None
    return None


def _read_rows(folder: Path) -> np.ndarray:
    """The whole rows of a file that may be growing. NumPy parses a million several times faster than Python."""
    blocks = [np.empty(0, _ROW)]
    with suppress(FileNotFoundError), (folder / HISTORY).open("rb") as file:
        file.readline()
        while block := file.read(BLOCK) + file.readline():
            lines = block.replace(b",,", b",nan,").replace(b",,", b",nan,").split(b"\n")[:-1]
            blocks += _parsed(lines)
    return np.concatenate(blocks)


def _parsed(lines: list[bytes]) -> list[np.ndarray]:
    """Damaged lines are found by halving, and left out."""
    if not any(map(bytes.strip, lines)):
        return []
    try:
        return [np.loadtxt(lines, _ROW, comments=None, delimiter=",", ndmin=1, encoding="latin-1")]
    except ValueError:
        half = len(lines) // 2
        return [*_parsed(lines[:half]), *_parsed(lines[half:])] if half else []


@dataclass(frozen=True)
class History:
    unit: str  # what `x` counts
    x: Floats
    best: Floats
    mean: Floats
    violation: Floats
    phase: Indices  # into `phases`
    phases: list[str]
    goal: str
    tolerance: float

    @classmethod
    def read(cls, folder: Path, config: Config, last: int) -> "History":
        """Up to generation `last`, as a running search may be ahead of the checkpoint that was read."""
        rows = _read_rows(folder)
        rows = rows[rows["generation"] <= last]
        # The papers count generations. Those of our own methods differ too much in cost for that.
        by_cost = config.options.algorithm in ("auto", "swarm") and rows["funccount"].any()
        unit, x = ("Evaluations", rows["funccount"]) if by_cost else ("Generation", rows["generation"])
        best, mean, violation = (np.where(np.isfinite(rows[name]), rows[name], np.nan) for name in Row._fields[3:6])
        starts = np.flatnonzero(np.append(True, rows["phase"][1:] != rows["phase"][:-1]))[: len(rows)]
        codes: dict[bytes, int] = {}
        stretches = [codes.setdefault(name, len(codes)) for name in rows["phase"][starts].tolist()]
        phase = np.repeat(np.array(stretches, int), np.diff(starts, append=len(rows)))
        phases = [name.decode(errors="replace") for name in codes]
        goal, tolerance = config.problem.goal, config.options.tol_con
        return cls(unit, np.maximum.accumulate(x, dtype=float), best, mean, violation, phase, phases, goal, tolerance)

    @property
    def feasible(self) -> Mask:
        return self.violation <= self.tolerance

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
