"""The files of history.csv and evaluations.csv.

A checkpoint records the length and the checksum of each. A resume cuts off what lies beyond, and a table that
someone else has changed is written anew from the archive.
"""

import math
import os
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple
from zlib import crc32

import orjson

from psocli.arrays import Floats
from psocli.store import files

HISTORY = "history.csv"
EVALUATIONS = "evaluations.csv"
FRONT = "front.csv"
_QUOTED = re.compile('[,"\r\n]')


class HistoryRow(NamedTuple):
    """A generation, in the user's sign. NaN stands for no value."""

    generation: int
    phase: str
    funccount: int
    best: float
    mean: float
    maxconstraint: float
    seconds: float
    front: int | None = None  # its size, with several objectives; there is then no `best` and no `mean`
    hypervolume: float = math.nan


HISTORY_COLUMNS = HistoryRow._fields[:7]  # those that every run has


def history_header(*, fronts: bool) -> str:
    return ",".join(HISTORY_COLUMNS) + ",front,hypervolume" * fronts + "\n"


class Log:
    def __init__(self, path: Path, length: int, checksum: int) -> None:
        self.path, self.length, self.checksum = path, length, checksum
        self._file = files.open_for_writing(path)
        self._provisional = 0  # bytes beyond `length`

    def cut(self) -> None:
        if os.fstat(self._file).st_size != self.length:
            os.ftruncate(self._file, self.length)
        self._provisional = 0

    def append(self, text: str) -> None:
        if self._provisional:
            self.cut()
        data = text.encode(errors="replace")
        files.write_at(self._file, (data,), len(data), self.length)
        self.length, self.checksum = self.length + len(data), crc32(data, self.checksum)

    def show(self, text: str) -> None:
        """Rows that stand at the end until the next ones take their place."""
        data = text.encode(errors="replace")
        shrinks, self._provisional = len(data) < self._provisional, len(data)
        files.write_at(self._file, (data,), len(data), self.length)
        if shrinks:
            os.ftruncate(self._file, self.length + len(data))

    def rewrite(self, texts: Iterable[str]) -> None:
        """At one stroke, unless there is nothing to lose."""
        if not self.length and not os.fstat(self._file).st_size and self.in_place():
            for text in texts:
                self.append(text)
            return
        length = checksum = 0

        def encoded() -> Iterator[bytes]:
            nonlocal length, checksum
            for text in texts:
                yield (data := text.encode(errors="replace"))
                length, checksum = length + len(data), crc32(data, checksum)

        files.replace_with(self.path, encoded())
        former, self._file = self._file, files.open_for_writing(self.path)
        self.length, self.checksum, self._provisional = length, checksum, 0
        os.close(former)

    def in_place(self) -> bool:
        """Whether the path still leads to our file, and that has our length."""
        try:
            found = self.path.stat()
        except FileNotFoundError:
            return False
        return os.path.samestat(found, os.fstat(self._file)) and found.st_size == self.length + self._provisional

    def intact(self) -> bool:
        """Whether the file begins with what we wrote."""
        offset = checksum = 0
        while offset < self.length and (data := os.pread(self._file, min(1 << 20, self.length - offset), offset)):
            offset, checksum = offset + len(data), crc32(data, checksum)
        return (offset, checksum) == (self.length, self.checksum)

    def begins_with(self, text: str) -> bool:
        data = text.encode(errors="replace")
        return os.pread(self._file, len(data), 0) == data

    def sync(self) -> None:
        files.sync(self._file)

    def close(self) -> None:
        os.close(self._file)


def as_text(value: Any) -> Any:
    """A leading apostrophe keeps a spreadsheet from taking text for a formula."""
    risky = isinstance(value, str) and (value.lstrip().startswith(("=", "+", "-", "@")) or value[:1] in ("\t", "\r"))
    return f"'{value}" if risky else value


def from_text(cell: str) -> str:
    """The reverse."""
    return cell[1:] if cell and as_text(cell[1:]) == cell else cell


def cell(value: Any) -> str:
    if not isinstance(value, str):
        return "" if value is None else repr(value)
    text = as_text(value).replace("\0", r"\x00")
    return '"' + text.replace('"', '""') + '"' if _QUOTED.search(text) else text


def number(value: float) -> str:
    return repr(value) if math.isfinite(value) else ""


def number_rows(rows: Floats) -> list[str]:
    """Each row as `repr` would write its cells. orjson is ten times as fast, and agrees where there is no exponent."""
    texts = orjson.dumps(rows.tolist())[2:-2].decode().split("],[")
    return [
        ",".join(map(repr, rows[row].tolist())) if "e" in text or "0.0000" in text or "null" in text else text
        for row, text in enumerate(texts[: len(rows)])
    ]


def history_line(row: HistoryRow, *, fronts: bool) -> str:
    further = f",{cell(row.front)},{number(row.hypervolume)}" if fronts else ""
    return (
        f"{row.generation},{row.phase},{row.funccount},{number(row.best)},{number(row.mean)},"
        f"{number(row.maxconstraint)},{row.seconds:.6f}{further}\n"
    )
