"""history.csv and evaluations.csv.

A checkpoint records how long each file is. A resume cuts off what lies beyond, and writes it again.
"""

import csv
import io
import math
import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

from psocli.config.settings.problem import Problem
from psocli.evaluation.records import Evaluations
from psocli.store import files

HISTORY = "history.csv"
EVALUATIONS = "evaluations.csv"
RESULT_COLUMNS = ("f", "maxconstraint", "status", "seconds", "reason")


class HistoryRow(NamedTuple):
    """A generation, in the user's sign. NaN stands for no value."""

    generation: int
    phase: str
    funccount: int
    best: float
    mean: float
    maxconstraint: float
    seconds: float


class Log:
    def __init__(self, path: Path, length: int, header: Iterable[str]) -> None:
        self._file = files.open_for_writing(path)
        self.length = length
        if length and os.pread(self._file, 1, length - 1) != b"\n":  # it was edited: go on from its last whole line
            self.length = path.read_bytes().rfind(b"\n") + 1
        os.ftruncate(self._file, self.length)
        if not self.length:
            self.append(_csv([map(as_text, header)]))

    def append(self, text: str) -> None:
        data = text.encode(errors="replace")
        files.write_at(self._file, (data,), len(data), self.length)
        self.length += len(data)

    def sync(self) -> None:
        files.sync(self._file)

    def close(self) -> None:
        os.close(self._file)


def _csv(rows: Iterable[Iterable[Any]]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(rows)
    return text.getvalue()


def as_text(value: Any) -> Any:
    """A leading apostrophe keeps a spreadsheet from taking text for a formula."""
    risky = isinstance(value, str) and (value.lstrip().startswith(("=", "+", "-", "@")) or value[:1] in ("\t", "\r"))
    return f"'{value}" if risky else value


def _cell(value: float) -> str:
    return repr(value) if math.isfinite(value) else ""


def history_line(row: HistoryRow) -> str:
    return (
        f"{row.generation},{row.phase},{row.funccount},{_cell(row.best)},{_cell(row.mean)},"
        f"{_cell(row.maxconstraint)},{row.seconds:.6f}\n"
    )


def evaluations_header(problem: Problem) -> list[str]:
    """A variable that is named like one of our columns gets the prefix `x.`."""
    names = [f"x.{name}" if name in ("id", *RESULT_COLUMNS) else name for name in problem.names]
    return ["id", *names, *RESULT_COLUMNS]


def evaluation_lines(new: Evaluations, problem: Problem) -> str:
    batch = new.batch
    lines = []
    for row, violation in zip(new.rows.tolist(), new.violations[new.rows].tolist(), strict=True):
        x, f, error = problem.cells(batch.x[row]), float(new.f[row]), batch.errors.get(row, "")
        status = "failed" if error else "ok" if math.isfinite(f) else "nonfinite"
        lines.append(
            [
                batch.ids[row],
                *(map(as_text, x) if problem.variables else x),
                "" if error else f,
                _cell(violation) if status == "ok" else "",  # a bare NaN may have stood for the constraints too
                status,
                f"{batch.seconds[row]:.6f}",
                as_text(error.partition("\n")[0]),
            ]
        )
    return _csv(lines)
