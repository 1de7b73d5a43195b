"""From settings as written to a checked `Config`, and back to YAML."""

import secrets
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import PurePath
from typing import Any

import numpy as np
import yaml

from psocli.config import algorithms, checks
from psocli.config.fields import Section, as_list, each, suggest
from psocli.config.inertia import Constant, Inertia
from psocli.config.options import Options
from psocli.config.problem import MAX_VARIABLES, Problem
from psocli.config.source import Source
from psocli.config.tables import read_table
from psocli.config.text import locate
from psocli.errors import ConfigError

PYTHON_OBJECT = "<python>"  # stands in the stored config for what YAML cannot hold


class _Sections(Section):
    problem: Any = None
    options: Any = None

    @classmethod
    def advise(cls, key: object) -> str:
        for section, model in (("problem", Problem), ("options", Options)):
            if key in model.model_fields:
                return f"Indent it under `{section}:`."
        return super().advise(key)


@dataclass(frozen=True)
class Config:
    problem: Problem
    options: Options
    source: Source

    def settings(self) -> dict[str, dict[str, Any]]:
        """Every setting that applies, as plain data that reads back to this config."""
        unused = algorithms.unused(self.options.algorithm)
        problem = {name: _plain(value) for name, value in self.problem if value not in (None, [], {})}
        options = {name: _plain(value) for name, value in self.options if name not in unused}
        if not all(variable.numeric for variable in self.problem.variables.values()):
            for name in ("initial_population", "pop_init_best"):
                options[name] = options[name] and [self._worded(row) for row in options[name]]
        return {"problem": problem, "options": options}

    def _worded(self, row: list[float]) -> list[Any]:
        pairs = zip(self.problem.variables.values(), row, strict=True)
        return [value if v.numeric else (v.choices or [])[int(value)] for v, value in pairs]

    def to_yaml(self) -> str:
        return yaml.dump(self.settings(), Dumper=_Dumper, sort_keys=False, allow_unicode=True, default_flow_style=False)


def load(source: Source) -> Config:
    with source.locating():
        data = source.data
        # Top-level keys that start with `x-` or `.` are free to hold YAML anchors; `$schema` is for editors.
        sections = _Sections.spell({k: v for k, v in data.items() if not k.startswith(("x-", ".", "$schema"))})
    with source.locating("problem"):
        problem = Problem.model_validate(sections.get("problem", {}))
        folder = locate(problem.config_dir, source.path.parent if source.path else ".").resolve()
        problem = problem.model_copy(update={"config_dir": str(folder)})
    with source.locating("options"):
        settings = Options.spell(sections.get("options", {}))
        for name in checks.TABLES:
            if name in settings and 0 < problem.size <= MAX_VARIABLES:
                settings[name] = _rows(settings[name], problem, name)
        given = Options.model_validate({"seed": secrets.randbits(31), **settings})
    with source.locating():
        options = algorithms.resolve(given)
        checks.check(problem, options)
    return Config(problem, options, source)


def _rows(table: Any, problem: Problem, name: str) -> Any:
    """A table of points as rows of numbers, whether it came as a file, by name or with words for choices."""
    try:
        if isinstance(table, str | PurePath):
            table = read_table(locate(str(table), problem.config_dir), problem)
        rows = [table] if isinstance(table, Mapping) else as_list(table)
        if not rows:
            return table
        if not any(isinstance(row, Mapping) or as_list(row) is not None for row in rows):
            rows = [[value] for value in rows] if problem.size == 1 else [rows]
        return each(lambda row: _numbers(row, problem, name != "initial_velocities"), rows)
    except ConfigError as error:
        raise ConfigError(str(error), name, *error.key) from None


def _numbers(row: Any, problem: Problem, worded: bool) -> Any:
    if isinstance(row, Mapping):
        for name in row.keys() - set(problem.names):
            raise ConfigError(f"is not a variable. {suggest(name, problem.names)}", name)
        if missing := [name for name in problem.names if name not in row]:
            raise ConfigError(f"needs a value for {', '.join(missing)}.")
        row = [row[name] for name in problem.names]
    values = as_list(row)
    if values is None:
        return row
    for index, (name, variable) in enumerate(list(problem.variables.items())[: len(values)]):
        if worded and variable.choices and not variable.numeric:
            words = [str(item) for item in variable.choices]
            if str(values[index]) not in words:
                raise ConfigError(f"{name} cannot be {values[index]}. {suggest(values[index], words)}")
            values[index] = words.index(str(values[index]))
    return values


def _plain(value: Any) -> Any:
    if isinstance(value, Constant):
        return value.value
    if isinstance(value, Inertia):
        return {"kind": value.kind, **dict(value)}
    if isinstance(value, Section):
        return {name: _plain(item) for name, item in value if name in value.model_fields_set}
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, np.generic):
        return _plain(value.item())
    if callable(value):
        return f"{PYTHON_OBJECT}:function"
    return value if value is None or type(value) in (str, int, float, bool) else PYTHON_OBJECT


class _Dumper(getattr(yaml, "CSafeDumper", yaml.SafeDumper)):  # type: ignore[misc]
    """Quotes all text but simple words, since our reader takes more for a number than PyYAML does."""

    def text(self, value: str) -> yaml.Node:
        word = value.isidentifier() and value.lower() not in ("inf", "infinity", "true", "false", "null")
        return self.represent_scalar("tag:yaml.org,2002:str", value, style=None if word else "'")

    def items(self, value: list[Any]) -> yaml.Node:
        flat = not any(isinstance(item, list | dict) for item in value)
        return self.represent_sequence("tag:yaml.org,2002:seq", value, flow_style=flat)


_Dumper.add_representer(str, _Dumper.text)
_Dumper.add_representer(list, _Dumper.items)
