"""The types that settings are declared with. Each reads a value the way people write it."""

import math
import numbers
import re
from collections.abc import Callable
from contextlib import suppress
from pathlib import PurePath
from typing import Any

import numpy as np

from psocli.config.validation.section import Kind, under
from psocli.config.validation.spelling import fold, nearest
from psocli.errors import ConfigError

MAX_NUMBERS = 2_000_000  # in one matrix or table
_NUMERAL = re.compile(r"[-+]?((\d++(_\d++)*+(\.\d*+)?|\.\d++)([eE][-+]?\d++)?|\.?(?i:inf|infinity))", re.ASCII)
_MINUS = str.maketrans("\u2212\u2013", "--")  # as typeset, and as a word processor corrects it


def read_number(text: str) -> float | None:
    text = text if text.isascii() else text.translate(_MINUS)
    return float(text.lower().replace(".inf", "inf")) if _NUMERAL.fullmatch(text) else None


def to_number(value: Any) -> float:
    if (type(value) is float and not math.isnan(value)) or (type(value) is int and abs(value) < 2**53):
        return float(value)
    if isinstance(value, str):
        if (result := read_number(value.strip())) is not None:
            return result
        if re.fullmatch(r"[-+.\d][-+.\deE]*+([,;\s]++[-+.\deE]++)++", value):
            raise ConfigError("must be a number with a decimal point. A list needs brackets and commas: [1.5, 2].")
    value = value.item() if isinstance(value, np.ndarray) and not value.ndim else value
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        with suppress(OverflowError):
            if not math.isnan(value):
                return float(value)
    raise ConfigError("must be a number, such as 2, 0.5 or 1e-6.")


def refuse_grouped(value: Any) -> None:
    """For a whole number, `10.000` may as well be ten thousand."""
    if isinstance(value, str) and re.fullmatch(r"[-+]?[1-9]\d{0,2}\.000", value):
        raise ConfigError(f"the point is ambiguous. Write {value[:-4]} or {value.replace('.', '')}.")


# Editors see `inf` as text, and those of YAML 1.1 `1e-6` too, so the schema lets such text pass.
_NUMBER_TEXT = {"type": "string", "pattern": r"^[-+]?([0-9._]+([eE][-+]?[0-9]+)?|\.?([iI]nf(inity)?|INF))$"}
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

    if low == -math.inf:
        return Kind(label, parse, _NUMBER)
    bounded = {"type": "number", "exclusiveMinimum" if strict else "minimum": low}
    return Kind(label + (", or inf" if endless else ""), parse, {"anyOf": [bounded, _NUMBER_TEXT]})


def whole(low: int, *, endless: bool = False) -> Kind:
    label = f"whole number >= {low}" + (", or inf" if endless else "")

    def parse(value: Any) -> int | float:
        refuse_grouped(value)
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

    bounded = {"type": "number" if endless else "integer", "minimum": low}
    return Kind(label, parse, {"anyOf": [bounded, _NUMBER_TEXT]})


def choice(*names: str, **aliases: str) -> Kind:
    by_fold = {fold(name): name for name in names} | {fold(alias): name for alias, name in aliases.items()}

    def parse(value: Any) -> str:
        if fold(value) not in by_fold:
            hint = f" Did you mean {close}?" if (close := nearest(value, names, 0.6)) else ""
            raise ConfigError(f"must be one of {', '.join(names)}.{hint}")
        return by_fold[fold(value)]

    spellings = [{"true": True, "false": False}.get(alias, alias) for alias in aliases]
    return Kind(" | ".join(names), parse, {"enum": [*names, *spellings]})


def _to_switch(value: Any) -> bool:
    if fold(value) not in ("true", "on", "yes", "1", "false", "off", "no", "0"):
        raise ConfigError("must be true or false (on and off work too).")
    return fold(value) in ("true", "on", "yes", "1")


def _to_text(value: Any) -> str:
    if not isinstance(value, str | PurePath) or not str(value) or "\0" in str(value):
        raise ConfigError("must be text. Put it in quotes.")
    return str(value)


def _to_file(value: Any) -> str:
    if re.search(r"[\x00-\x1f\x85\u2028\u2029]", str(value)):
        raise ConfigError("holds a control character. In double quotes a backslash starts one: use single quotes.")
    return _to_text(value)


def as_list(value: Any) -> list[Any] | None:
    """A new list of the items, if `value` is any kind of sequence or array."""
    if isinstance(value, list | tuple | range):
        return list(value)
    if hasattr(value, "toarray") or hasattr(value, "__array__"):
        array = value.toarray() if hasattr(value, "toarray") else np.asarray(value)
        return array.tolist() if array.ndim else None
    return None


def refuse_large(matrix: Any) -> None:
    """Before a sparse matrix is made dense, or an array into lists."""
    if isinstance(matrix, list | tuple):
        count = sum(len(row) if isinstance(row, list | tuple | dict) else getattr(row, "size", 1) for row in matrix)
    else:
        count = math.prod(getattr(matrix, "shape", ()))
    if count > MAX_NUMBERS:
        raise ConfigError(f"has {count:,} numbers, above the limit of {MAX_NUMBERS:,}. Use fewer rows.")


def each(parse: Callable[[Any], Any], items: list[Any]) -> list[Any]:
    """`parse` of every item; an error names the item's position."""
    parsed = []
    for index, item in enumerate(items):
        try:
            parsed.append(parse(item))
        except ConfigError as error:
            raise under(error, index) from None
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
    if len(items) == 1:  # MATLAB's vectors are matrices of one row or one column
        items = as_list(items[0]) or items
    column = [row[0] if (row := as_list(item)) and len(row) == 1 else item for item in items]
    return each(to_number, column) or None  # MATLAB's [] means "not given"


def _to_matrix(value: Any) -> list[list[float]] | None:
    refuse_large(value)
    rows = as_list(value)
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
        if isinstance(value, str) and source.strip() and all(part.isidentifier() for part in name.strip().split(".")):
            return f"{_to_file(source.strip())}:{name.strip()}"
        try:
            return built_in.parse(value)
        except ConfigError:
            others = f", or one of {', '.join(names)}" if names else ""
            hint = f" Did you mean {close}?" if (close := nearest(value, [*names, *aliases], 0.6)) else ""
            raise ConfigError(f"must be file.py:function or package.module:function{others}.{hint}") from None

    reference = {"type": "string", "pattern": ":"}
    return Kind(label, parse, {"anyOf": [built_in.schema, reference]} if names else reference)


SWITCH = Kind("true | false", _to_switch, {"enum": [True, False, "on", "off", "yes", "no"]})
TEXT = Kind("text", _to_text, {"type": "string"})
FILE = Kind("file", _to_file, TEXT.schema)
VECTOR = Kind("number, or one for each variable", _to_vector, _NUMBERS)
MATRIX = Kind("list of rows", _to_matrix, {"type": "array", "items": _NUMBERS})


Function = str | Callable[..., Any]
Rows = list[list[float]]
