"""The problem: what is optimized, over which variables, under which constraints."""

import math
from collections.abc import Mapping
from typing import Annotated, Any, Self

from pydantic import model_validator

from psocli.config import fields as f
from psocli.config.options import Function, Options, Rows, setting
from psocli.errors import ConfigError

MAX_VARIABLES = 1_000_000
Vector = float | list[float] | None


def _to_choices(value: Any) -> list[Any]:
    items = f.as_list(value)
    if not items:
        raise ConfigError("must be a list of at least one value, such as [steel, brass].")
    seen = set()
    for index, item in enumerate(items):
        if not isinstance(item, str | int | float) or (isinstance(item, float) and not math.isfinite(item)):
            raise ConfigError("must be a word or a finite number.", index)
        if item in seen:
            raise ConfigError("is listed twice. Remove one.", index)
        seen.add(item)
    return items


CHOICES = f.Kind("list", _to_choices, {"type": "array", "minItems": 1})
MAPPING = f.Kind("mapping", lambda value: _to_mapping(value), {"type": "object"})


def _to_mapping(value: Any) -> dict[str, Any]:
    if not isinstance(value, Mapping) or not all(isinstance(key, str) for key in value):
        raise ConfigError("must be a mapping of `name: value` pairs.")
    return dict(value)


class Variable(f.Section):
    min: Annotated[float, f.number(endless=True)] = setting(-math.inf, "The lowest value.")
    max: Annotated[float, f.number(endless=True)] = setting(math.inf, "The highest value.")
    type: Annotated[str, f.choice("real", "int", float="real", integer="int")] = setting(
        "real", "`int` allows whole numbers only."
    )
    scale: Annotated[str, f.choice("linear", "log")] = setting("linear", "`log` treats every decade alike.")
    choices: Annotated[list[Any] | None, CHOICES] = setting(None, "The values allowed, in place of a range.")

    @model_validator(mode="after")
    def _check(self) -> Self:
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
        return self

    @property
    def numeric(self) -> bool:
        return not any(isinstance(item, str | bool) for item in self.choices or ())

    @property
    def levels(self) -> list[float]:
        """The number that stands for each choice in a point: itself, or its position if any is a word."""
        return [float(item if self.numeric else index) for index, item in enumerate(self.choices or ())]


class Problem(f.Section):
    fitness: Annotated[Function | None, f.function()] = setting(None, "The function to optimize.")
    command: Annotated[list[str] | None, f.listed(f.TEXT, "list of text")] = setting(
        None, "A program and its arguments, in place of `fitness`. `{{name}}` is a variable's value."
    )
    templates: Annotated[list[str], f.listed(f.TEXT, "list of files")] = setting(
        [], "Files copied into each evaluation's folder, with `{{name}}` filled in."
    )
    result_file: Annotated[str | None, f.TEXT] = setting(
        None, "Where `command` leaves its result; by default the last line of its standard output."
    )
    goal: Annotated[str, f.choice("minimize", "maximize", minimise="minimize", maximise="maximize")] = setting(
        "minimize", "The direction of better."
    )
    nvars: Annotated[int | None, f.whole(1)] = setting(None, "The number of variables, unless a list gives it.")
    lb: Annotated[Vector, f.VECTOR] = setting(None, "Lower bounds.")
    ub: Annotated[Vector, f.VECTOR] = setting(None, "Upper bounds.")
    variables: dict[str, Variable] = setting({}, "Named variables, in place of `nvars`, `lb` and `ub`.")
    aineq: Annotated[Rows | None, f.MATRIX] = setting(None, "Linear inequalities: `aineq @ x <= bineq`.")
    bineq: Annotated[Vector, f.VECTOR] = setting(None, "One number for each row of `aineq`.")
    aeq: Annotated[Rows | None, f.MATRIX] = setting(None, "Linear equalities: `aeq @ x == beq`.")
    beq: Annotated[Vector, f.VECTOR] = setting(None, "One number for each row of `aeq`.")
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
        if f.fold(key) in map(f.fold, Options.model_fields):
            return "It is an option: put it under `options:`."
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
            ranges = [variable.levels or [variable.min, variable.max] for variable in self.variables.values()]
            return [min(ends) for ends in ranges], [max(ends) for ends in ranges]
        return spread(self.lb, self.size, -math.inf), spread(self.ub, self.size, math.inf)

    def present(self, x: Any) -> Any:
        """The array `x` as the user names it: a dict if the variables have names, else a list."""
        if not self.variables:
            return x.tolist()
        named: dict[str, Any] = {}
        for (name, variable), value in zip(self.variables.items(), x.tolist(), strict=True):
            if variable.choices:
                named[name] = variable.choices[variable.levels.index(value)]
            else:
                named[name] = int(value) if variable.type == "int" else value
        return named


def spread(value: Vector, size: int, default: float = math.nan) -> list[float]:
    """One number for each of `size` places."""
    if isinstance(value, list):
        return value * size if len(value) == 1 else value
    return [default if value is None else value] * size
