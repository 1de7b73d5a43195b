"""`{{name}}`, `{{name:10.4f}}` and `{{name*1000:.6e}}`: recognising them, and filling them in."""

import json
import math
import re
from collections.abc import Mapping
from fractions import Fraction
from typing import Any, NamedTuple

from psocli.config.deck import formula
from psocli.config.deck.formula import FormulaError, is_known, look_up

EVALUATION_ID, EVALUATION_SEED = "evaluation_id", "evaluation_seed"
MAX_SEED = 2**31 - 1  # fits the integers of any program
CONFIG_DIR = "config_dir"
PLACEHOLDER = re.compile(r"\{\{([^{}\n]+)\}\}")
# Python's formats, but for those that depend on the locale or are not decimal
_FORMAT = re.compile(
    r"(.?[<>=^])?[-+ ]?z?#?0?(?P<width>[0-9]{0,3})[,_]?(\.(?P<precision>[0-9]{1,3}))?(?P<type>[eEfFgG%ds]?)"
)


class FormatError(FormulaError):
    """A value does not go into its format."""


class Precision(NamedTuple):
    digits: int
    significant: bool  # or else they follow the decimal point


class Placeholder(NamedTuple):
    expression: str
    format: str
    is_name: bool  # and not arithmetic

    def __str__(self) -> str:
        return f"{self.expression}:{self.format}" if self.format else self.expression

    @property
    def names(self) -> list[str]:
        return [self.expression] if self.is_name else formula.parse(self.expression).names

    @property
    def precision(self) -> Precision | None:
        """None if a number is written in full."""
        parts = _FORMAT.fullmatch(self.format)
        assert parts
        kind, digits = parts["type"].lower(), int(parts["precision"] or 6)
        if kind in ("d", "s") or not (kind or parts["precision"]):
            return None
        if kind in ("f", "%"):
            return Precision(digits + 2 * (kind == "%"), False)
        return Precision(digits + 1 if kind == "e" else max(digits, 1), True)

    def affine(self, name: str, constants: Mapping[str, Any]) -> tuple[Fraction, Fraction] | None:
        """`a` and `b`, if the value is `a * name + b`."""
        return (Fraction(1), Fraction(0)) if self.is_name else formula.parse(self.expression).affine(name, constants)

    def value(self, values: Mapping[str, Any]) -> Any:
        if self.is_name:
            return look_up(self.expression, values)
        if not math.isfinite(value := formula.parse(self.expression)(values)):
            raise FormulaError(f"gives {value}.")
        return value

    def text(self, values: Mapping[str, Any]) -> str:
        """Without a format, a number is written so that it reads back exactly."""
        value = self.value(values)
        plain = value if isinstance(value, str) else json.dumps(value)
        if not self.format:
            return plain
        parts = _FORMAT.fullmatch(self.format)
        assert parts
        is_number = isinstance(value, int | float) and not isinstance(value, bool)
        try:
            text = format(value if is_number else plain, self.format)
        except (ValueError, OverflowError):
            real = is_number and parts["type"] == "d"
            advice = "For a real number without decimals, write .0f." if real else "Give a format of its kind."
            raise FormatError(f"cannot write {plain:.40} in that format. {advice}") from None
        if not is_number and plain not in text:
            raise FormatError(f"would cut {plain!r:.40} short. Remove the precision.")
        if len(text) > (int(parts["width"] or 0) or math.inf):
            raise FormatError(
                f"gives {text:.40}, which is wider than its {int(parts['width'])} characters. "
                "Widen the field, give fewer digits, or narrow the bounds."
            )
        return text


def recognise(inside: str, values: Mapping[str, Any]) -> Placeholder:
    """The placeholder with this text between its braces. Raises `FormulaError` if it is none, and says why."""
    if is_known(name := inside.strip(" \t"), values):
        return Placeholder(name, "", True)
    expression, colon, spec = inside.rstrip(" \t").rpartition(":")
    expression, spec = (expression.strip(" \t"), spec) if colon else (name, "")
    if not _FORMAT.fullmatch(spec):
        raise FormulaError(f"has the format {spec!r:.40}, where one such as 10.4f or .6e is needed.")
    if is_known(expression, values):
        return Placeholder(expression, spec, True)
    parsed = formula.parse(expression)
    if unknown := parsed.unknown(values):
        raise FormulaError(f"names {unknown[0]}, which is not a variable or one of args.")
    if not any(is_known(name, values) for name in parsed.names):
        raise FormulaError("names no variable.")
    return Placeholder(expression, spec, False)


def find(text: str, values: Mapping[str, Any]) -> list[Placeholder]:
    """Each placeholder once."""
    found = (_recognised(inside, values) for inside in dict.fromkeys(PLACEHOLDER.findall(text)))
    return list(dict.fromkeys(filter(None, found)))


def _recognised(inside: str, values: Mapping[str, Any]) -> Placeholder | None:
    try:
        return recognise(inside, values)
    except FormulaError:
        return None


def fill(text: str, values: Mapping[str, Any]) -> str:
    """In one pass, so that a value is never taken for a placeholder. Other text in braces stays as it is."""

    def filled(match: re.Match[str]) -> str:
        try:
            return placeholder.text(values) if (placeholder := _recognised(match[1], values)) else match[0]
        except FormulaError as error:
            raise type(error)(f"{match[0]:.200} {error}") from None

    return PLACEHOLDER.sub(filled, text)


def fill_config_dir(path: str, folder: str) -> str:
    """For a path that is needed before the placeholders have been checked."""
    return PLACEHOLDER.sub(lambda match: folder if match[1].strip(" \t") == CONFIG_DIR else match[0], path)
