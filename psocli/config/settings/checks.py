"""Checks that span several settings."""

import math

import numpy as np

from psocli.config.deck import formula
from psocli.config.settings.options import Options
from psocli.config.settings.problem import Problem, Vector, broadcast
from psocli.config.settings.variable import MAX_VARIABLES
from psocli.config.validation.spelling import suggest
from psocli.errors import ConfigError

MAX_SWARM_NUMBERS = 25_000_000  # particles times variables; the swarm holds about ten arrays of this size, 2 GB
USUAL_POPULATION = 40  # about what `auto` and `swarm` start with
MAX_WORKERS = 1024
LARGEST = 1e300  # leaves room for sums and differences of positions


def check_problem(problem: Problem, given: Options) -> None:
    """What must hold before start points can be read."""
    _objective(problem, given)
    _front(problem, given)
    _size(problem)
    _outputs(problem)
    _ranges(problem, given)
    _roundings(problem)
    _linear(problem, "aineq", "bineq")
    _linear(problem, "aeq", "beq")


def check_options(problem: Problem, options: Options) -> None:
    """What depends on the algorithm's defaults."""
    _memory(problem, options)
    _search(problem, options)


def _objective(problem: Problem, options: Options) -> None:
    if problem.fitness is None and not problem.command:
        raise ConfigError("needs `fitness: file.py:function`, or a `command`.", "problem")
    if problem.fitness is not None and problem.command and problem.result_file:
        raise ConfigError("cannot stand beside `fitness`, which gives the result.", "problem", "result_file")
    if problem.command and options.vectorized:
        raise ConfigError("does not apply to a `command`, which takes one point.", "options", "vectorized")
    if not problem.command:
        keys = [("problem", name) for name in ("templates", "result_file", "env", "rounding")]
        for key in (*keys, ("options", "keep_folders")):
            if getattr(problem if key[0] == "problem" else options, key[1]):
                raise ConfigError("applies to a `command` only. Remove it.", *key)
    if options.scheduler and options.workers:
        raise ConfigError("cannot stand beside `scheduler`, which brings its own.", "options", "workers")
    if options.asynchronous and not options.in_rounds:
        raise ConfigError(
            f"does not apply to algorithm {options.algorithm}, which moves in generations as its paper does. "
            "Remove it, or use one of: auto, swarm.",
            "options",
            "asynchronous",
        )
    if (options.workers or 0) > MAX_WORKERS:
        raise ConfigError(f"is above the limit of {MAX_WORKERS}. Use a `scheduler`.", "options", "workers")


def _front(problem: Problem, options: Options) -> None:
    if not problem.several_objectives:
        if "front" in options.plot_fcns:
            raise ConfigError(
                "`front` needs two or more names under `minimize` and `maximize`.", "options", "plot_fcns"
            )
        return
    if not options.in_rounds:
        raise ConfigError(
            f"{options.algorithm} follows one best point, and several objectives have none. Use auto or swarm.",
            *("options", "algorithm"),
        )
    for name, given, reason in (
        ("fitness_limit", options.fitness_limit is not None, "a front has no one value. Give a budget instead"),
        ("hybrid_fcn", options.hybrid_fcn, "it improves one value. Remove it, or polish a point in a run of its own"),
        ("topology", options.topology not in ("random", "global"), "particles follow the front. Remove it"),
    ):
        if given:
            raise ConfigError(f"does not apply to several objectives: {reason}.", "options", name)


def _outputs(problem: Problem) -> None:
    if not problem.outputs:
        return
    inputs = problem.example()
    for name, output in problem.outputs.items():
        if name in inputs:
            raise ConfigError(
                "is also the name of a variable or of one of args. Rename it.", "problem", "outputs", name
            )
        if not (output.formula or problem.command):
            raise ConfigError("reads what a `command` wrote. Return it from the fitness.", "problem", "outputs", name)
    closed = problem.fitness is None and not problem.reads_result  # so all the names are known by now
    known = inputs | dict.fromkeys(problem.outputs)
    for name, output in problem.outputs.items():
        for unknown in formula.parse(output.formula).unknown(known) if output.formula and closed else ():
            advice = f"names {unknown}, which is not a variable, an output or one of args. {suggest(unknown, known)}"
            raise ConfigError(advice, "problem", "outputs", name, "formula")
    for key in ("minimize", "maximize", "constraints") if closed else ():
        for name in getattr(problem, key):
            if name not in problem.outputs:
                raise ConfigError(f"{name} is not one of the outputs. {suggest(name, problem.outputs)}", "problem", key)


def _roundings(problem: Problem) -> None:
    names = problem.names if problem.roundings else []
    for index, rounding in problem.roundings.items():
        (low, high), name = rounding.ends, names[index]
        if low > high or (low == high and rounding.min < rounding.max):
            span = f"from {rounding.min:g} to {rounding.max:g}" if rounding.min < rounding.max else repr(rounding.min)
            shown = [text for text in problem.rounding if name in text][:1] or problem.rounding
            raise ConfigError(
                f"{{{{{shown[0]}}}}} has too few digits to write {name}, which is {span}. Give it more, as in .6e.",
                *("problem", "templates" if problem.templates else "command"),
            )


def _size(problem: Problem) -> None:
    for name in ("nvars", "lb", "ub"):
        if problem.variables and getattr(problem, name) is not None:
            raise ConfigError("cannot stand beside `variables`. Keep one of the two.", "problem", name)
    if not problem.size:
        raise ConfigError("needs `nvars`, bounds given as lists, or `variables`.", "problem")
    if problem.size > MAX_VARIABLES:
        raise ConfigError(f"is above the limit of {MAX_VARIABLES:,} variables. Use fewer.", *_size_key(problem))


def _size_key(problem: Problem) -> tuple[str, str]:
    """The setting that gives the number of variables."""
    bound = "lb" if isinstance(problem.lb, list) and len(problem.lb) == problem.size else "ub"
    return "problem", "variables" if problem.variables else "nvars" if problem.nvars else bound


def _memory(problem: Problem, options: Options) -> None:
    tables = (options.initial_population, options.initial_velocities, options.pop_init_best)
    particles = options.population_size or max(USUAL_POPULATION, *(len(table or ()) for table in tables))
    most = MAX_SWARM_NUMBERS // problem.size
    if particles > most:
        raise ConfigError(
            f"{particles:,} particles times {problem.size:,} variables is above the limit of {MAX_SWARM_NUMBERS:,}. "
            f"Set population_size to at most {most:,}.",
            *(("options", "population_size") if options.population_size else _size_key(problem)),
        )
    if options.algorithm == "tabu" and options.tabu_neighbours * particles > most:
        raise ConfigError(
            f"times {particles:,} particles and {problem.size:,} variables is above the limit of "
            f"{MAX_SWARM_NUMBERS:,}. Set it to at most {most // particles:,}.",
            *("options", "tabu_neighbours"),
        )


def _vector(value: Vector, size: int, *key: str) -> list[float]:
    values = broadcast(value, size)
    if len(values) != size:
        raise ConfigError(f"has {len(values)} entries for {size} variables. Give 1 or {size}.", *key)
    return values


def _ranges(problem: Problem, options: Options) -> None:
    for name in ("lb", "ub"):
        _vector(getattr(problem, name), problem.size, "problem", name)
    key = ("options", "pop_init_range")
    starts = [_vector(end, problem.size, *key) for end in options.pop_init_range or ()]
    lower, upper = (np.array(bound) for bound in problem.given_bounds())

    def first(faulty: np.ndarray, bound: str) -> tuple[str, float, float, tuple[str, ...]]:
        index = int(faulty.argmax())
        name = problem.names[index]
        place = ("problem", "variables", name) if problem.variables else ("problem", bound)
        return name, lower[index], upper[index], place

    if (empty := (lower > upper) | (lower > LARGEST) | (upper < -LARGEST)).any():
        name, low, high, place = first(empty, "lb")
        raise ConfigError(f"leaves {name} no value: from {low:g} up to {high:g}. Check lb and ub.", *place)
    if starts:
        begin, end = np.maximum(starts[0], lower), np.minimum(starts[1], upper)
        if (outside := (lower < upper) & ((begin < -LARGEST) | (begin >= end) | (end > LARGEST))).any():
            name, low, high, _ = first(outside, "lb")
            raise ConfigError(
                f"must be [low, high], finite, and overlap the bounds of {name} ({low:g} to {high:g}).", *key
            )
        return
    for bound, endless in (("lb", lower < -LARGEST), ("ub", upper > LARGEST)):
        if endless.any():
            name, _, _, place = first(endless, bound)
            raise ConfigError(
                f"{name} has no finite range to start in. Give finite bounds, "
                "or the option `pop_init_range: [low, high]`.",
                *place,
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
    limits = broadcast(limits, 1 if isinstance(limits, list) else len(matrix))
    if len(limits) != len(matrix) or not all(map(math.isfinite, limits)):
        raise ConfigError(f"needs a finite number for each of the {len(matrix)} rows of {left}.", "problem", right)
    for index, (name, variable) in enumerate(problem.variables.items()):
        if not variable.numeric and any(row[index] for row in matrix):
            raise ConfigError(f"multiplies {name}, whose choices are words. Put 0 there.", "problem", left)


def _search(problem: Problem, options: Options) -> None:
    key = ("options", "velocity_limit")
    if options.velocity_limit is not None and min(_vector(options.velocity_limit, problem.size, *key)) <= 0:
        raise ConfigError("must be above 0; inf lifts the limit.", *key)
    for name in ("initial_velocities", "pop_init_best"):
        if problem.start and getattr(options, name):
            raise ConfigError("cannot stand beside `start`. Put that point in initial_population.", "options", name)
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
