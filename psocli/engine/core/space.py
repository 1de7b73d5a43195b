"""Search coordinates, and the way between them and the user's values.

The search moves the free variables only. A real variable keeps its own units, so that start points and
bounds are exact and an optimum near zero keeps its precision; `scale` makes the methods independent of those
units. A log variable moves in decades. A whole number moves continuously and is rounded, and so does the index of
a choice or of a step.

A variable that a template's format rounds decodes to what the program will see. If that leaves it few values, it is
searched like a choice among them.
"""

import itertools
import math

import numpy as np

from psocli.arrays import Floats
from psocli.config.settings.checks import LARGEST
from psocli.config.settings.options import Options
from psocli.config.settings.problem import Problem, broadcast
from psocli.engine.core.box import Box

CLASSIC_LIMIT = 0.2  # of each variable's range


class Space:
    def __init__(self, problem: Problem, options: Options) -> None:
        self._low, self._high = (np.array(bound) for bound in problem.bounds())
        self.free = np.flatnonzero(self._low < self._high)
        self.n_free = len(self.free)
        self.nvars = problem.size
        self.several_objectives = problem.several_objectives
        named = list(problem.variables.values())
        variables = [named[index] for index in self.free] if named else []
        self._levels = {i: np.sort(v.levels) for i, v in enumerate(variables) if v.choices}
        columns = np.searchsorted(self.free, list(problem.roundings)).tolist()
        self._roundings = {
            column: rounding
            for column, (index, rounding) in zip(columns, problem.roundings.items(), strict=True)
            if self._low[index] < self._high[index]
        }
        self._levels |= {i: np.array(rounding.levels) for i, rounding in self._roundings.items() if rounding.levels}
        self._log = [i for i, v in enumerate(variables) if v.scale == "log" and i not in self._levels]
        self._whole = [i for i, v in enumerate(variables) if v.type == "int" and not v.step]
        self._stepped = {i: v for i, v in enumerate(variables) if v.step}
        self.categorical = np.zeros(self.n_free, bool)  # choices that have no order
        self.categorical[[i for i, v in enumerate(variables) if not v.numeric]] = True
        self.continuous = np.ones(self.n_free, bool)
        self.continuous[[*self._whole, *self._levels, *self._stepped]] = False
        # Different positions may be the same point, so that answers are worth remembering.
        self.discrete = not self.continuous.all() or not self.n_free or bool(self._roundings)
        self.grid_step = np.where(self.continuous, 0.0, 1.0)  # the step between two values, where it is even
        self.grid_step[self._log] = 0
        self.linear = not self._log and self.continuous.all()  # linear constraints stay linear

        margin = np.zeros(self.nvars)
        margin[self.free[self._whole]] = 0.5  # gives the two end values the same share as the others
        ends = self.encode(np.clip([self._low - margin, self._high + margin], -LARGEST, LARGEST))
        ends[:, [*self._levels, *self._stepped]] += np.array([[-0.5], [0.5]])
        self.lower, self.upper = ends
        box = Box(self.lower, self.upper)
        self.clip, self.within = box.clip, box.within
        self.start_lower, self.start_upper = self._start_range(options)
        self.scale = self.start_upper - self.start_lower
        self.velocity_box = self._velocity_box(options)

        # 10**log10(x) is not always x, yet bounds and start points must come back exactly.
        given = [*(options.initial_population or ()), *(options.pop_init_best or ()), *filter(None, [problem.start])]
        start = np.array(problem.start).reshape(-1, self.nvars).clip(self._low, self._high)
        self.start = self.encode(start)  # the user's design: a row, or none
        exact = np.array([self._low, self._high, *given])[:, self.free]
        self._exact = {i: np.unique(exact[exact[:, i] > 0, i]) for i in self._log}

        self.aineq, self.bineq = self._linear_rows(problem.aineq, problem.bineq)
        self.aeq, self.beq = self._linear_rows(problem.aeq, problem.beq)
        self.has_nonlcon = problem.nonlcon is not None
        self.constrained = self.has_nonlcon or bool(len(self.aineq) or len(self.aeq))
        self.guarded = self.constrained and options.feasible_only  # no point that breaks those is evaluated

    def _start_range(self, options: Options) -> tuple[Floats, Floats]:
        if options.pop_init_range is None:
            return self.lower, self.upper
        given = np.array([broadcast(end, self.nvars) for end in options.pop_init_range])
        low, high = self.encode(np.clip(given, self._low, self._high))
        margin = np.where(self.continuous, 0, 0.5)
        margin[self._log] = 0
        return self.clip(low - margin), self.clip(high + margin)

    def _velocity_box(self, options: Options) -> Box | None:
        """The velocities that are allowed."""
        if options.velocity_limit is not None:
            limit = np.array(broadcast(options.velocity_limit, self.nvars))[self.free]
            limit[list(self._stepped)] /= [variable.step for variable in self._stepped.values()]
            for column in self._roundings.keys() & self._levels.keys():
                limit[column] /= np.diff(self._levels[column]).mean()
        elif options.algorithm == "classic":
            # Never under one step of a discrete variable, which could then not leave its value.
            limit = np.maximum(CLASSIC_LIMIT * self.scale, ~self.continuous)
        else:
            return None
        return Box(-limit, limit)

    def _linear_rows(
        self, matrix: list[list[float]] | None, limits: float | list[float] | None
    ) -> tuple[Floats, Floats]:
        if matrix is None:
            return np.empty((0, self.nvars)), np.empty(0)
        return np.array(matrix), np.array(broadcast(limits, len(matrix)))

    @property
    def cardinality(self) -> float:
        """How many different points there are."""
        if self.continuous.any():
            return math.inf
        spans = (self._high - self._low + 1)[self.free[self._whole]]
        grids = [variable.steps + 1 for variable in self._stepped.values()]
        return math.prod([*spans.tolist(), *map(float, grids), *map(len, self._levels.values())])

    def levels(self, column: int) -> Floats | None:
        """The values of a choice, in the order of its coordinate."""
        return self._levels.get(column)

    def rounded(self, positions: Floats) -> Floats:
        """With each discrete variable at the value that would be evaluated."""
        return np.where(self.continuous, positions, self.encode(self.decode(positions))) if self.discrete else positions

    def enumerate(self) -> Floats:
        """Every position of a space without continuous variables."""
        axes = map(self._every_value, range(self.n_free))
        x = np.tile(self._low, (int(self.cardinality), 1))
        x[:, self.free] = np.array(list(itertools.product(*axes))).reshape(len(x), self.n_free)
        return self.encode(x)

    def _every_value(self, column: int) -> Floats:
        if column in self._levels:
            return self._levels[column]
        if variable := self._stepped.get(column):
            return variable.on_grid(np.arange(variable.steps + 1.0))
        return np.arange(self._low[self.free[column]], self._high[self.free[column]] + 1)

    def encode(self, x: Floats) -> Floats:
        """Rows of the user's values as positions."""
        positions = x[:, self.free].copy(order="C")
        positions[:, self._log] = np.log10(np.maximum(positions[:, self._log], 5e-324))
        for column, levels in self._levels.items():
            if rounding := self._roundings.get(column):
                positions[:, column] = rounding.nearest(positions[:, column].tolist())
            positions[:, column] = np.searchsorted(levels, positions[:, column]).clip(0, len(levels) - 1)
        for column, variable in self._stepped.items():
            positions[:, column] = np.rint((positions[:, column] - variable.min) / (variable.step or 1))
        return positions

    def decode(self, positions: Floats) -> Floats:
        """Positions as rows of the user's values. The result may be `positions` itself."""
        values = positions if self.linear and not self._roundings else self._values(positions)
        if self.n_free == self.nvars:
            return values
        x = np.tile(self._low, (len(positions), 1))
        x[:, self.free] = values
        return x

    def _values(self, positions: Floats) -> Floats:
        values = positions.copy()
        low, high = self._low[self.free], self._high[self.free]
        for column, exact in self._exact.items():
            keys, decades = np.log10(exact), positions[:, column].clip(-323, 308)
            nearest = np.searchsorted(keys, decades).clip(0, len(keys) - 1)
            plain = (10**decades).clip(low[column], high[column])
            values[:, column] = np.where(keys[nearest] == decades, exact[nearest], plain)
        whole = self._whole
        values[:, whole] = np.rint(values[:, whole]).clip(low[whole], high[whole]) + 0.0  # no -0.0
        for column, levels in self._levels.items():
            index = np.rint(np.nan_to_num(positions[:, column])).clip(0, len(levels) - 1)
            values[:, column] = levels[index.astype(int)]
        for column, variable in self._stepped.items():
            values[:, column] = variable.on_grid(np.rint(np.nan_to_num(positions[:, column])).clip(0, variable.steps))
        for column, rounding in self._roundings.items():
            if column not in self._levels:
                values[:, column] = rounding.nearest(values[:, column].tolist())
        return values

    def pad_fixed(self, velocities: Floats) -> Floats:
        """Velocities with a zero for each fixed variable."""
        wide = np.zeros((len(velocities), self.nvars))
        wide[:, self.free] = velocities
        return wide

    def linear_constraints(self, x: Floats) -> tuple[Floats, Floats]:
        # einsum's sums, unlike those of BLAS, do not depend on how many rows there are.
        return (
            np.einsum("ij,kj->ik", x, self.aineq) - self.bineq,
            np.einsum("ij,kj->ik", x, self.aeq) - self.beq,
        )

    def decode_derivative(self, positions: Floats) -> Floats:
        """The derivative of each value by its coordinate; zero for the discrete ones."""
        slopes = np.ones_like(positions)
        slopes[:, self._log] = math.log(10) * 10 ** positions[:, self._log].clip(-300, 300)
        return slopes * self.continuous

    def neighbours(self, position: Floats, stride: int, rng: np.random.Generator, most: int) -> Floats:
        """Positions that differ in one discrete variable: an ordered one by `stride` values, any other in any way."""
        here = self.rounded(position[None])[0]
        changes: list[tuple[int, float]] = []
        for column in np.flatnonzero(~self.continuous).tolist():
            if self.categorical[column]:
                changes += [(column, index) for index in range(len(self._levels[column]))]
            elif column in self._log:
                value = round(10 ** here[column])
                changes += [(column, math.log10(value + step)) for step in (-stride, stride) if value + step > 0]
            else:
                changes += [(column, here[column] + step) for step in (-stride, stride)]
        changes = [(i, to) for i, to in changes if to != here[i] and self.lower[i] <= to <= self.upper[i]]
        picked = [changes[index] for index in rng.permutation(len(changes))[:most]]
        positions = np.tile(position, (len(picked), 1))
        positions[np.arange(len(picked)), [column for column, _ in picked]] = [to for _, to in picked]
        return positions
