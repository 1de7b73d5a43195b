"""The problem: what is optimized, over which variables, under which constraints."""

import functools
import math
from collections import defaultdict
from collections.abc import Mapping
from typing import Annotated, Any, Self

import numpy as np

from psocli.arrays import Floats
from psocli.config.deck.placeholders import CONFIG_DIR, EVALUATION_ID, EVALUATION_SEED, MAX_SEED, Placeholder, find
from psocli.config.deck.rounding import Format, Rounding
from psocli.config.settings.limits import LIMITS as NAMED_LIMITS
from psocli.config.settings.limits import Limits
from psocli.config.settings.outputs import OUTPUTS, Output
from psocli.config.settings.program import COMMAND, ENVIRONMENT, Command
from psocli.config.settings.variable import VARIABLES, Variable, declared, grouped
from psocli.config.validation import kinds as f
from psocli.config.validation.kinds import Function, Rows
from psocli.config.validation.section import Kind, Section, setting
from psocli.config.validation.spelling import fold
from psocli.errors import ConfigError, Key

Vector = float | list[float] | None
NO_ROUNDING = "none"


def _to_mapping(value: Any) -> dict[str, Any]:
    if not isinstance(value, Mapping) or not all(isinstance(key, str) for key in value):
        raise ConfigError("must be a mapping of `name: value` pairs, with a space after each colon.")
    return {str(key): item for key, item in value.items()}


MAPPING = Kind("mapping", _to_mapping, {"type": "object"})
LIMITS = Kind("number, or one for each row", f.VECTOR.parse, f.VECTOR.schema)
NAMES = f.listed(f.TEXT, "name of an output, or a list")
GOAL = f.choice("minimize", "maximize", minimise="minimize", maximise="maximize")


class Problem(Section):
    fitness: Annotated[Function | None, f.function()] = setting(
        None, "The function to optimize. After a `command`, it is called as `fitness(x, folder)`."
    )
    command: Annotated[Command | None, COMMAND] = setting(
        None,
        "A program and its arguments, or several to run in turn. `{{name}}` is the value of a variable or an argument.",
    )
    templates: Annotated[list[str], f.listed(f.FILE, "list of files")] = setting(
        [], "Files or folders copied into each evaluation's folder, with `{{name}}` or `{{name:.6e}}` filled in."
    )
    env: Annotated[dict[str, str], ENVIRONMENT] = setting({}, "Environment variables for `command`, with placeholders.")
    outputs: Annotated[dict[str, Output], OUTPUTS] = setting(
        {}, "Named results, read from the files of `command` or computed by a formula."
    )
    result_file: Annotated[str | None, f.FILE] = setting(
        None, "Where `command` leaves its result; by default the last line of its standard output."
    )
    goal: Annotated[str, GOAL] = setting("minimize", "The direction of better.")
    minimize: Annotated[list[str], NAMES] = setting(
        [], "The output to minimize, in place of `f`. Two or more objectives in all ask for a Pareto front."
    )
    maximize: Annotated[list[str], NAMES] = setting([], "Likewise, the output or outputs to maximize.")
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
    rounding: Annotated[list[str], f.listed(f.TEXT, "list of placeholders")] = setting(
        [], "A run's record of the placeholders that round a variable. Leave it out: it is found from the templates."
    )

    def model_copy(self, *, update: Mapping[str, Any]) -> Self:
        problem = super().model_copy(update=update)
        vars(problem).pop("roundings", None)  # it is cached
        return problem

    @classmethod
    def advise(cls, key: object) -> str:
        if fold(key) == "options":
            return "It is a section of its own: remove the indentation."
        if fold(key) == "bounds":
            return "Give the lower bounds as `lb` and the upper ones as `ub`."
        return super().advise(key)

    def check(self) -> None:
        for place, name in enumerate(self.objectives):
            if name in self.objectives[:place]:
                key = "minimize" if place < len(self.minimize) else "maximize"
                raise ConfigError(f"names {name} a second time. Each objective is named once.", key)
        if "goal" in self.model_fields_set and self.minimize and self.maximize:
            raise ConfigError("contradicts `minimize` or `maximize`. Remove it.", "goal")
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
    def several_objectives(self) -> bool:
        """Whether the answer is a Pareto front."""
        return len(self.minimize) + len(self.maximize) > 1

    @property
    def signs(self) -> list[float]:
        """Like `sign`, for each of the `objectives`."""
        return [1.0] * len(self.minimize) + [-1.0] * len(self.maximize) or [self.sign]

    @property
    def commands(self) -> list[list[str]]:
        given: list[Any] = self.command or []
        return [given] if given and isinstance(given[0], str) else given

    def command_key(self, number: int) -> Key:
        """The setting that holds one of the `commands`."""
        return ("problem", "command", number) if self.commands == self.command else ("problem", "command")

    @property
    def reads_result(self) -> bool:
        """Whether the command's result is the content of `result_file` or its last line, beside any `outputs`."""
        if not self.command or self.fitness is not None:
            return False
        reads_outputs = any(not output.formula for output in self.outputs.values())
        return bool(self.result_file) or not reads_outputs or ("f" in self.objectives and "f" not in self.outputs)

    @property
    def direction(self) -> str:
        """Of the first objective."""
        return "maximize" if self.maximize and not self.minimize else self.goal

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
        """The least and the greatest values that can be evaluated."""
        low, high = self.given_bounds()
        if not self.roundings:
            return low, high
        ends = [
            self.roundings[i].ends if i in self.roundings else pair
            for i, pair in enumerate(zip(low, high, strict=True))
        ]
        return [low for low, _ in ends], [high for _, high in ends]

    def given_bounds(self) -> tuple[list[float], list[float]]:
        if self.variables:
            ends = [variable.ends for variable in self.variables.values()]
            return [low for low, _ in ends], [high for _, high in ends]
        return broadcast(self.lb, self.size, -math.inf), broadcast(self.ub, self.size, math.inf)

    def is_real(self, name: str) -> bool:
        """Whether the variable may take any value in its range."""
        variable = self.variables.get(name)
        return not (variable and (variable.choices or variable.step or variable.type == "int"))

    def example(self, cells: list[Any] | None = None) -> dict[str, Any]:
        """A value for each name that a placeholder may hold. Those of the variables are `cells`, or else None."""
        cells = cells or [None] * self.size
        named = dict(zip(self.names, cells, strict=True)) | (grouped(self.variables, cells) if self.variables else {})
        args = {name: f.as_list(value) or value for name, value in self.args.items()}
        args = {name: value.item() if isinstance(value, np.generic) else value for name, value in args.items()}
        return {EVALUATION_ID: 1, EVALUATION_SEED: MAX_SEED, CONFIG_DIR: self.config_dir} | args | named

    def rounded_by(self, placeholder: Placeholder, values: dict[str, Any]) -> tuple[str, Format] | None:
        """The real variable on which a placeholder imposes a grid, if any. `values` are from `example()`."""
        varying = [name for name in placeholder.names if name in values and name not in self.args]
        if len(varying) != 1 or values[name := varying[0]] is not None or not self.is_real(name):
            return None
        if not (precision := placeholder.precision) or not (line := placeholder.affine(name, values)):
            return None
        return name, Format(*line, precision)

    @functools.cached_property
    def roundings(self) -> dict[int, Rounding]:
        """For each variable that a format rounds, by its place."""
        if self.rounding in ([], [NO_ROUNDING]):
            return {}
        values, formats = self.example(), defaultdict(list)
        for placeholder in find("".join(f"{{{{{text}}}}}" for text in self.rounding), values):
            if found := self.rounded_by(placeholder, values):
                formats[found[0]].append(found[1])
        logarithmic = {name for name, variable in self.variables.items() if variable.scale == "log"}
        return {
            index: Rounding(tuple(sorted(set(formats[name]))), low, high, name in logarithmic)
            for index, (name, low, high) in enumerate(zip(self.names, *self.given_bounds(), strict=False))
            if name in formats
        }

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
