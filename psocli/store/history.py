"""Reading history.csv: row by row, as columns, or one row by bisection."""

import bisect
import math
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np

from psocli.store.logs import HISTORY, HISTORY_COLUMNS, HistoryRow

BLOCK = 1 << 20  # bytes parsed at a time
_ROW = np.dtype(list(zip(HISTORY_COLUMNS, ("u8", "S16", "u8", "f8", "f8", "f8", "f4"), strict=True)))


class HistoryPoint(NamedTuple):
    funccount: float
    best: float  # of a front, the hypervolume
    maxconstraint: float


def row_at(folder: Path, funccount: float) -> HistoryPoint | None:
    """The last generation within that many evaluations, or else the first. The file may be huge, so it is bisected."""
    with suppress(OSError), (folder / HISTORY).open("rb") as file:

        def after(offset: int) -> HistoryPoint:
            file.seek(offset)
            file.readline()
            try:
                _, _, count, best, _, violation, _, *further = file.readline().split(b",")
                best = further[-1].strip() if further else best
                return HistoryPoint(int(count), float(best or "nan"), float(violation or "nan"))
            except ValueError:
                return HistoryPoint(math.inf, math.nan, math.nan)

        offsets = range((folder / HISTORY).stat().st_size)
        beyond = bisect.bisect(offsets, funccount, key=lambda offset: after(offset).funccount)
        found = after(max(beyond - 1, 0))
        return found if found.funccount < math.inf else None
    return None


def read_columns(folder: Path) -> np.ndarray:
    """The whole rows of a file that may be growing. NumPy parses a million several times faster than Python.

    The hypervolume of a front takes the place of `best`.
    """
    blocks = [np.empty(0, _ROW)]
    with suppress(FileNotFoundError), (folder / HISTORY).open("rb") as file:
        columns = (0, 1, 2, 8, 4, 5, 6) if b"hypervolume" in file.readline() else None
        while block := file.read(BLOCK) + file.readline():
            lines = block.replace(b",,", b",nan,").replace(b",,", b",nan,").split(b"\n")[:-1]
            blocks += _parsed(lines, columns)
    return np.concatenate(blocks)


def _parsed(lines: list[bytes], columns: tuple[int, ...] | None) -> list[np.ndarray]:
    """Damaged lines are found by halving, and left out."""
    if not any(map(bytes.strip, lines)):
        return []
    try:
        return [np.loadtxt(lines, _ROW, comments=None, delimiter=",", usecols=columns, ndmin=1, encoding="latin-1")]
    except ValueError:
        half = len(lines) // 2
        return [*_parsed(lines[:half], columns), *_parsed(lines[half:], columns)] if half else []


def read_history(folder: Path) -> Iterator[HistoryRow]:
    """The whole rows of history.csv, which may be growing."""
    try:
        file = (folder / HISTORY).open(encoding="utf-8", errors="replace")
    except FileNotFoundError:
        return
    with file:
        for line in file:
            try:
                generation, phase, funccount, *values = line.split(",")
                best, mean, violation, seconds = (float(value or "nan") for value in values[:4])
                if line.endswith("\n"):
                    yield HistoryRow(int(generation), phase, int(funccount), best, mean, violation, seconds)
            except ValueError:
                continue
