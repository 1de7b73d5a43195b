"""The failed evaluations of evaluations.csv, grouped by their reason."""

import csv
import itertools
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from psocli.store.logs import EVALUATIONS, RESULT_COLUMNS, as_text

MAX_READ = 100_000  # failures; later ones are only counted
_NUMBER = re.compile(r"(?<!\w)-?\d[\d.]*(?:e[-+]?\d+)?")


@dataclass
class Failure:
    """The first of `count` failures whose reasons differ in nothing but the numbers that they quote."""

    reason: str
    id: int
    x: list[str]
    count: int = 0


def read_failures(folder: Path, nvars: int, funccount: int) -> list[Failure]:
    """Those among the first `funccount` evaluations, the commonest first."""
    groups: dict[str, Failure] = {}
    for id, x, cells in itertools.islice(_failed_rows(folder, nvars), MAX_READ):
        if id <= funccount:
            reason = _plain(cells["reason"]) or f"The value was {cells['f']}."
            kind = _NUMBER.sub("0", reason)
            if kind not in groups:
                groups[kind] = Failure(reason, id, [_plain(cell) for cell in x])
            groups[kind].count += 1
    return sorted(groups.values(), key=lambda group: -group.count)


def _failed_rows(folder: Path, nvars: int) -> Iterator[tuple[int, list[str], dict[str, str]]]:
    with suppress(FileNotFoundError), (folder / EVALUATIONS).open(encoding="utf-8", errors="replace") as file:
        for line in file:
            if line.endswith("\n") and (",failed," in line or ",nonfinite," in line):  # far quicker than parsing all
                with suppress(csv.Error, ValueError):
                    id, *cells = next(csv.reader([line]))
                    results = dict(zip(RESULT_COLUMNS, cells[nvars:], strict=True))
                    if results["status"] != "ok":
                        yield int(id), cells[:nvars], results


def _plain(cell: str) -> str:
    """Without the apostrophe that was put there for spreadsheets."""
    return cell[1:] if cell and as_text(cell[1:]) == cell else cell
