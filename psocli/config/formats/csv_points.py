"""Start points from a CSV file, as a script or a spreadsheet saves it."""

import csv
import io
import itertools
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from psocli.config.formats.csv_columns import variable_columns
from psocli.config.formats.csv_numbers import Notation, is_numeral
from psocli.config.formats.text import read_text
from psocli.config.settings.problem import Problem
from psocli.config.validation.kinds import MAX_NUMBERS
from psocli.config.validation.spelling import fold, listing, nearest, normal
from psocli.errors import ConfigError

DELIMITERS = ";\t,| "  # in the order of preference; the space stands for any run of blanks
TOP_ROWS = 20  # in which the header and the first point are looked for
MAX_CELLS = 10 * MAX_NUMBERS  # with the columns that are not read

_INDEX = {"", "#", "id", "index", "no", "no.", "nr", "nr.", "row", "particle", "unnamed:0"}
_SUMMARY = {"total", "totals", "sum", "subtotal", "grandtotal", "mean", "average"}
_SPOILT = re.compile(r"[-+.]?\d\S*|#\S+[!?A]|(?i:nan|n/?a)")  # meant as a number, so its row is no title
UNIT = re.compile(r"\s*(\([^(]*\)|\[[^\[]*\])$")


class Row(NamedTuple):
    line: int
    cells: list[str]


def read_table(path: Path, problem: Problem) -> tuple[list[list[Any]], list[int], list[str]]:
    """The points in `path`, with a value for each variable in order; the line of each; and the header."""
    return read_sheet(path, problem).points()


def read_sheet(path: Path, problem: Problem) -> "Sheet":
    text = re.sub("[\u200b\ufeff]", "", read_text(path).content)
    if sum(map(text.count, ",;\t|\n ")) > MAX_CELLS:
        raise ConfigError(f"{path} is above the limit of {MAX_CELLS:,} cells. Keep fewer rows.")
    return Sheet(path, text, problem)


class Sheet:
    def __init__(self, path: Path, text: str, problem: Problem) -> None:
        self.path, self.text, self.problem = path, text, problem
        self.names, self.size = problem.names, problem.size
        self.prefixed = [re.sub("\r\n?", "\n", column) for column in variable_columns(self.names)]
        self.variables = list(problem.variables.values())
        self.words = {normal(str(item)) for variable in self.variables for item in variable.choices or ()}
        self.declared = re.match(r'"?sep=(.)"?[,; \t]*\n', text, re.IGNORECASE)  # Excel's way to name the delimiter
        if self.declared:
            self.text = text[self.declared.end() - 1 :]

    def refuse(self, row: Row, message: str) -> ConfigError:
        return ConfigError(f"{self.path}:{row.line}: {message}")

    def table(self, wanted: list[str] | None = None) -> tuple[str, Row | None, list[int], list[Row]]:
        """The delimiter, the header, the variables' columns and the rows. With `wanted`, a header must name those."""
        delimiter = self.declared[1] if self.declared else max(DELIMITERS, key=self.fit)
        most = MAX_NUMBERS // self.size
        rows = list(itertools.islice(self.rows(delimiter), most + TOP_ROWS + 1))
        if wanted and not any(self.columns(row.cells) is not None for row in rows[:TOP_ROWS]):
            top = max(rows[:TOP_ROWS], key=lambda row: sum(map(bool, self.matches(row.cells))), default=Row(1, []))
            missing = [name for name, places in zip(self.names, self.matches(top.cells), strict=True) if not places]
            raise self.refuse(top, f"there is no column {listing(missing)}. Put the header {listing(wanted)} on top.")
        header, columns, body = self.layout(rows)
        if wanted and header is None:
            raise self.refuse(rows[0], f"has values above the header. Put the header {listing(wanted)} on top.")
        if len(body) > most:
            raise ConfigError(f"{self.path} is above the limit of {MAX_NUMBERS:,} numbers. Keep fewer rows.")
        if not body:
            raise ConfigError(f"{self.path} holds no points. Give one in each row, with a column for each variable.")
        return delimiter, header, columns, body

    def points(self) -> tuple[list[list[Any]], list[int], list[str]]:
        delimiter, header, columns, body = self.table()
        width = len(header.cells) if header else max(columns) + 1
        for row in body:
            self.check_shape(row, columns, width)
        notation = Notation((row.cells[column] for row in body for column in columns), delimiter)
        if self.size == 1 and header is None and not self.declared and "," in notation.decimal:
            cell = notation.decimal[","]
            raise self.refuse(
                next(row for row in body if cell in row.cells),
                f"{cell} is ambiguous: a decimal comma, or two columns. Use a point, or the header {self.names[0]}.",
            )
        points = [[self.value(row, i, row.cells[column], notation) for i, column in enumerate(columns)] for row in body]
        return points, [row.line for row in body], header.cells if header else []

    def rows(self, delimiter: str) -> Iterator[Row]:
        """Those that are neither empty nor comments. NumPy writes its header as a comment, so that one is kept."""
        lines: Iterator[str] = io.StringIO(self.text)
        if delimiter == " ":
            lines = (" ".join(line.split()) for line in lines)
        reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=delimiter != " ")
        try:
            for cells in reader:
                row = Row(reader.line_num, [cell.strip() for cell in cells])
                if row.cells and re.match(r"#(\s|$)", row.cells[0]):
                    bare = [row.cells[0][1:].strip(), *row.cells[1:]]
                    if self.mentions(bare):
                        yield Row(row.line, bare[1:] if delimiter == " " else bare)
                elif any(row.cells):
                    yield row
        except csv.Error as error:
            raise ConfigError(f"{self.path}:{reader.line_num}: not valid CSV: {error}. Check the quotes.") from None

    def fit(self, delimiter: str) -> tuple[bool, int, int]:
        """How well `delimiter` explains the top of the file: a header, rows of values, or at least some values."""
        top: list[Row] = []
        if delimiter == DELIMITERS[0] or delimiter in self.text:
            with suppress(ConfigError):
                top = list(itertools.islice(self.rows(delimiter), TOP_ROWS))
        filled = [[cell for cell in row.cells if cell] for row in top[-3:]]
        counts = [(sum(map(self.is_value, cells)), len(cells)) for cells in filled]
        whole = sum(self.size <= values == cells for values, cells in counts)
        headers = (row for row in top if delimiter != " " or len(row.cells) == len(top[-1].cells))  # not a sentence
        named = any(self.columns(row.cells) is not None for row in headers)
        return named, whole, 0 if whole else sum(values for values, _ in counts)

    def is_value(self, cell: str) -> bool:
        return is_numeral(cell) or normal(cell.removeprefix("'")) in self.words

    def columns(self, cells: list[str]) -> list[int] | None:
        """Where each variable stands, if `cells` name them all."""
        if len(cells) < self.size or is_numeral(cells[-1]):
            return None
        found = self.matches(cells)
        return None if None in found else [places[0] for places in found if places]

    def matches(self, cells: list[str]) -> list[list[int] | None]:
        """For each variable, the columns under its name. evaluations.csv writes `x.f` for a variable named `f`."""
        exact: dict[str, list[int]] = {}
        loose: dict[str, list[int]] = {}
        names = set(self.names)
        for column, cell in enumerate(cells):
            exact.setdefault(cell.removeprefix("'"), []).append(column)
            if cell not in names:
                loose.setdefault(fold(UNIT.sub("", cell[:200])), []).append(column)
        return [
            exact.get(column) or exact.get(name) or loose.pop(fold(name), None)
            for name, column in zip(self.names, self.prefixed, strict=True)
        ]

    def mentions(self, cells: list[str]) -> bool:
        return len(cells) >= self.size and sum(places is not None for places in self.matches(cells)) * 2 >= self.size

    def layout(self, rows: list[Row]) -> tuple[Row | None, list[int], list[Row]]:
        """The header if it names the variables, their columns, and the rows of points."""
        for index, row in enumerate(rows[:TOP_ROWS]):
            if (columns := self.columns(row.cells)) is not None:
                for name, places in zip(self.names, self.matches(row.cells), strict=True):
                    if places and len(places) > 1:
                        raise self.refuse(row, f"the header has two columns for {name}. Keep one.")
                return row, columns, rows[index + 1 :]
            if sum(map(self.is_value, row.cells)) >= self.size:
                break
        first = next((i for i, row in enumerate(rows) if self.is_point(row)), len(rows))
        body = rows[first:]
        start = min((next(i for i, cell in enumerate(row.cells) if cell) for row in body), default=0)
        headers = [row for row in rows[:first] if sum(map(bool, row.cells)) > 1 or self.size == 1]
        if body and (header := self.numbered_header(body)):
            if body[0].cells[0]:
                raise self.refuse(header, f"may be a point or a header. Put the header {listing(self.names)} on top.")
            headers, body = [header], body[1:]
        if body and headers:
            start += self.check_foreign(headers[-1], start)
        return None, list(range(start, start + self.size)), body

    def is_point(self, row: Row) -> bool:
        return any(self.is_value(cell) or _SPOILT.fullmatch(cell) for cell in row.cells) and (
            self.is_value(first := next(filter(None, row.cells)))
            or bool(_SPOILT.fullmatch(first))
            or sum(map(bool, row.cells)) >= self.size
        )

    def numbered_header(self, body: list[Row]) -> Row | None:
        """pandas heads unnamed columns 0, 1, 2, after an empty cell if it writes an index."""
        numbers, top = [str(index) for index in range(self.size)], body[0].cells
        indexed = top == ["", *numbers] and len(body) > 1 and body[1].cells[0]
        real = len(body) > 2 and all("." in cell for row in body[1:TOP_ROWS] for cell in row.cells)
        return body[0] if indexed or (top == numbers and real and self.size > 1) else None

    def check_foreign(self, header: Row, start: int) -> int:
        """A header without the variables' names is safe only if it cannot mean another order. Gives 1 for an index."""
        cells = header.cells[start:]
        while cells and not cells[-1]:
            cells.pop()
        indexed = len(cells) > 1 and fold(cells[0]) in _INDEX
        labels = cells[indexed:]
        found = self.matches(labels)
        from_zero = [fold(label) for label in labels] in ([f"{x}{i}" for i in range(self.size)] for x in ("x", ""))
        ordered = all(places in (None, [index]) for index, places in enumerate(found))
        if len(labels) == self.size and not self.variables and (from_zero or ordered):
            return indexed
        missing = [name for name, places in zip(self.names, found, strict=True) if not places]
        taken = {places[0] for places in found if places}
        close = nearest((missing or self.names)[0], [label for i, label in enumerate(labels) if i not in taken], 0.6)
        hint = f"Is {close} misspelt?" if close else f"It has {listing(cells)}."
        raise self.refuse(header, f"the header has no column {listing(missing)}. {hint} Use the variables' names.")

    def check_shape(self, row: Row, columns: list[int], width: int) -> None:
        if any(row.cells[width:]) or len(row.cells) <= max(columns):
            raise self.refuse(
                row,
                f"has the cells {row.cells!r:.80} for {self.size} variables. Give one point in each row, with decimal "
                f"points if commas separate the cells. Other columns need the header {listing(self.names)}.",
            )
        if 0 not in columns and fold(row.cells[0]) in _SUMMARY:
            raise self.refuse(row, f"the row {row.cells[0]} is a summary, not a point. Remove it.")

    def value(self, row: Row, index: int, cell: str, notation: Notation) -> Any:
        variable = self.variables[index] if self.variables else None
        if variable and not variable.numeric:
            for word in (cell, cell.removeprefix("'")):  # an apostrophe keeps a spreadsheet from reading a formula
                if word in variable.words:
                    return variable.words[word]
        try:
            number = notation.read(cell)
        except ValueError as error:
            raise self.refuse(row, f"{self.names[index]} = {error}") from None
        if number is None and not (variable and variable.choices):
            what = f"= {cell!r:.60} is not a number" if cell else "is empty"
            raise self.refuse(row, f"{self.names[index]} {what}. Correct the cell, or remove the row.")
        return cell if number is None else number
