"""front.csv: the front as of the last checkpoint, or of the last preview."""

from pathlib import Path
from typing import Any

from psocli.config.formats.csv_columns import distinct, is_constraint, variable_columns
from psocli.config.settings.problem import Problem
from psocli.engine.core.front import Front
from psocli.store import files
from psocli.store.logs import FRONT, cell

WRITE_SECONDS = 1.0


def objectives(front: Front, problem: Problem) -> list[dict[str, float]]:
    """Of each point, by name and in the user's signs."""
    return [
        dict(zip(problem.objectives, row, strict=True)) for row in (front.objectives * problem.signs + 0.0).tolist()
    ]


def text(front: Front | None, problem: Problem) -> str:
    """The objectives come before the other outputs. A reused point has no id."""
    results: list[dict[str, Any]] = []
    if front:
        results = [outputs | own for own, outputs in zip(objectives(front, problem), front.outputs, strict=True)]
    names = dict.fromkeys([*problem.objectives, *(name for row in results for name in row)])
    fixed = ["id", *variable_columns(problem.names)]
    rows: list[list[Any]] = [[*fixed, *distinct(names, set(fixed), "output.", filter(is_constraint, names))]]
    for id, x, row in zip(front.ids.tolist(), front.x, results, strict=True) if front else ():
        rows.append(
            [id or None, *problem.cells(x), *(one if (one := row.get(name)) == one else None for name in names)]
        )
    return "".join(",".join(map(cell, row)) + "\n" for row in rows)


def write(folder: Path, front: Front | None, problem: Problem) -> None:
    """Unless the file says the same already."""
    path, content = folder / FRONT, text(front, problem).encode(errors="replace")
    if not path.is_file() or path.read_bytes() != content:
        files.replace(path, content)


class FrontTable:
    """A fast run has a new front in every generation, so the file follows within about a second."""

    def __init__(self, folder: Path, problem: Problem, front: Front | None) -> None:
        self._folder, self._problem, self._pace = folder, problem, files.Pace(WRITE_SECONDS)
        self._front = self._written = front
        write(folder, front, problem)

    def show(self, front: Front | None, *, last: bool = False) -> None:
        self._front = front
        if last:
            self._write()
        elif self._pace.due():
            self.flush()

    def flush(self) -> None:
        if self._front is not self._written:
            self._write()

    def _write(self) -> None:
        write(self._folder, self._front, self._problem)
        self._written = self._front
