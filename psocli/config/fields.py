"""The types that settings are declared with. Each reads a value the way people write it."""

import difflib
import math
import numbers
import re
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import PurePath
from typing import Any

import numpy as np
from pydantic import BaseModel, ConfigDict, model_validator
from pydantic_core import core_schema

from psocli.errors import ConfigError

ALIASES = {"fitnessfcn": "fitness", "a": "aineq", "b": "bineq"}
NUMBER = re.compile(r"[-+]?((\d+(_\d+)*\.?\d*|\.\d+)([eE][-+]?\d+)?|\.?(?i:inf|infinity))", re.ASCII)


def fold(name: object) -> str:
    """Keys and named values match without regard to case, `_` or `-`."""
    return re.sub(r"[-_\s]", "", str(name)).lower()


def fold_key(name: object) -> str:
    return ALIASES.get(fold(name), fold(name))


def suggest(word: object, names: Iterable[str]) -> str:
    """A sentence that offers the valid name nearest to `word`."""
    by_fold = {fold(name): name for name in names}
    close = difflib.get_close_matches(fold(word), by_fold, n=1, cutoff=0.6 if len(by_fold) <= 16 else 0)
    return f"Did you mean {by_fold[close[0]]}?" if close else f"Choose from {', '.join(by_fold.values())}."


class Section(BaseModel):
    """A mapping of settings. An empty value is the same as leaving its key out."""

    model_config = ConfigDict(extra="forbid", frozen=True, defer_build=True)

    @classmethod
    def spell(cls, data: Any) -> dict[str, Any]:
        """`data` under the declared names."""
        if not isinstance(data, Mapping):
            raise ConfigError("must be a mapping of `key: value` lines. Check the colons and the indentation.")
        names = {fold(name): name for name in cls.model_fields}
        spelled: dict[str, Any] = {}
        for key, value in data.items():
            name = names.get(fold_key(key))
            if name is None:
                raise ConfigError(f"unknown key. {cls.advise(key)}", str(key))
            if name in spelled:
                raise ConfigError(f"repeats {name}. Keep one of the two.", str(key))
            spelled[name] = value
        return {name: value for name, value in spelled.items() if value is not None}

    @classmethod
    def advise(cls, key: object) -> str:
        return suggest(key, cls.model_fields)

    @model_validator(mode="before")
    @classmethod
    def _spell(cls, data: Any) -> Any:
        return data if isinstance(data, cls) else cls.spell(data)


@dataclass(frozen=True, eq=False)
class Kind:
    """A type of setting: its name in the reference, its parser and its JSON Schema."""

    label: str
    parse: Callable[[Any], Any]
    schema: dict[str, Any]

    def __get_pydantic_core_schema__(self, source: Any, handler: Any) -> core_schema.CoreSchema:
        return core_schema.no_info_plain_validator_function(self.parse)

    def __get_pydantic_json_schema__(self, schema: Any, handler: Any) -> dict[str, Any]:
        return dict(self.schema)


def to_number(value: Any) -> float:
    if isinstance(value, str) and NUMBER.fullmatch(value.strip()):
        return float(value.lower().replace(".inf", "inf"))
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        with suppress(OverflowError):
            if not math.isnan(value):
                return float(value)
    raise ConfigError("must be a number, such as 2, 0.5 or 1e-6.")


# YAML 1.1 editors see `1e-6` and `inf` as text, so the schema lets such text pass.
_NUMBER_TEXT = {"type": "string", "pattern": r"^[-+]?([0-9.]+([eE][-+]?[0-9]+)?|\.?[iI]nf)$"}
_NUMBER = {"anyOf": [{"type": "number"}, _NUMBER_TEXT]}
_NUMBERS = {"anyOf": [_NUMBER, {"type": "array", "items": _NUMBER}]}


def number(low: float = -math.inf, *, strict: bool = False, endless: bool = False) -> Kind:
    """A number from `low` up (above it, if `strict`); infinite only if `endless`."""
    label = "number" + (f" {'>' if strict else '>='} {low:g}" if low > -math.inf else "")

    def parse(value: Any) -> float:
        result = to_number(value)
        if result < low or (strict and result == low) or (math.isinf(result) and not endless):
            raise ConfigError(f"must be a {'' if endless else 'finite '}{label}.")
        return result

    return Kind(label + (", or inf" if endless and low > -math.inf else ""), parse, _NUMBER)


def whole(low: int, *, endless: bool = False) -> Kind:
    label = f"whole number >= {low}" + (", or inf" if endless else "")

    def parse(value: Any) -> int | float:
        if isinstance(value, str) and re.fullmatch(r"[0-9]{1,40}", value.strip()):
            value = int(value)
        exact = isinstance(value, numbers.Integral) and not isinstance(value, bool)
        try:
            result = int(value) if exact and abs(value) < 2**128 else to_number(value)
        except ConfigError:
            result = math.nan
        if result == math.inf and endless:
            return math.inf
        if not low <= result < 2**128 or result != int(result):
            raise ConfigError(f"must be a {label}.")
        return int(result)

    return Kind(label, parse, {"anyOf": [{"type": "integer", "minimum": low}, _NUMBER_TEXT]})


def choice(*names: str, **aliases: str) -> Kind:
    by_fold = {fold(name): name for name in names} | {fold(alias): name for alias, name in aliases.items()}

    def parse(value: Any) -> str:
        if fold(value) not in by_fold:
            hint = suggest(value, names)
            listing = f"must be one of {', '.join(names)}."
            raise ConfigError(f"{listing} {hint}" if hint.endswith("?") else listing)
        return by_fold[fold(value)]

    return Kind(" | ".join(names), parse, {"enum": list(names)})


def _to_switch(value: Any) -> bool:
    if fold(value) not in ("true", "on", "yes", "1", "false", "off", "no", "0"):
        raise ConfigError("must be true or false (on and off work too).")
    return fold(value) in ("true", "on", "yes", "1")


def _to_text(value: Any) -> str:
    if not isinstance(value, str | PurePath) or not str(value) or "\0" in str(value):
        raise ConfigError("must be text. Put it in quotes.")
    return str(value)


def as_list(value: Any) -> list[Any] | None:
    if isinstance(value, np.ndarray):
        return value.tolist() if value.ndim else None
    return list(value) if isinstance(value, list | tuple | range) else None


def each(parse: Callable[[Any], Any], items: list[Any]) -> list[Any]:
    """`parse` of every item; an error names the item's position."""
    parsed = []
    for index, item in enumerate(items):
        try:
            parsed.append(parse(item))
        except ConfigError as error:
            raise ConfigError(str(error), index, *error.key) from None
    return parsed


def listed(kind: Kind, label: str) -> Kind:
    """A list of `kind`. One item may stand without its list."""

    def parse(value: Any) -> list[Any]:
        items = as_list(value)
        return [kind.parse(value)] if items is None else each(kind.parse, items)

    return Kind(label, parse, {"anyOf": [kind.schema, {"type": "array", "items": kind.schema}]})


def _to_vector(value: Any) -> float | list[float] | None:
    items = as_list(value)
    if items is None:
        return to_number(value)
    column = [row[0] if (row := as_list(item)) and len(row) == 1 else item for item in items]
    return each(to_number, column) or None  # MATLAB's [] means "not given"


def _to_matrix(value: Any) -> list[list[float]] | None:
    rows = as_list(value.toarray() if hasattr(value, "toarray") else value)
    if rows is None:
        raise ConfigError("must be a list of rows, such as [[1, -1], [0, 2]].")
    entries = listed(number(), "").parse
    if not any(as_list(row) is not None for row in rows):
        return [entries(rows)] if rows else None
    matrix = each(entries, rows)
    for index, row in enumerate(matrix):
        if len(row) != len(matrix[0]):
            raise ConfigError(f"has {len(row)} entries, but the first row has {len(matrix[0])}.", index)
    return matrix if matrix[0] else None


def function(*names: str, **aliases: str) -> Kind:
    """`file.py:function`, `package.module:function`, a Python callable, or one of `names`."""
    built_in = choice(*names, **aliases)
    label = " | ".join([*names, "file.py:function"])

    def parse(value: Any) -> Any:
        if callable(value):
            return value
        source, _, name = str(value).rpartition(":")
        if isinstance(value, str) and source and all(part.isidentifier() for part in name.strip().split(".")):
            return f"{source.strip()}:{name.strip()}"
        try:
            return built_in.parse(value)
        except ConfigError:
            others = f", or one of {', '.join(names)}" if names else ""
            raise ConfigError(f"must be file.py:function or package.module:function{others}.") from None

    reference = {"type": "string", "pattern": ":"}
    return Kind(label, parse, {"anyOf": [built_in.schema, reference]} if names else reference)


SWITCH = Kind("true | false", _to_switch, {"enum": [True, False, "on", "off"]})
TEXT = Kind("text", _to_text, {"type": "string"})
VECTOR = Kind("number, or one for each variable", _to_vector, _NUMBERS)
MATRIX = Kind("list of rows", _to_matrix, {"type": "array", "items": _NUMBERS})
