"""Evaluated points from a CSV file, for `reuse`: the variables' columns, and those of the results."""

import math
import re
from pathlib import Path
from typing import Any, NamedTuple

from psocli.config.formats.csv_columns import RESULT_COLUMNS, RETURNED, is_constraint
from psocli.config.formats.csv_numbers import Notation
from psocli.config.formats.csv_points import UNIT, Row, Sheet, read_sheet
from psocli.config.settings.problem import Problem
from psocli.config.validation.spelling import fold, listing

_NO_VALUE = re.compile(r"|-+|\u2014|[-+]?nan|n/?a|null|none|failed|error|#\S+", re.IGNORECASE)
_TRUTH = {"true": True, "false": False}


class Result(NamedTuple):
    line: int
    x: list[Any]
    f: float
    c: list[float]
    ceq: list[float]
    outputs: dict[str, Any]
    violation: float | None  # the largest, if the table has that and no single constraints
    error: str


class Results(NamedTuple):
    rows: list[Result]
    c_names: tuple[str, ...]
    ceq_names: tuple[str, ...]


def read_results(path: Path, problem: Problem, needed: tuple[str, ...]) -> Results:
    """`needed` are the results that must have a column."""
    sheet = read_sheet(path, problem)
    delimiter, header, columns, body = sheet.table([*problem.names, *needed])
    assert header
    layout = _Layout(sheet, header, columns, needed)
    used = [*columns, *layout.numeric]
    notation = Notation((cell for row in body for cell in _cells(row, used)), delimiter)
    if not notation.decimal:
        notation = Notation((cell for row in body for cell in row.cells), delimiter)
    rows = [layout.result(row, notation) for row in body if row.cells != header.cells]  # tables joined end to end
    return Results(rows, *(tuple(name for name, _ in layout.constraints[kind]) for kind in ("c", "ceq")))


def _cells(row: Row, columns: list[int]) -> list[str]:
    return [row.cells[column] if column < len(row.cells) else "" for column in columns]


class _Layout:
    def __init__(self, sheet: Sheet, header: Row, variables: list[int], needed: tuple[str, ...]) -> None:
        self._sheet, self._header, self._variables = sheet, header, variables
        free = {i: cell.removeprefix("'") for i, cell in enumerate(header.cells) if cell and i not in variables}
        self._needed = {name: self._find(name, free) for name in needed}
        free = {column: name for column, name in free.items() if column not in self._needed.values()}
        self._own = {name: column for column, name in free.items() if name in ("id", *RESULT_COLUMNS)}
        returned = [(match, column) for column, name in free.items() if (match := RETURNED.fullmatch(name))]
        returned.sort(key=lambda found: (int(found[0][2] or 0), (found[0][3] or "").partition("[")[0]))
        self.constraints = {
            kind: [(match[3] or "", column) for match, column in returned if match[1] == kind] for kind in ("c", "ceq")
        }
        self._largest = None if any(map(is_constraint, free.values())) else self._own.get("maxconstraint")
        self._outputs = {
            name.removeprefix("output."): column
            for column, name in free.items()
            if name not in self._own and (name.startswith("output.") or not is_constraint(name))
        }
        self.numeric = [*self._needed.values(), *(column for _, column in returned)]

    def _find(self, name: str, free: dict[int, str]) -> int:
        for spelled in (f"output.{name}", name, None):
            found = [
                column
                for column, cell in free.items()
                if (cell == spelled if spelled else fold(UNIT.sub("", cell[:200])) == fold(name))
            ]
            if len(found) > 1:
                raise self._sheet.refuse(self._header, f"the header has two columns for {name}. Keep one.")
            if found:
                return found[0]
        others = f"Besides the variables it has {listing(list(free.values()))}." if free else "It has only variables."
        raise self._sheet.refuse(
            self._header, f"the header has no column {name}. {others} Name the results' column so."
        )

    def result(self, row: Row, notation: Notation) -> Result:
        sheet = self._sheet
        sheet.check_shape(row, self._variables, len(self._header.cells))
        row = Row(row.line, row.cells + [""] * (len(self._header.cells) - len(row.cells)))
        x = [sheet.value(row, index, row.cells[column], notation) for index, column in enumerate(self._variables)]
        outputs = {name: _loose(row.cells[at], notation) for name, at in self._outputs.items() if row.cells[at]}
        outputs |= {name: self._number(row, column, notation) for name, column in self._needed.items()}
        c, ceq = ([self._number(row, at, notation) for _, at in self.constraints[kind]] for kind in ("c", "ceq"))
        violation = None if self._largest is None else self._number(row, self._largest, notation)
        status, reason = (row.cells[self._own[name]] if name in self._own else "" for name in ("status", "reason"))
        error = (reason or "failed") if fold(status) == "failed" else ""
        return Result(row.line, x, float(outputs.pop("f", math.nan)), c, ceq, outputs, violation, error)

    def _number(self, row: Row, column: int, notation: Notation) -> float:
        cell, name = row.cells[column], self._header.cells[column]
        try:
            number = notation.read(cell)
        except ValueError as error:
            raise self._sheet.refuse(row, f"{name} = {error}") from None
        if number is None and not (_NO_VALUE.fullmatch(cell) or cell.lower() in _TRUTH):
            raise self._sheet.refuse(row, f"{name} = {cell!r:.60} is not a number. Correct the cell, or empty it.")
        return _TRUTH.get(cell.lower(), math.nan) if number is None else number


def _loose(cell: str, notation: Notation) -> Any:
    """An output that nothing is decided by. What is not plainly a number stays text."""
    try:
        number = notation.read(cell)
    except ValueError:
        number = None
    if number is None:
        return _TRUTH.get(cell.lower(), cell.removeprefix("'"))
    return int(number) if cell.lstrip("-").isdigit() and abs(number) < 2**53 else number
