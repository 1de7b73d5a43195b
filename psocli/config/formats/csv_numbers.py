"""Numbers as a spreadsheet writes them, with decimal commas and thousands separators."""

import re
from collections.abc import Iterable

from psocli.config.validation.kinds import read_number

_SIGN = r"[-+\u2212\u2013]?"
_EITHER = re.compile(rf"{_SIGN}[1-9]\d{{0,2}}([.,])\d{{3}}")  # 1.234 and 1,234 have two readings
_GROUPED = re.compile(rf"{_SIGN}[1-9]\d{{0,2}}([.,\s'\u2019])\d{{3}}(?:\1\d{{3}})*+(?:(?!\1)([.,])\d+)?")
_OTHER = {".": ",", ",": "."}


def is_numeral(cell: str) -> bool:
    return read_number(cell.replace(",", ".")) is not None or bool(_GROUPED.fullmatch(cell))


class Notation:
    """How one file writes its numbers, judged by the cells that have only one reading."""

    def __init__(self, cells: Iterable[str], delimiter: str) -> None:
        self.decimal: dict[str, str] = {}  # each decimal mark in use, and a cell that shows it
        self.grouping: set[str] = set()
        for cell in cells:
            if _EITHER.fullmatch(cell):
                continue
            if grouped := _GROUPED.fullmatch(cell):
                self.grouping.add(grouped[1])
                mark = grouped[2] or _OTHER.get(grouped[1])
            else:
                mark = "," if "," in cell else "." if "." in cell else None
            if mark and mark not in self.decimal and is_numeral(cell):
                self.decimal[mark] = cell
        # Semicolons come from lands of the decimal comma, so there a point proves nothing.
        self._marks = set(self.decimal) or ({"."} if delimiter != ";" else set())

    def read(self, cell: str) -> float | None:
        """The number in `cell`, if any. Raises `ValueError` if there are two readings."""
        if either := _EITHER.fullmatch(cell):
            mark = either[1]
            if self._marks != {mark}:
                if mark in self.grouping and mark not in self._marks:
                    return read_number(cell.replace(mark, ""))
                readings = f"{cell.replace(mark, '.')}0 or {cell.replace(mark, '')}"
                raise ValueError(f"{cell} is ambiguous: it may mean {readings}. Write it as one of these.")
        elif grouped := _GROUPED.fullmatch(cell):
            cell = cell.replace(grouped[1], "")
        return read_number(cell.replace(",", "."))
