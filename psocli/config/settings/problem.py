"""The problem: what is optimized, over which variables, under which constraints."""

import functools
import math
import re
from collections.abc import Mapping
from typing import Annotated, Any

import numpy as np

from psocli.config.validation import kinds as f
from psocli.config.validation.kinds import Function, Rows
from psocli.config.validation.section import Kind, Section, setting, under
from psocli.config.validation.spelling import fold, listing, nearest, normal
from psocli.errors import ConfigError

MAX_VARIABLES = 1_000_000
Vector = float | list[float] | None


def _to_choices(value: Any) -> list[Any]:
    items = f.as_list(value)
    if not items:
        raise ConfigError("must be a list of at least one value, such as [steel, brass].")
    items = [item.item() if isinstance(item, np.generic) else item for item in items]
    seen = set()
    for index, item in enumerate(items):
        if not (isinstance(item, str) or (isinstance(item, int | float) and abs(item) <= 1e300)):
            raise ConfigError("must be a word or a finite number. Put a word in quotes.", index)
        if (same := item if isinstance(item, str) else float(item)) in seen:
            raise ConfigError("is listed twice. Remove one.", index)
        seen.add(same)
    return items


def _to_mapping(value: Any) -> dict[str, Any]:
    if not isinstance(value, Mapping) or not all(isinstance(key, str) for key in value):
        raise ConfigError("must be a mapping of `name: value` pairs, with a space after each colon.")
    return {str(key): item for key, item in value.items()}


def _to_argument(value: Any) -> str:
    is_number = isinstance(value, int | float) and not isinstance(value, bool)
    return str(value) if is_number or (isinstance(value, str) and not value) else f.TEXT.parse(value)


def _to_command(value: Any) -> list[str]:
    if isinstance(value, str) and len(value.split()) > 1:
        words = ", ".join(word if re.fullmatch(r"[\w./=-]+", word) else f'"{word}"' for word in value.split())
        raise ConfigError(f"must be a list, since no shell splits it: [{words:.200}].")
    items = f.as_list(value)
    command = [f.TEXT.parse(value)] if items is None else f.each(_to_argument, items)
    f.each(f.FILE.parse, command[:1])
    return command


CHOICES = Kind("list", _to_choices, {"type": "array", "minItems": 1})
MAPPING = Kind("mapping", _to_mapping, {"type": "object"})
LIMITS = Kind("number, or one for each row", f.VECTOR.parse, f.VECTOR.schema)
GOAL = f.choice("minimize", "maximize", minimise="minimize", maximise="maximize")
COMMAND = Kind("list of text", _to_command, {"type": ["array", "string"]})


class Variable(Section):
    min: Annotated[float, f.number(endless=True)] = setting(-math.inf, "The lowest value.")
    max: Annotated[float, f.number(endless=True)] = setting(math.inf, "The highest value.")
    type: Annotated[str, f.choice("real", "int", float="real", integer="int")] = setting(
        "real", "`int` allows whole numbers only."
    )
    scale: Annotated[str, f.choice("linear", "log")] = setting("linear", "`log` treats every decade alike.")
    choices: Annotated[list[Any] | None, CHOICES] = setting(None, "The values allowed, in place of a range.")

    @classmethod
    def spell(cls, data: Any) -> dict[str, Any]:
        if not isinstance(data, Mapping):
            raise ConfigError("must be a range, such as {min: 0, max: 1}, or {choices: [steel, brass]}.")
        spelled = super().spell(data)
        if fold(spelled.get("type")) in ("int", "integer"):
            for end in ("min", "max"):
                try:
                    f.refuse_grouped(spelled.get(end))
                except ConfigError as error:
                    raise under(error, end) from None
        return spelled

    def check(self) -> None:
        given = self.model_fields_set
        if self.choices and given != {"choices"}:
            raise ConfigError("takes either `choices` or a range with `min` and `max`, not both.")
        if not self.choices and not {"min", "max"} <= given:
            raise ConfigError("needs `min` and `max`, or `choices`.")
        if self.min > self.max:
            raise ConfigError(f"is above max ({self.max:g}). Swap the two.", "min")
        if self.scale == "log" and self.min <= 0:
            raise ConfigError("must be above 0 on a log scale.", "min")
        for end in ("min", "max"):
            value = getattr(self, end)
            if self.type == "int" and not (abs(value) < 2**51 and value.is_integer()):
                raise ConfigError("must be a whole number below 2e15, as the type is int.", end)

    @functools.cached_property
    def numeric(self) -> bool:
        return not any(isinstance(item, str | bool) for item in self.choices or ())

    @functools.cached_property
    def levels(self) -> list[float]:
        """The number that stands for each choice in a point: itself, or its position if any is a word."""
        return [float(item if self.numeric else index) for index, item in enumerate(self.choices or ())]

    @functools.cached_property
    def words(self) -> dict[str, Any]:
        """Each choice by the text that a file would hold for it."""
        return {str(item): item for item in self.choices or ()}

    @functools.cached_property
    def _level_of(self) -> dict[Any, float]:
        return dict(zip(self.choices or (), self.levels, strict=True))

    @functools.cached_property
    def _choice_at(self) -> dict[float, Any]:
        return dict(zip(self.levels, self.choices or (), strict=True))

    def choice(self, level: float) -> Any:
        return self._choice_at[level]

    def level(self, choice: Any) -> float:
        """The number that stands for `choice`, which may be quoted or, if that is clear, in another case."""
        if isinstance(choice, str | int | float | np.number) and choice in self._level_of:
            return self._level_of[choice]
        text = str(choice).strip()
        alike = [item for word, item in self.words.items() if normal(word) == normal(text)]
        if (meant := alike[0] if len(alike) == 1 else f.read_number(text)) in self._level_of:
            return self._level_of[meant]
        hint = f" Did you mean {close}?" if not self.numeric and (close := nearest(text, self.words, 0.6)) else ""
        raise ConfigError(f"is not one of its choices: {listing(self.words)}.{hint}")


def _to_variables(value: Any) -> dict[str, Variable]:
    if not isinstance(value, Mapping):
        raise ConfigError("must be a mapping with a line such as `width: {min: 0, max: 1}` for each variable.")
    variables = {}
    for name, settings in value.items():
        try:
            if not isinstance(name, str) or not name.strip() or re.search(r"[{}\0\ud800-\udfff]", name):
                raise ConfigError("needs a name that is text, without braces.")
            variables[str(name)] = Variable.model_validate(settings)
        except ConfigError as error:
            raise under(error, str(name)) from None
    return variables


VARIABLES = Kind("mapping", _to_variables, {"type": "object"})


class Problem(Section):
    fitness: Annotated[Function | None, f.function()] = setting(None, "The function to optimize.")
    command: Annotated[list[str] | None, COMMAND] = setting(
        None,
        "A program and its arguments, in place of `fitness`. `{{name}}` is the value of a variable or an argument.",
    )
    templates: Annotated[list[str], f.listed(f.FILE, "list of files")] = setting(
        [], "Files or folders copied into each evaluation's folder, with `{{name}}` filled in."
    )
    result_file: Annotated[str | None, f.FILE] = setting(
        None, "Where `command` leaves its result; by default the last line of its standard output."
    )
    goal: Annotated[str, GOAL] = setting("minimize", "The direction of better.")
    nvars: Annotated[int | None, f.whole(1)] = setting(None, "The number of variables, unless a list gives it.")
    lb: Annotated[Vector, f.VECTOR] = setting(None, "Lower bounds.")
    ub: Annotated[Vector, f.VECTOR] = setting(None, "Upper bounds.")
    variables: Annotated[dict[str, Variable], VARIABLES] = setting(
        {}, "Named variables, in place of `nvars`, `lb` and `ub`."
    )
    aineq: Annotated[Rows | None, f.MATRIX] = setting(None, "Linear inequalities: `aineq @ x <= bineq`.")
    bineq: Annotated[Vector, LIMITS] = setting(None, "The right side of the inequalities.")
    aeq: Annotated[Rows | None, f.MATRIX] = setting(None, "Linear equalities: `aeq @ x == beq`.")
    beq: Annotated[Vector, LIMITS] = setting(None, "The right side of the equalities.")
    nonlcon: Annotated[Function | None, f.function()] = setting(
        None, "Returns `(c, ceq)` for one point: `c <= 0` and `ceq == 0`."
    )
    args: Annotated[dict[str, Any], MAPPING] = setting(
        {}, "Keyword arguments, each passed to the functions that take it."
    )
    config_dir: Annotated[str, f.TEXT] = setting(
        ".", "The folder that relative paths start from; by default the config file's."
    )

    @classmethod
    def advise(cls, key: object) -> str:
        if fold(key) == "options":
            return "It is a section of its own: remove the indentation."
        if fold(key) == "bounds":
            return "Give the lower bounds as `lb` and the upper ones as `ub`."
        return super().advise(key)

    @property
    def size(self) -> int:
        lists = [len(bound) for bound in (self.lb, self.ub) if isinstance(bound, list)]
        return len(self.variables) or self.nvars or max(lists, default=0)

    @property
    def names(self) -> list[str]:
        return list(self.variables) or [f"x{index + 1}" for index in range(self.size)]

    @property
    def sign(self) -> float:
        """Turns the user's values into ones to minimize, and back."""
        return -1.0 if self.goal == "maximize" else 1.0

    def bounds(self) -> tuple[list[float], list[float]]:
        if self.variables:
            ranges = [v.levels if v.choices else [v.min, v.max] for v in self.variables.values()]
            return [min(ends) for ends in ranges], [max(ends) for ends in ranges]
        return broadcast(self.lb, self.size, -math.inf), broadcast(self.ub, self.size, math.inf)

    def present(self, x: Any) -> Any:
        """The array `x` as the user names it: a dict if the variables have names, else a list."""
        if not self.variables:
            return x.tolist()
        named: dict[str, Any] = {}
        for (name, variable), value in zip(self.variables.items(), x.tolist(), strict=True):
            if variable.choices:
                named[name] = variable.choice(value)
            else:
                named[name] = int(value) if variable.type == "int" else value
        return named


def broadcast(value: Vector, size: int, default: float = math.nan) -> list[float]:
    """One number for each of `size` places."""
    if isinstance(value, list):
        return value * size if len(value) == 1 else value
    return [default if value is None else value] * size
