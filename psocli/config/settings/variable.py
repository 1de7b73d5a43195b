"""A named variable: a range, a grid or a list of choices, alone or as an array."""

import functools
import math
import re
from collections.abc import Mapping
from decimal import Decimal
from typing import Annotated, Any

import numpy as np

from psocli.arrays import Floats
from psocli.config.validation import kinds as f
from psocli.config.validation.section import Kind, Section, setting, under
from psocli.config.validation.spelling import fold, listing, nearest, normal
from psocli.errors import ConfigError

MAX_VARIABLES = 1_000_000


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


CHOICES = Kind("list", _to_choices, {"type": "array", "minItems": 1})
START = Kind("value, or one for each element", lambda value: f.as_list(value) or value, {})


class Variable(Section):
    min: Annotated[float, f.number(endless=True)] = setting(-math.inf, "The lowest value.")
    max: Annotated[float, f.number(endless=True)] = setting(math.inf, "The highest value.")
    type: Annotated[str, f.choice("real", "int", float="real", integer="int")] = setting(
        "real", "`int` allows whole numbers only."
    )
    scale: Annotated[str, f.choice("linear", "log")] = setting("linear", "`log` treats every decade alike.")
    choices: Annotated[list[Any] | None, CHOICES] = setting(
        None, "The values allowed, in place of a range. Numbers are ordered."
    )
    step: Annotated[float | None, f.number(0, strict=True)] = setting(None, "Allows `min + k * step` only.")
    size: Annotated[int | None, f.whole(1)] = setting(None, "Makes it an array of this many values.")
    start: Annotated[Any, START] = setting(None, "Its value in your present design, which is evaluated first.")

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
        if self.choices and given - {"choices", "size", "start"}:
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
        if self.step:
            self._check_step(self.step)
        if isinstance(self.start, list) and len(self.start) != self.size:
            wanted = f"one, or one for each of the {self.size} elements" if self.size else "one value, or a `size`"
            raise ConfigError(f"has {len(self.start)} entries. Give {wanted}.", "start")
        try:
            self.starts  # noqa: B018 - checks them
        except ConfigError as error:
            raise under(error, "start") from None

    def _check_step(self, step: float) -> None:
        if self.scale == "log":
            raise ConfigError("cannot stand beside `scale: log`. List the values as `choices`.", "step")
        if self.type == "int" and not step.is_integer():
            raise ConfigError("must be a whole number, as the type is int.", "step")
        if not max(abs(self.min), abs(self.max)) / step < 1e15:
            raise ConfigError(
                "needs a finite range of fewer than 1e15 steps from zero. Remove it, or raise it.", "step"
            )
        if 0 < self.max - self.min < step and not self.steps:
            raise ConfigError("is larger than the range, which leaves min alone. Lower it.", "step")

    @functools.cached_property
    def starts(self) -> list[float]:
        """The number that stands for `start` in each element; empty if it is not given."""
        if self.start is None:
            return []
        return (
            f.each(self._allowed, self.start)
            if isinstance(self.start, list)
            else [self._allowed(self.start)] * (self.size or 1)
        )

    def _allowed(self, given: Any) -> float:
        if self.choices:
            return self.level(given)
        if not (self.min <= (value := f.to_number(given)) <= self.max and math.isfinite(value)):
            raise ConfigError(f"must lie within the bounds, {self.min!r} to {self.max!r}.")
        return self.snapped(value)

    def snapped(self, value: float) -> float:
        """`value` as the function gets it. Raises unless it is on the grid, but for rounding."""
        if self.type == "int" and not value.is_integer():
            raise ConfigError("must be a whole number.")
        if not self.step:
            return value
        nearest = float(self.on_grid(np.array([min(round((value - self.min) / self.step), self.steps)]))[0])
        if abs(nearest - value) > 1e-6 * self.step:
            raise ConfigError(f"must be min plus a whole number of steps, such as {nearest!r}.")
        return nearest

    @functools.cached_property
    def steps(self) -> int:
        """How many fit into the range."""
        return int((Decimal(repr(self.max)) - Decimal(repr(self.min))) / Decimal(repr(self.step)) + Decimal("1e-9"))

    def on_grid(self, k: Floats) -> Floats:
        """`min + k * step` in decimal arithmetic, which gives 0.3 and not 0.30000000000000004."""
        origin, step = Decimal(repr(self.min)), Decimal(repr(self.step))
        distinct, places = np.unique(k, return_inverse=True)
        return np.array([min(float(origin + int(each) * step), self.max) for each in distinct])[places]

    @property
    def ends(self) -> tuple[float, float]:
        """The least and the greatest value that it can take."""
        if self.choices:
            return min(self.levels), max(self.levels)
        return self.min, float(self.on_grid(np.array([self.steps]))[0]) if self.step else self.max

    def present(self, value: float) -> Any:
        """The user's own value for the number that stands for it."""
        if self.choices:
            return self.choice(value)
        return int(value) if self.type == "int" else value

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


def declared(variables: dict[str, Variable]) -> dict[str, Variable]:
    """As the config has them: an array once, under its own name."""
    return {name.rpartition("[")[0] if variable.size else name: variable for name, variable in variables.items()}


def grouped(variables: dict[str, Variable], values: list[Any]) -> dict[str, Any]:
    """A value for each of `variables`, by name, with a list for each array."""
    named: dict[str, Any] = {}
    for (name, variable), value in zip(variables.items(), values, strict=True):
        if variable.size:
            named.setdefault(name.rpartition("[")[0], []).append(value)
        else:
            named[name] = value
    return named


def _to_variables(value: Any) -> dict[str, Variable]:
    """An array becomes a variable for each element: `thickness[0]`, and so on."""
    if not isinstance(value, Mapping):
        raise ConfigError("must be a mapping with a line such as `width: {min: 0, max: 1}` for each variable.")
    variables: dict[str, Variable] = {}
    for name, settings in value.items():
        try:
            if not isinstance(name, str) or not name.strip() or re.search(r"[{}\0\ud800-\udfff]", name):
                raise ConfigError("needs a name that is text, without braces.")
            variable = Variable.model_validate(settings)
            if len(variables) + (variable.size or 0) > MAX_VARIABLES:
                raise ConfigError(f"is above the limit of {MAX_VARIABLES:,} variables. Use fewer.", "size")
            for element in [f"{name}[{index}]" for index in range(variable.size or 0)] or [str(name)]:
                if element in variables or (variable.size and name in variables):
                    raise ConfigError(f"repeats the name {element}. Rename one of the two.")
                variables[element] = variable
        except ConfigError as error:
            raise under(error, str(name)) from None
    return variables


VARIABLES = Kind("mapping", _to_variables, {"type": "object"})
