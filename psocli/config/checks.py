"""Checks that span several settings."""

import math
import re

from psocli.config.options import Options
from psocli.config.problem import MAX_VARIABLES, Problem, Vector, spread
from psocli.errors import ConfigError

MAX_SWARM_NUMBERS = 100_000_000  # particles times variables; the swarm holds about ten arrays of this size
MAX_WORKERS = 1024
LARGEST = 1e300  # leaves room for sums and differences of positions
TABLES = ("initial_population", "initial_velocities", "pop_init_best")


def check(problem: Problem, options: Options) -> None:
    _objective(problem, options)
    _size(problem, options)
    _ranges(problem, options)
    _linear(problem, "aineq", "bineq")
    _linear(problem, "aeq", "beq")
    _start_points(problem, options)
    _search(problem, options)


def _objective(problem: Problem, options: Options) -> None:
    if problem.fitness is None and not problem.command:
        raise ConfigError("needs `fitness: file.py:function`, or a `command`.", "problem")
    if problem.fitness is not None and problem.command:
        raise ConfigError("cannot stand beside `fitness`. Keep one of the two.", "problem", "command")
    if problem.command and options.vectorized:
        raise ConfigError("does not apply to a `command`, which takes one point.", "options", "vectorized")
    if not problem.command:
        for key in (("problem", "templates"), ("problem", "result_file"), ("options", "keep_folders")):
            if getattr(problem if key[0] == "problem" else options, key[1]):
                raise ConfigError("applies to a `command` only. Remove it.", *key)
    if options.scheduler and options.workers:
        raise ConfigError("cannot stand beside `scheduler`, which brings its own.", "options", "workers")
    if (options.workers or 0) > MAX_WORKERS:
        raise ConfigError(f"is above the limit of {MAX_WORKERS}. Use a `scheduler`.", "options", "workers")


def _size(problem: Problem, options: Options) -> None:
    for name in ("nvars", "lb", "ub"):
        if problem.variables and getattr(problem, name) is not None:
            raise ConfigError("cannot stand beside `variables`. Keep one of the two.", "problem", name)
    for name in problem.variables:
        if not name.strip() or re.search(r"[{}\0]", name):
            raise ConfigError("needs a name without braces.", "problem", "variables", name)
    if not problem.size:
        raise ConfigError("needs `nvars`, bounds given as lists, or `variables`.", "problem")
    if problem.size > MAX_VARIABLES:
        raise ConfigError(f"is above the limit of {MAX_VARIABLES:,} variables.", "problem", "nvars")
    if (options.population_size or 1) * problem.size > MAX_SWARM_NUMBERS:
        raise ConfigError(
            f"times {problem.size:,} variables is above the limit of {MAX_SWARM_NUMBERS:,}. Use fewer particles.",
            *("options", "population_size"),
        )


def _vector(value: Vector, size: int, *key: str) -> list[float]:
    values = spread(value, size)
    if len(values) != size:
        raise ConfigError(f"has {len(values)} entries for {size} variables. Give 1 or {size}.", *key)
    return values


def _ranges(problem: Problem, options: Options) -> None:
    for name in ("lb", "ub"):
        _vector(getattr(problem, name), problem.size, "problem", name)
    key = ("options", "pop_init_range")
    starts = [_vector(end, problem.size, *key) for end in options.pop_init_range or ()]
    for index, (name, low, high) in enumerate(zip(problem.names, *problem.bounds(), strict=True)):
        place = ("problem", "variables", name) if problem.variables else ("problem", "lb")
        if low > high or low > LARGEST or high < -LARGEST:
            raise ConfigError(f"leaves {name} no value: from {low:g} up to {high:g}. Check lb and ub.", *place)
        if not starts:
            if max(-low, high) > LARGEST:
                raise ConfigError(
                    f"{name} has no finite range to start in. Give finite `lb` and `ub`, "
                    "or the option `pop_init_range: [low, high]`.",
                    *(place if problem.variables or low < -LARGEST else ("problem", "ub")),
                )
            continue
        first, last = max(starts[0][index], low), min(starts[1][index], high)
        if low < high and not -LARGEST <= first < last <= LARGEST:
            raise ConfigError(
                f"must be [low, high], finite, and overlap the bounds of {name} ({low:g} to {high:g}).", *key
            )


def _linear(problem: Problem, left: str, right: str) -> None:
    matrix, limits = getattr(problem, left), getattr(problem, right)
    if (matrix is None) != (limits is None):
        given, missing = (right, left) if matrix is None else (left, right)
        raise ConfigError(f"needs `{missing}` beside it.", "problem", given)
    if matrix is None:
        return
    if len(matrix[0]) != problem.size:
        raise ConfigError(
            f"has {len(matrix[0])} columns, and needs one for each of the {problem.size} variables.",
            *("problem", left),
        )
    limits = spread(limits, 1 if isinstance(limits, list) else len(matrix))
    if len(limits) != len(matrix) or not all(map(math.isfinite, limits)):
        raise ConfigError(f"needs a finite number for each of the {len(matrix)} rows of {left}.", "problem", right)
    for index, (name, variable) in enumerate(problem.variables.items()):
        if not variable.numeric and any(row[index] for row in matrix):
            raise ConfigError(f"multiplies {name}, whose choices are words. Put 0 there.", "problem", left)


def _start_points(problem: Problem, options: Options) -> None:
    # A swarm recovered under `penalize` may have particles in flight outside the bounds.
    in_flight = options.boundary_method == "penalize" and options.initial_velocities is not None
    bounds = problem.bounds()
    for table in TABLES:
        rows = getattr(options, table) or []
        if rows and len(rows[0]) != problem.size:
            raise ConfigError(
                f"has {len(rows[0])} columns, and needs one for each of the {problem.size} variables.",
                *("options", table),
            )
        if len(rows) > (options.population_size or len(rows)):
            raise ConfigError(
                f"has {len(rows)} rows for {options.population_size} particles. Raise population_size.",
                *("options", table),
            )
        if table != "initial_velocities" and not (table == "initial_population" and in_flight):
            for index, row in enumerate(rows):
                _start_point(problem, row, bounds, "options", table, index)


def _start_point(problem: Problem, row: list[float], bounds: tuple[list[float], list[float]], *key: str | int) -> None:
    for name, value, low, high in zip(problem.names, row, *bounds, strict=True):
        variable = problem.variables.get(name)
        if variable and variable.choices and value not in variable.levels:
            raise ConfigError(f"{name} = {value:g} is not one of its choices, {variable.choices}.", *key)
        if variable and variable.type == "int" and not value.is_integer():
            raise ConfigError(f"{name} = {value:g} must be a whole number.", *key)
        if not low <= value <= high:
            raise ConfigError(f"{name} = {value!r} must lie within its bounds, {low:g} to {high:g}.", *key)


def _search(problem: Problem, options: Options) -> None:
    key = ("options", "velocity_limit")
    if options.velocity_limit is not None and min(_vector(options.velocity_limit, problem.size, *key)) <= 0:
        raise ConfigError("must be above 0; inf lifts the limit.", *key)
    if options.initial_generation > options.generations:
        raise ConfigError(
            f"is past the last generation, {options.generations}. Raise `generations`.",
            *("options", "initial_generation"),
        )
    if options.algorithm == "mmd" and options.anchors > (options.population_size or 0):
        raise ConfigError(
            f"{options.anchors} anchors are more than the {options.population_size} particles. Lower `anchors`.",
            *("options", "anchors"),
        )
