"""From settings as written to a checked `Config`, and back to YAML."""

import hashlib
import os
import secrets
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np

from psocli.config import start_points
from psocli.config.formats.text import locate
from psocli.config.formats.yaml_syntax import MAX_DEPTH
from psocli.config.formats.yaml_writer import dump
from psocli.config.settings import algorithms, checks
from psocli.config.settings.inertia import Constant, Inertia
from psocli.config.settings.options import Options
from psocli.config.settings.problem import Problem
from psocli.config.settings.variable import declared
from psocli.config.source import Source
from psocli.config.templates import with_rounding
from psocli.config.validation.section import Kind, Section
from psocli.config.validation.spelling import fold, fold_key
from psocli.errors import ConfigError

PYTHON_OBJECT = "<python>"  # starts the text that stands in the stored config for what YAML cannot hold
_UNREAD = Kind("mapping", lambda value: value, {"type": "object"})


class _Sections(Section):
    problem: Annotated[Any, _UNREAD] = None
    options: Annotated[Any, _UNREAD] = None

    @classmethod
    def advise(cls, key: object) -> str:
        for section, model in (("problem", Problem), ("options", Options)):
            if fold_key(key) in map(fold, model.model_fields):
                return f"Indent it under `{section}:`."
        return f"{super().advise(key)} A key that only holds an anchor must start with `x-`."


@dataclass(frozen=True)
class Config:
    problem: Problem
    options: Options
    source: Source
    warnings: tuple[str, ...] = ()

    def settings(self) -> dict[str, dict[str, Any]]:
        """Every setting that applies, as plain data that reads back to this config."""
        unused = algorithms.unused(self.options.algorithm)
        problem = {name: _plain(value) for name, value in self.problem if value not in (None, [], {})}
        options = {name: _plain(value) for name, value in self.options if name not in unused}
        if self.problem.minimize or self.problem.maximize:
            del problem["goal"]
        if self.problem.variables:
            problem["variables"] = _plain(declared(self.problem.variables))
            for name in start_points.POINTS:
                options[name] = options[name] and start_points.worded(options[name], self.problem)
        return {"problem": problem, "options": options}

    def to_yaml(self) -> str:
        """Raises `ConfigError` if the text would be too large to read back."""
        return dump(self.settings())


def load(source: Source) -> Config:
    with source.locating():
        sections = _Sections.spell(source.data)
    with source.locating("problem"):
        _refuse_misplaced(sections.get("problem"), Options, "It is an option: put it under `options:`.")
        problem = Problem.model_validate(sections.get("problem", {}))
        problem = with_rounding(problem.model_copy(update={"config_dir": _folder(problem, source)}))
    with source.locating("options"):
        advice = "It belongs to the problem: put it under `problem:`, or use --set problem.{key}=..."
        _refuse_misplaced(sections.get("options"), Problem, advice)
        settings = Options.spell(sections.get("options", {}))
        tables = {name: settings.pop(name) for name in start_points.TABLES if name in settings}
        given = Options.model_validate({"seed": secrets.randbits(31), **settings})
    with source.locating():
        checks.check_problem(problem, given)
        read = {name: start_points.read(table, problem, name) for name, table in tables.items()}
        options = algorithms.resolve(given.model_copy(update={name: read[name].rows or None for name in read}))
        checks.check_options(problem, options)
        for table in read.values():
            start_points.check(table, problem, options)
    return Config(problem, options, source, tuple(text for table in read.values() for text in table.warnings))


def _refuse_misplaced(data: Any, other: type[Section], advice: str) -> None:
    """For a key of the `other` section."""
    for key in data if isinstance(data, Mapping) else ():
        if fold_key(key) in map(fold, other.model_fields):
            raise ConfigError(f"unknown key. {advice.format(key=key)}", str(key))


def _folder(problem: Problem, source: Source) -> str:
    try:
        return os.path.realpath(locate(problem.config_dir, source.path.parent if source.path else "."))
    except (OSError, ValueError) as error:
        raise ConfigError(f"is no folder: {error}. Check the path.", "config_dir") from None


def _plain(value: Any, depth: int = 2) -> Any:
    """`depth` is how many levels down the value will stand."""
    if value is None or type(value) in (float, str, bool, int):
        return value
    if isinstance(value, Constant):
        return value.value
    if isinstance(value, Inertia):
        return {"kind": value.kind, **dict(value)}
    if isinstance(value, Section):
        return {name: _plain(item) for name, item in value if name in value.model_fields_set}
    if isinstance(value, Mapping) and {type(key) for key in value} in (set(), {str}, {int}) and depth < MAX_DEPTH:
        return {key: _plain(item, depth + 1) for key, item in value.items()}
    if isinstance(value, list | tuple) and depth < MAX_DEPTH:
        return [_plain(item, depth + 1) for item in value]
    if isinstance(value, np.generic) and not isinstance(item := value.item(), np.generic):
        return _plain(item, depth)
    if isinstance(value, np.ndarray) and not value.dtype.hasobject:  # the digest lets a resume notice other data
        return f"{PYTHON_OBJECT} array {value.shape} {hashlib.sha256(value.tobytes()).hexdigest()[:16]}"
    return f"{PYTHON_OBJECT}:function" if callable(value) else PYTHON_OBJECT
