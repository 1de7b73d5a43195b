"""Numbers as programs print them. What could be read in two ways is refused, with the cause."""

import json
import math
import re
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

_NUMBER = r"""
    (?P<sign>[-+\u2212]?)
    (?: (?P<short>\d?\.\d+) (?P<bare>[-+]\d{3}) (?![\d.])   # Fortran drops the E of an exponent of three digits
      | 1\.\#(?P<windows>INF|IND|QNAN|SNAN)\d*
      | (?P<digits>\d+\.\d*|\.\d+|\d+) (?:[eEdDqQ] (?P<exponent>[-+\u2212]\d\d(?=\d\.\d)|[-+\u2212]?\d+))?
      | (?P<word>(?i:nan|infinity|inf)) (?![A-Za-z_\d])
    )
"""
NUMBER = re.compile(_NUMBER, re.VERBOSE | re.ASCII)
_TOKEN = re.compile(
    rf"""\x1b\[[\d;]*[A-Za-z] | (?:\^|(?<=[A-Za-z])\*\*)[-+]?\d+   # a colour, or the power of a unit
    | (?P<stars>\*{{3,}}) | (?P<empty>[,;][ \t]*(?=[,;])) | {_NUMBER} | [A-Za-z_\u0370-\u03ff]\w*""",
    re.VERBOSE | re.ASCII,
)
_COMMAS = re.compile(r"(\d+,\d+([eEdD][-+]?\d+)?|\d{1,3}(,\d{3})+(\.\d+)?|\d{1,3}(\.\d{3})+,\d+)(?![.,]?\d)", re.ASCII)
_GROUPED = re.compile(r"\d{1,3}(([\u00a0\u202f\u2009\u2019']\d{3})+|( \d{3})+,\d+)(?!\d)", re.ASCII)
_SCALED = re.compile(r"([fpnu\u00b5\u03bcmkGT]|(?i:meg))(?![\w/^*])")
_CUT = re.compile(r"[eEdD]([-+]|\s*$)")
_JSON_TOKEN = re.compile(rf""""(?:[^"\\]|\\.)*+"? | {_NUMBER} | [A-Za-z_]\w*""", re.VERBOSE | re.ASCII)

LONG = 100_000  # characters, from which it pays to try a text as strict JSON first
OVERFLOW = "has asterisks, which Fortran prints when a number overflows its field. Widen that field"
COMMA = "has a decimal comma or a separator of thousands. Have it printed with a point, as by `env: {LC_ALL: C}`"


class Unreadable(ValueError):
    """Its text is a sentence without its subject and its full stop."""


def to_float(number: re.Match[str]) -> float:
    """Of a match of `NUMBER`."""
    if special := number["windows"] or number["word"]:
        size = math.inf if special.lower().startswith("inf") else math.nan
    else:
        exponent = (number["bare"] or number["exponent"] or "0").replace("\u2212", "-")
        size = float(f"{number['short'] or number['digits']}e{exponent}")
    return size if number["sign"] in ("", "+") else -size


def fields(text: str, *, csv: bool = False) -> Iterator[float]:
    """The numbers in a line. Raises on reaching one that is in doubt, since the count of those after it is too.

    Digits within a word, as in S11, are no number. In `csv`, a comma always separates.
    """
    for token in _TOKEN.finditer(text):
        if token["stars"]:
            raise Unreadable(OVERFLOW)
        if token["empty"]:
            raise Unreadable("has an empty cell, so that its numbers cannot be counted. Use a `regex`")
        if token["sign"] is None:
            continue
        start, end = token.end("sign"), token.end()
        in_list = start > 1 and text[token.start() - 1] == "," and text[token.start() - 2].isdigit()
        if not csv and ((not in_list and _COMMAS.match(text, start)) or _GROUPED.match(text, start)):
            raise Unreadable(COMMA)
        if re.match(r"\.\d", text[end : end + 2]):
            raise Unreadable("has numbers that run together. Widen their fields, or count columns with a `regex`")
        if _CUT.match(text, end):
            raise Unreadable("has a number that breaks off in its exponent")
        if scale := _SCALED.match(text, end):
            raise Unreadable(f"has {token[0]:.40}{scale[0]}, whose ending may be a scale factor. Use a `regex`")
        yield to_float(token)


def read_field(text: str, field: int, *, csv: bool = False) -> float:
    """`field` counts from 1."""
    count = 0
    for count, value in enumerate(fields(text, csv=csv), 1):
        if count == field:
            return value
    raise Unreadable(
        f"has {count or 'no'} number{'s' * (count != 1)} there" + f", and `field` is {field}" * (field > 1)
    )


def read_number(text: str) -> float:
    """`text` is one number, which a unit or a mark may follow."""
    if not re.match(r"\*{3}", text := text.strip()) and not NUMBER.match(text):
        raise Unreadable("has no number there")
    first, *others = fields(text)
    if others:
        raise Unreadable("has several numbers within the pattern's group. Narrow it to one")
    return first


def read_result(text: str) -> Any:
    """A number, or a JSON object whose numbers are as C, Fortran or Python print them."""

    def plain(token: re.Match[str]) -> str:
        if token["sign"] is None or re.fullmatch(r"-?(0|[1-9]\d{0,15})", token[0]):
            return token[0]
        return f" {json.dumps(to_float(token))} "

    text = text.strip().removesuffix("\x1a").rstrip()
    if len(text) > LONG and text.startswith("{"):
        with suppress(ValueError, RecursionError):
            return json.loads(text)
    try:
        if text.startswith("{"):
            return json.loads(_JSON_TOKEN.sub(plain, text))
        return to_float(number) if (number := NUMBER.fullmatch(text)) else float(text)
    except (ValueError, RecursionError):
        bare = re.sub(r'"[^"]*"|\[[^][*]*\]', "", text)
        if re.search(r"(^|[:,[])\s*\*{3,}\s*($|[],}])", bare):
            raise Unreadable(OVERFLOW) from None
        if re.search(r"(^|:)\s*[-+]?[\d.]+,\d[-+\deEdD.,]*\s*($|[,}\"])", bare):
            raise Unreadable(COMMA) from None
        raise Unreadable('must be a number or JSON such as {"f": 1.5}') from None
