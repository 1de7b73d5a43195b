"""The problem: what is optimized, over which variables, under which constraints."""

import math
from collections.abc import Mapping
from typing import Annotated, Any

from psocli.arrays import Floats
from psocli.config.settings.limits import LIMITS as NAMED_LIMITS
from psocli.config.settings.limits import Limits
from psocli.config.settings.program import COMMAND
from psocli.config.settings.variable import VARIABLES, Variable, declared, grouped
from psocli.config.validation import kinds as f
from psocli.config.validation.kinds import Function, Rows
from psocli.config.validation.section import Kind, Section, setting
from psocli.config.validation.spelling import fold
from psocli.errors import ConfigError

Vector = float | list[float] | None


def _to_mapping(value: Any) -> dict[str, Any]:
    if not isinstance(value, Mapping) or not all(isinstance(key, str) for key in value):
        raise ConfigError("must be a mapping of `name: value` pairs, with a space after each colon.")
    return {str(key): item for key, item in value.items()}


MAPPING = Kind("mapping", _to_mapping, {"type": "object"})
LIMITS = Kind("number, or one for each row", f.VECTOR.parse, f.VECTOR.schema)
NAMES = f.listed(f.TEXT, "name of an output")
GOAL = f.choice("minimize", "maximize", minimise="minimize", maximise="maximize")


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
    minimize: Annotated[list[str], NAMES] = setting([], "The output to minimize, in place of `f`.")
    maximize: Annotated[list[str], NAMES] = setting([], "The output to maximize, in place of `f`.")
    constraints: Annotated[dict[str, Limits], NAMED_LIMITS] = setting(
        {}, "Limits on outputs, such as `tip: {max: 0.002}`. A violation is relative to its limit."
    )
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
    depends_on: Annotated[list[str], f.listed(f.FILE, "list of files")] = setting(
        [], "Data files or folders that the result depends on. After a change of one, a resume needs `--force`."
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

    def check(self) -> None:
        if len(self.objectives) > 1:
            key = "maximize" if self.maximize else "minimize"
            raise ConfigError("names a second objective. Keep one, and limit the other under `constraints`.", key)
        named = "maximize" if self.maximize else "minimize" if self.minimize else self.goal
        if "goal" in self.model_fields_set and self.goal != named:
            raise ConfigError(f"contradicts `{named}`. Remove it.", "goal")
        variables = declared(self.variables)
        lacking = [name for name, v in variables.items() if not v.starts and v.ends[0] < v.ends[1]]
        if lacking and self.start:
            raise ConfigError(
                "needs a `start`, as other variables have one: a design is whole.", "variables", lacking[0]
            )

    @property
    def objectives(self) -> list[str]:
        """The names of the results that are optimized."""
        return [*self.minimize, *self.maximize] or ["f"]

    @property
    def direction(self) -> str:
        return "maximize" if self.maximize else self.goal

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
        return -1.0 if self.direction == "maximize" else 1.0

    def bounds(self) -> tuple[list[float], list[float]]:
        if self.variables:
            ends = [variable.ends for variable in self.variables.values()]
            return [low for low, _ in ends], [high for _, high in ends]
        return broadcast(self.lb, self.size, -math.inf), broadcast(self.ub, self.size, math.inf)

    @property
    def start(self) -> list[float]:
        """The user's present design; empty if there is none. A fixed variable needs no `start`."""
        variables = declared(self.variables).values()
        if not any(variable.starts for variable in variables):
            return []
        return [value for v in variables for value in v.starts or [v.ends[0]] * (v.size or 1)]

    def cells(self, x: Floats) -> list[Any]:
        """The user's own value for each of `names`."""
        if not self.variables:
            return x.tolist()
        return [variable.present(value) for variable, value in zip(self.variables.values(), x.tolist(), strict=True)]

    def present(self, x: Floats) -> Any:
        """The array `x` as the user names it: a dict if the variables have names, else a list."""
        return grouped(self.variables, self.cells(x)) if self.variables else x.tolist()


def broadcast(value: Vector, size: int, default: float = math.nan) -> list[float]:
    """One number for each of `size` places."""
    if isinstance(value, list):
        return value * size if len(value) == 1 else value
    return [default if value is None else value] * size
