"""Start points from a CSV file, as a script or a spreadsheet saves it."""

import csv
import io
import re
from pathlib import Path
from typing import Any

from psocli.config.fields import NUMBER, fold
from psocli.config.problem import Problem
from psocli.config.text import read_text
from psocli.errors import ConfigError

MAX_CELLS = 500_000


def read_table(path: Path, problem: Problem) -> list[dict[str, Any]]:
    """The rows of `path`, each by variable name. Cells that hold numbers are numbers."""
    text = read_text(path)
    for delimiter in ";\t," if problem.size > 1 else ";\t":
        if delimiter in text.strip().rsplit("\n", 1)[-1]:
            break
    else:
        delimiter = "," if problem.size > 1 else ";"
    try:
        reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
        rows = [(reader.line_num, [cell.strip() for cell in row]) for row in reader if "".join(row).strip()]
    except csv.Error as error:
        raise ConfigError(f"{path} is not valid CSV: {error}.") from None
    if len(rows) * problem.size > MAX_CELLS:
        raise ConfigError(f"{path} is above the limit of {MAX_CELLS:,} values. Keep fewer rows.")
    words = {str(item) for variable in problem.variables.values() for item in variable.choices or ()}
    first = next((i for i, (_, row) in enumerate(rows) if any(_is_value(c, words) for c in row)), None)
    if first is None:
        raise ConfigError(f"{path} holds no rows of numbers separated by commas, semicolons or tabs.")
    header = [fold(cell) for cell in rows[first - 1][1]] if first else []
    named = all(fold(name) in header for name in problem.names)
    columns = [header.index(fold(name)) for name in problem.names] if named else range(problem.size)
    points = []
    for line, row in rows[first:]:
        if len(row) <= max(columns) or (not named and any(row[problem.size :])):
            raise ConfigError(f"{path}:{line}: has {len(row)} cells for {problem.size} variables.")
        cells = [row[column] for column in columns]
        for cell in cells:
            if not _is_value(cell, words):
                raise ConfigError(f"{path}:{line}: {cell!r} is not a number. Correct the cell.")
        values = [cell if cell in words else float(cell.replace(",", ".")) for cell in cells]
        points.append(dict(zip(problem.names, values, strict=True)))
    return points


def _is_value(cell: str, words: set[str]) -> bool:
    return cell in words or bool(NUMBER.fullmatch(re.sub(",", ".", cell, count=1)))
