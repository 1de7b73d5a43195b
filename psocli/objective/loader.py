"""Finding the user's functions, checking how they can be called, and giving each the `args` that it takes."""

import functools
import inspect
import os
import re
from collections.abc import Callable
from typing import Any

import numpy as np

from psocli.config.deck.placeholders import EVALUATION_ID, EVALUATION_SEED
from psocli.config.load import PYTHON_OBJECT
from psocli.config.settings.outputs import formulas
from psocli.config.settings.problem import Problem
from psocli.config.settings.variable import declared
from psocli.config.validation.kinds import Function
from psocli.config.validation.spelling import suggest
from psocli.errors import ConfigError
from psocli.objective.call import Call, Objective, ObjectiveSpec, VariableDecoder
from psocli.objective.derived import Formulas
from psocli.objective.goal import Goal
from psocli.objective.importing import import_source, source_file
from psocli.objective.program_checks import read_command

_NOT_STORED = "was given as a Python object. Repeat that call with resume=True."
_NOT_TEXT = {"bool": "true or false", "int": "a number", "float": "a number"}
_MISTAKABLE = re.compile(r"yes|no|on|off|true|false|[-+]?[\d.]+(e[-+]?\d+)?", re.IGNORECASE)


def load_objective(problem: Problem, vectorized: bool) -> Objective:
    calls = {}
    for name, reference in (("fitness", problem.fitness), ("nonlcon", problem.nonlcon)):
        if reference is not None:
            function = load_function(reference, problem.config_dir, "problem", name)
            takes = tuple(key for key in _own_parameters(function) if name == "fitness" and key not in problem.args)
            positional = 2 if name == "fitness" and problem.command else 1
            args = _args(function, problem, positional, "problem", name, takes=takes)
            calls[name] = Call(_portable(reference, problem.config_dir), args, takes)
    if texts := formulas(problem.outputs):
        named = Formulas(texts).names
        calls["formulas"] = Call(Formulas(texts), {name: problem.args[name] for name in named & set(problem.args)})
    variables = problem.variables
    decoder = VariableDecoder(
        problem.names if variables or problem.command or texts else [],
        {name for name, variable in variables.items() if variable.type == "int"},
        {name: dict(zip(v.levels, v.choices, strict=True)) for name, v in variables.items() if v.choices},
        as_dict=bool(variables),
        arrays={name: variable.size for name, variable in declared(variables).items() if variable.size},
    )
    program, warnings = None, list[str]()
    if problem.command:
        for name, value in problem.args.items():
            _check_arg(name, value, None)
        program, warnings = read_command(problem)
    objective = Objective(
        ObjectiveSpec(calls, decoder, Goal(problem).needed, vectorized, dict(np.geterr())), problem.config_dir, program
    )
    objective.warnings += warnings
    return objective


def _own_parameters(function: Callable[..., Any]) -> list[str]:
    try:
        return [key for key in (EVALUATION_ID, EVALUATION_SEED) if key in inspect.signature(function).parameters]
    except (TypeError, ValueError):
        return []


def _portable(reference: Function, folder: str) -> Function:
    """A file as seen from the config's folder, so that it is also found in a copy on another machine."""
    if callable(reference) or (path := source_file(reference, folder)) is None:
        return reference
    return f"./{os.path.relpath(path, folder)}:{reference.rpartition(':')[2]}"


def load_function(reference: Function, folder: str, *key: str | int) -> Callable[..., Any]:
    if callable(reference):
        return reference
    source, _, name = reference.rpartition(":")
    if source == PYTHON_OBJECT:
        raise ConfigError(_NOT_STORED, *key)
    found: Any = import_source(reference, folder, *key)
    for part in name.split("."):
        if not hasattr(found, part):
            names = [n for n, value in inspect.getmembers(found, callable) if not n.startswith("_")]
            raise ConfigError(f"{source} has no {part}. {suggest(part, names) if names else 'Define it.'}", *key)
        found = getattr(found, part)
    if not callable(found):
        raise ConfigError(f"{name} is a {type(found).__name__}, and must be a function.", *key)
    return found


def keywords(function: Callable[..., Any], positional: int) -> set[str] | None:
    """The names that `function` takes after its first arguments; None if it takes any."""
    if isinstance(function, Formulas):
        return function.names
    try:
        parameters = list(inspect.signature(function).parameters.values())
    except (TypeError, ValueError):  # compiled functions may not say
        return set()
    if any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters):
        return None
    return {p.name for index, p in enumerate(parameters) if index >= positional or p.kind is p.KEYWORD_ONLY}


def with_args(reference: Function, problem: Problem, positional: int, *key: str | int) -> functools.partial[Any]:
    """The function, with those of the problem's `args` that it takes."""
    function = load_function(reference, problem.config_dir, *key)
    return functools.partial(function, **_args(function, problem, positional, *key))


def _args(
    function: Callable[..., Any], problem: Problem, positional: int, *key: str | int, takes: tuple[str, ...] = ()
) -> dict[str, Any]:
    names = keywords(function, positional)
    args = {name: value for name, value in problem.args.items() if names is None or name in names}
    try:
        signature = inspect.signature(function)
    except (TypeError, ValueError):  # it has none to check
        return args
    for name, value in args.items():
        _check_arg(name, value, signature.parameters.get(name))
    try:
        signature.bind(*[None] * positional, **args, **dict.fromkeys(takes, 0))
    except TypeError as error:
        form = {1: "f(x, **args)", 2: "f(x, folder, **args)"}.get(positional, "f(options, state, flag, **args)")
        raise ConfigError(f"cannot be called as {form}: {error}. Check it and problem.args.", *key) from None
    return args


def _check_arg(name: str, value: Any, parameter: inspect.Parameter | None) -> None:
    """The word `no` is true to Python, and "12" * 2 is "1212"."""
    if _is_stand_in(value):
        raise ConfigError(_NOT_STORED, "problem", "args", name)
    if parameter and isinstance(value, str):
        kind = type(parameter.default) if parameter.annotation is parameter.empty else parameter.annotation
        wanted = _NOT_TEXT.get(kind if isinstance(kind, str) else getattr(kind, "__name__", ""))
        if wanted and _MISTAKABLE.fullmatch(value):
            raise ConfigError(
                f"is text. Write {wanted}, without quotes, as the function expects.", "problem", "args", name
            )


def _is_stand_in(value: Any) -> bool:
    if isinstance(value, dict | list):
        return any(map(_is_stand_in, value.values() if isinstance(value, dict) else value))
    return isinstance(value, str) and value.startswith(PYTHON_OBJECT)
