"""Start points, velocities and personal bests: from a list, by name or from a file, to checked rows of numbers."""

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path, PurePath
from typing import Any

from psocli.config.formats.csv_columns import variable_columns
from psocli.config.formats.text import locate
from psocli.config.settings.options import Options
from psocli.config.settings.problem import Problem
from psocli.config.validation import kinds as f
from psocli.config.validation.kinds import Rows
from psocli.config.validation.spelling import listing, suggest
from psocli.errors import ConfigError

POINTS = ("initial_population", "pop_init_best")
TABLES = (*POINTS, "initial_velocities")


@dataclass
class Table:
    name: str  # of the option
    rows: Rows = field(default_factory=list)
    path: Path | None = None
    lines: list[int] = field(default_factory=list)  # of each row in the file
    bracketed: bool = True  # false where the one row stands without its outer list
    warnings: list[str] = field(default_factory=list)

    @contextmanager
    def locating(self) -> Iterator[None]:
        """Gives an error about a row its key in the config, or its line in the file."""
        try:
            yield
        except ConfigError as error:
            if self.path and error.key:
                place = f"{self.path}:{self.lines[int(error.key[0])]}"
                raise ConfigError(f"{place}: {error}", "options", self.name) from None
            key = error.key if self.bracketed else error.key[1:]
            raise ConfigError(str(error), "options", self.name, *key) from None


def read(given: Any, problem: Problem, name: str) -> Table:
    table, names = Table(name), problem.names
    choices = {i: v for i, v in enumerate(problem.variables.values()) if v.choices and name in POINTS}
    stepped = {i: v for i, v in enumerate(problem.variables.values()) if v.step and name in POINTS}

    def numbers(row: Any) -> list[float]:
        row = _labelled(row, table, problem)
        values = _by_name(row, names) if isinstance(row, Mapping) else f.as_list(row)
        values = [row] if values is None else values
        if len(values) != len(names):
            raise ConfigError(f"has {len(values)} entries, and needs one for each of the {len(names)} variables.")
        for index, value in enumerate(values):
            try:
                values[index] = choices[index].level(value) if index in choices else f.to_number(value)
                if math.isinf(values[index]):
                    raise ConfigError("must be finite.")
                if index in stepped and stepped[index].min <= values[index] <= stepped[index].max:
                    values[index] = stepped[index].snapped(values[index])
            except ConfigError as error:
                raise ConfigError(f"{names[index]} = {value!r:.60} {error}") from None
        return values

    with table.locating():
        if isinstance(given, str | PurePath):
            from psocli.config.formats.csv_points import read_table

            table.path = locate(f.FILE.parse(given), problem.config_dir)
            rows, table.lines, header = read_table(table.path, problem)
            if name in POINTS and set(header) - set(variable_columns(names)) >= set(problem.objectives):
                table.warnings.append(
                    f"{name}: {table.path.name} has results too, yet its points will be evaluated again. To start "
                    "from them at no cost, name the file or its run folder under `reuse`."
                )
        else:
            rows, table.bracketed = _rows(_labelled(given, table, problem), len(names))
        table.rows = f.each(numbers, rows)
    return table


def _labelled(given: Any, table: Table, problem: Problem) -> Any:
    """A DataFrame or a Series of pandas goes by its labels, if any of them is a variable's name."""
    if not hasattr(given, "iloc"):
        return given
    frame = hasattr(given, "columns")
    labels, names = list(given.columns if frame else given.index), set(problem.names)
    from_zero = not problem.variables and labels == [f"x{index}" for index in range(len(names))]
    if from_zero or names.isdisjoint(labels):
        text = f"{table.name}: the labels {listing(map(str, labels))} name no variables, and were taken in order."
        if problem.variables and any(isinstance(label, str) for label in labels) and text not in table.warnings:
            table.warnings.append(text)
        return given
    f.refuse_large(given)
    if twice := [label for label in names if labels.count(label) > 1]:
        raise ConfigError(f"has two columns for {twice[0]}. Keep one.")
    chosen = given[[label for label in labels if label in names]]
    return chosen.to_dict("records") if frame else chosen.to_dict()


def _rows(given: Any, size: int) -> tuple[list[Any], bool]:
    """The rows, and whether they came in a list of rows."""
    if isinstance(given, Mapping):
        return [given], False
    f.refuse_large(given)
    if (rows := f.as_list(given)) is None:
        raise ConfigError("must be a list of rows, such as [[0, 1], [2, 3]], or the name of a CSV file.")
    if size > 1 and rows and not any(isinstance(row, Mapping) or f.as_list(row) is not None for row in rows):
        return [rows], False
    return rows, True


def _by_name(row: Mapping[Any, Any], names: list[str]) -> list[Any]:
    known, row = set(names), dict(row)
    for name in [name for name in row if name not in known and f"{name}[0]" in known]:  # an array, given whole
        row |= {f"{name}[{index}]": value for index, value in enumerate(f.as_list(row.pop(name)) or ())}
    for name in row:
        if name not in known:
            raise ConfigError(f"is not a variable. {suggest(name, names)}", str(name))
    if missing := [name for name in names if name not in row]:
        raise ConfigError(f"needs a value for {listing(missing)}.")
    return [row[name] for name in names]


def check(table: Table, problem: Problem, options: Options) -> None:
    names, (lower, upper) = problem.names, problem.bounds()
    whole = [index for index, variable in enumerate(problem.variables.values()) if variable.type == "int"]

    def point(row: list[float]) -> None:
        for name, value, low, high in zip(names, row, lower, upper, strict=True):
            if not low <= value <= high:
                raise ConfigError(f"{name} = {value!r} must lie within its bounds, {low!r} to {high!r}.")
        for index in whole:
            if not row[index].is_integer():
                raise ConfigError(f"{names[index]} = {row[index]!r} must be a whole number.")

    # A swarm recovered under `penalize` may have particles in flight outside the bounds.
    in_flight = options.boundary_method == "penalize" and options.initial_velocities is not None
    with table.locating():
        if len(table.rows) > (options.population_size or math.inf):
            raise ConfigError(
                f"has {len(table.rows)} rows for {options.population_size} particles. Raise population_size."
            )
        if table.name == "pop_init_best" or (table.name == "initial_population" and not in_flight):
            f.each(point, table.rows)


def worded(rows: Rows, problem: Problem) -> list[list[Any]]:
    """`rows` with each choice as the user writes it."""
    variables = problem.variables.values()
    return [[v.choice(value) if v.choices else value for v, value in zip(variables, row, strict=True)] for row in rows]
