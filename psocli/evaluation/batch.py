"""One request to the user's functions, filling up as answers arrive in any order."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from psocli.arrays import Floats, Indices, all_true
from psocli.errors import UserCodeError
from psocli.objective.jobs import Outcome, Task
from psocli.objective.returns import uneven
from psocli.objective.values import NONE, UNNAMED, Columns, Outputs, Values

Rows = slice | Indices
Part = range | list[int]  # the rows of one job, ascending

MAX_RESIDUALS = 2**24  # numbers that a batch holds, unless it is no larger than a Jacobian needs
UNSPLIT = (-1, -1)  # format 1 did not record which constraints were nonlcon's


def index(part: Part) -> slice | list[int]:
    """NumPy takes a slice several times faster than a list."""
    return slice(part.start, part.stop) if isinstance(part, range) else part


class Shape(NamedTuple):
    """The constraints that a task returns, and how many residuals."""

    c: int = 0
    ceq: int = 0
    columns: Columns = UNNAMED
    residuals: int = 0

    @property
    def has_own(self) -> bool:
        """Whether the fitness returns any."""
        return (self.c, self.ceq) != self.columns.nonlcon or self.residuals > 0

    @property
    def own(self) -> "Shape":
        """The fitness's constraints alone."""
        (i, e), c, ceq = self.columns
        return Shape(self.c - i, self.ceq - e, Columns(NONE, *(n if any(n) else () for n in (c[i:], ceq[e:]))))


EMPTY = Shape()


class Batch:
    def __init__(
        self, task: Task, x: Floats, shapes: dict[Task, Shape], warn: Callable[[str], None], repeat: int = 0
    ) -> None:
        """`shapes` is shared between batches. `repeat` plus its row tells a fresh evaluation from any other."""
        self.task, self.x, self.repeat = task, x, repeat
        self._shapes, self._warn = shapes, warn
        count = len(x)
        self.f = np.empty(count)
        self.f.fill(np.nan)
        self.seconds = np.zeros(count)
        self.ids = np.zeros(count, int)
        self.answered = np.zeros(count, bool)
        self.outputs: dict[int, Outputs] = {}
        self.errors: dict[int, str] = {}
        self.duplicates: dict[int, int] = {}  # rows that repeat an earlier row's point
        self.arrivals: dict[int, tuple[Part, Outcome]] = {}  # by the first row
        self._allocate()

    def _allocate(self) -> None:
        self.shape = self._shapes.get(self.task)
        self.bare: list[int] = []  # rows without the constraints that the fitness otherwise returns
        self.residuals: dict[int, Floats] = {}
        inequalities, equalities, _, _ = self.shape or EMPTY
        self.c = self.ceq = np.empty((len(self.x), 0))
        if inequalities or equalities:
            self.c, self.ceq = (np.full((len(self.x), width), np.nan) for width in (inequalities, equalities))

    def fill(self, part: Part, outcome: Outcome) -> None:
        values, single = outcome.values, len(part) == 1
        rows = part[0] if single else index(part)  # a number is quicker still
        for warning in outcome.warnings:
            self._warn(warning)
        if outcome.error:
            self.errors.update(dict.fromkeys(part, outcome.error))
        else:
            self._place(part, values)
            self.f[rows] = values.f[0] if single else values.f
            if values.outputs:
                self.outputs.update(zip(part, values.outputs, strict=True))
        self.seconds[rows] = outcome.seconds / len(values.f)
        self.answered[rows] = True
        self.arrivals[part[0]] = part, outcome

    @property
    def values(self) -> Values:
        rows = range(len(self.x))
        outputs = [self.outputs.get(row, {}) if self.answered[row] else {} for row in rows] if self.outputs else None
        return Values(self.f, self.c, self.ceq, self.c[:, :0], outputs, (self.shape or EMPTY).columns)

    @property
    def complete(self) -> bool:
        return all_true(self.answered)

    def _place(self, part: Part, values: Values) -> None:
        shape = values.c.shape[1], values.ceq.shape[1], values.columns, values.residuals.shape[1]
        if shape != self.shape and not self._fits(Shape(*shape), part, values):
            return
        if shape[3]:
            pairs = zip(part, values.residuals, strict=False)
            self.residuals.update(pair for pair in pairs if self.keeps_residuals(pair[0], shape[3]))
        if shape[0] or shape[1]:
            rows = index(part)
            self.c[rows], self.ceq[rows] = values.c, values.ceq

    def keeps_residuals(self, row: int, count: int) -> bool:
        return row < 2 * self.x.shape[1] + 8 or row * count < MAX_RESIDUALS

    def _fits(self, shape: Shape, part: Part, values: Values) -> bool:
        """For an answer whose constraints differ from those known so far."""
        known, unsplit = self.shape, shape.columns.nonlcon == UNSPLIT
        if unsplit:
            shape = shape._replace(columns=Columns(shape[:2] if self.task == "both" else NONE))
        if known and known.residuals and not shape.residuals and not np.isfinite(values.f).any():
            shape = shape._replace(residuals=known.residuals)  # those that gave no number are not passed on
        if known and known.residuals != shape.residuals and known.residuals and shape.residuals:
            raise UserCodeError(
                f"One point gave {known.residuals} residuals, and another {shape.residuals}. Return the same number "
                "at every point, and NaN where the model fails."
            )
        if known and known.residuals and not shape.residuals and self.task != "constraints":
            self.bare += part
            return False
        gains_residuals = known and shape.residuals > known.residuals
        alike_constraints = known and known[:2] == shape[:2] and known.columns[1:] == shape.columns[1:]
        if alike_constraints and not gains_residuals:
            if not unsplit:
                self.shape = self._shapes[self.task] = shape
            return True
        if not (np.isfinite(values.f).any() or values.outputs):
            return False  # a bare NaN may stand for a whole result
        fitness = self.task != "constraints"
        alike = known is None or (fitness and known.columns.nonlcon == shape.columns.nonlcon)
        if alike and fitness and not (shape.has_own or unsplit) and own_constraints(self._shapes):
            self.bare += part
            return False
        if known and not alike_constraints and not (alike and not known.has_own):
            raise UserCodeError(uneven(known[:3], shape[:3]))
        self._shapes[self.task] = shape
        self._allocate()
        for earlier, outcome in self.arrivals.values():
            if not outcome.error:
                self._place(earlier, outcome.values)
        return True

    def fail(self, row: int, reason: str) -> None:
        self.errors[row], self.f[row] = reason, np.nan
        self.outputs.pop(row, None)
        self.residuals.pop(row, None)

    def copy_duplicates(self) -> None:
        for row, first in self.duplicates.items():
            for values in (self.f, self.c, self.ceq, self.ids, self.answered):
                values[row] = values[first]
            if first in self.outputs:
                self.outputs[row] = self.outputs[first]
            if first in self.errors:
                self.errors[row] = self.errors[first]

    def copy(self) -> "Batch":
        """As far as it is answered. Another thread may ask for this."""
        copy = Batch(self.task, self.x, dict(self._shapes), lambda text: None, self.repeat)
        for part, outcome in self.arrivals.copy().values():
            copy.fill(part, outcome)
        copy.ids = self.ids.copy()
        return copy


def own_constraints(shapes: dict[Task, Shape]) -> Shape | None:
    """Those that the fitness is known to return."""
    return next((shape.own for task, shape in shapes.items() if task != "constraints" and shape.has_own), None)
