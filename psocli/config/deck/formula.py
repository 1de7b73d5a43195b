"""Arithmetic over named numbers. Python's parser reads it, and only the operations listed here are carried out."""

import ast
import functools
import math
import operator
import re
from collections.abc import Callable, Mapping
from fractions import Fraction
from typing import Any

MAX_LENGTH, MAX_DEPTH = 2000, 200
EXACT = 2**53  # larger whole numbers become floats, so that none can grow without end
NAME = r"[^\W\d]\w*(?:\[\d{1,7}\])?"
CONSTANTS = {"pi": math.pi}


class FormulaError(ValueError):
    """Its text is a sentence without a subject: "divides by zero."."""


def _power(base: float, exponent: float) -> float:
    result = math.pow(base, exponent)
    whole = isinstance(base, int) and isinstance(exponent, int) and exponent >= 0 and abs(result) < EXACT
    return round(result) if whole else result


_OPERATORS: dict[type[ast.AST], Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.FloorDiv: operator.floordiv,
    ast.Mod: operator.mod,
    ast.Pow: _power,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
}
_OF_ONE = "sqrt exp log log10 log2 sin cos tan asin acos atan sinh cosh tanh degrees radians floor ceil"
_OF_MANY: dict[str, Callable[..., Any]] = {  # these also take arrays
    "min": lambda *values: min(values),
    "max": lambda *values: max(values),
    "sum": lambda *values: sum(values),
    "mean": lambda *values: sum(values) / len(values),
    "hypot": math.hypot,
}
FUNCTIONS: dict[str, Callable[..., Any]] = {
    **{name: getattr(math, name) for name in _OF_ONE.split()},
    **{"abs": abs, "round": round, "atan2": math.atan2, "pow": _power},
    **_OF_MANY,
}
_WORD = re.compile(rf"(?P<number>(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)|(?P<name>{NAME})(?P<call> ?\()?")


def look_up(name: str, values: Mapping[str, Any]) -> Any:
    """Raises `KeyError`. `loads[1]` may be an entry of its own, or an element of the list `loads`."""
    if name in values:
        return values[name]
    element = re.fullmatch(r"(.+)\[(\d{1,7})\]", name)
    if element and isinstance(items := values.get(element[1]), list) and int(element[2]) < len(items):
        return items[int(element[2])]
    raise KeyError(name)


def is_known(name: str, values: Mapping[str, Any]) -> bool:
    try:
        look_up(name, values)
    except KeyError:
        return False
    return True


class Formula:
    def __init__(self, text: str) -> None:
        if len(text) > MAX_LENGTH:
            raise FormulaError(f"is longer than {MAX_LENGTH:,} characters. Split it into several.")
        if "^" in text:
            raise FormulaError("has a ^. Write a power as a**b.")
        self._names: dict[str, str] = {}  # by the alias that Python sees, to which `yield` would be a keyword
        self._numbers: dict[str, float] = {}
        plain = _WORD.sub(self._alias, " ".join(text.split()))
        try:
            if not re.fullmatch(r"[\w ()*/%+,-]+", plain, re.ASCII):
                raise SyntaxError
            self._tree = ast.parse(plain.strip(), mode="eval").body
        except (SyntaxError, RecursionError, MemoryError):
            raise FormulaError("is not arithmetic, such as 2 * (a + sqrt(b)). Check its signs and brackets.") from None
        self._check(self._tree, 0)
        self.names = list(dict.fromkeys(self._names.values()))

    def _alias(self, word: re.Match[str]) -> str:
        alias = f"_{word.start()}"
        if number := word["number"]:
            self._numbers[alias] = int(number) if number.isdigit() and len(number) < 16 else float(number)
        elif not word["call"]:
            self._names[alias] = word["name"]
        elif word["name"] in FUNCTIONS:
            return f" {word[0]}"
        else:
            raise FormulaError(f"calls {word['name']:.40}, which is not one of {', '.join(FUNCTIONS)}.")
        return f" {alias} "

    def _check(self, node: ast.expr, depth: int) -> None:
        if depth > MAX_DEPTH:
            raise FormulaError(f"has more than {MAX_DEPTH} operations in a row. Split it into several.")
        if isinstance(node, ast.Name):
            return
        if isinstance(node, ast.Call) and isinstance(node.func, ast.Name) and node.func.id in FUNCTIONS:
            name, count = node.func.id, len(node.args)
            wanted = 2 if name in ("atan2", "pow") else 1
            if node.keywords or count < wanted or (count > wanted and name not in _OF_MANY):
                raise FormulaError(f"gives {name} {count} arguments, where it takes {wanted}.")
        elif not isinstance(node, ast.BinOp | ast.UnaryOp):
            raise FormulaError("is not arithmetic. Numbers need a decimal point, and a product needs its *.")
        for operand in _operands(node):
            self._check(operand, depth + 1)

    def unknown(self, values: Mapping[str, Any]) -> list[str]:
        return [name for name in self.names if name not in CONSTANTS and not is_known(name, values)]

    def __call__(self, values: Mapping[str, Any]) -> float:
        """NaN in any operand gives NaN."""
        try:
            return self._value(self._tree, values)
        except FormulaError:
            raise
        except ZeroDivisionError:
            raise FormulaError("divides by zero.") from None
        except OverflowError:
            raise FormulaError("gives a number above 1e308.") from None
        except ValueError:
            raise FormulaError("leaves the real numbers, as the root or logarithm of a negative one does.") from None

    def _value(self, node: ast.expr, values: Mapping[str, Any]) -> float:
        if isinstance(node, ast.Name):
            [result] = self._leaf(node.id, values, several=False)
            return result
        name = node.func.id if isinstance(node, ast.Call) and isinstance(node.func, ast.Name) else ""
        operands: list[float] = []
        for operand in _operands(node):
            if name in _OF_MANY and isinstance(operand, ast.Name):
                operands += self._leaf(operand.id, values, several=True)
            else:
                operands.append(self._value(operand, values))
        if any(map(math.isnan, operands)):
            return math.nan
        function = _OPERATORS[type(node.op)] if isinstance(node, ast.BinOp | ast.UnaryOp) else FUNCTIONS[name]
        result = function(*operands)
        return result if abs(result) < EXACT else float(result)

    def _leaf(self, alias: str, values: Mapping[str, Any], *, several: bool) -> list[float]:
        if alias in self._numbers:
            return [self._numbers[alias]]
        name = self._names[alias]
        if name not in CONSTANTS and not is_known(name, values):
            raise FormulaError(f"needs {name}, which has no value.")
        value = look_up(name, values) if is_known(name, values) else CONSTANTS[name]
        items = value if several and isinstance(value, list) and value else [value]
        if not all(isinstance(item, int | float) for item in items):
            raise FormulaError(f"needs a number for {name}, which is {value!r:.40}.")
        return items

    def affine(self, name: str, constants: Mapping[str, Any]) -> tuple[Fraction, Fraction] | None:
        """`a` and `b`, if the formula is `a * name + b` and all else in it is among the `constants`."""

        def parts(node: ast.expr) -> tuple[Fraction, Fraction]:
            if name not in (self._names.get(leaf.id) for leaf in ast.walk(node) if isinstance(leaf, ast.Name)):
                return Fraction(0), Fraction(repr(self._value(node, constants)))
            if isinstance(node, ast.Name):
                return Fraction(1), Fraction(0)
            if isinstance(node, ast.BinOp | ast.UnaryOp):
                function, operands = _OPERATORS[type(node.op)], [parts(operand) for operand in _operands(node)]
                slopes, offsets = zip(*operands, strict=True)
                if isinstance(node.op, ast.Add | ast.Sub | ast.USub | ast.UAdd):
                    return function(*slopes), function(*offsets)
                if isinstance(node.op, ast.Mult) and not all(slopes):
                    return slopes[0] * offsets[1] + slopes[1] * offsets[0], function(*offsets)
                if isinstance(node.op, ast.Div) and not slopes[1]:
                    return slopes[0] / offsets[1], function(*offsets)
            raise ValueError

        try:
            slope, offset = parts(self._tree)
        except (ValueError, ArithmeticError):
            return None
        return (slope, offset) if slope else None


def _operands(node: ast.expr) -> list[ast.expr]:
    if isinstance(node, ast.BinOp):
        return [node.left, node.right]
    return [node.operand] if isinstance(node, ast.UnaryOp) else node.args if isinstance(node, ast.Call) else []


@functools.lru_cache(4096)
def parse(text: str) -> Formula:
    return Formula(text)
