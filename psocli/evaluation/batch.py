"""One request to the user's functions, filling up as answers arrive in any order."""

import numpy as np

from psocli.arrays import Floats, Indices, all_true
from psocli.errors import UserCodeError
from psocli.objective.jobs import Outcome, Task
from psocli.objective.returns import uneven
from psocli.objective.values import Outputs, Values

Rows = slice | Indices
Part = range | list[int]  # the rows of one job, ascending


def index(part: Part) -> slice | list[int]:
    """NumPy takes a slice several times faster than a list."""
    return slice(part.start, part.stop) if isinstance(part, range) else part


class Batch:
    def __init__(self, task: Task, x: Floats, widths: dict[Task, tuple[int, int]]) -> None:
        """`widths` is shared between batches: how many c and ceq each task has returned so far."""
        self.task = task
        self.x = x
        self._widths = widths
        count = len(x)
        self.f = np.empty(count)
        self.f.fill(np.nan)
        self.seconds = np.zeros(count)
        self.ids = np.zeros(count, int)
        self.answered = np.zeros(count, bool)
        self.outputs: dict[int, Outputs] = {}
        self.errors: dict[int, str] = {}
        self.duplicates: dict[int, int] = {}  # rows that repeat an earlier row's point
        self._allocate()

    def _allocate(self) -> None:
        inequalities, equalities = self._widths.get(self.task, (0, 0))
        self.c, self.ceq = np.empty((len(self.x), inequalities)), np.empty((len(self.x), equalities))
        if inequalities or equalities:
            self.c.fill(np.nan)
            self.ceq.fill(np.nan)

    def fill(self, part: Part, outcome: Outcome) -> None:
        rows = index(part)
        if outcome.error:
            self.errors.update(dict.fromkeys(part, outcome.error))
        else:
            widths = outcome.values.c.shape[1], outcome.values.ceq.shape[1]
            if widths != self._widths.get(self.task) and not self._learn(widths, outcome):
                widths = (0, 0)
            self.f[rows] = outcome.values.f
            if outcome.values.outputs:
                self.outputs.update(zip(part, outcome.values.outputs, strict=True))
            if widths != (0, 0):
                self.c[rows], self.ceq[rows] = outcome.values.c, outcome.values.ceq
        self.seconds[rows] = outcome.seconds / len(outcome.values.f)
        self.answered[rows] = True

    @property
    def values(self) -> Values:
        rows = range(len(self.x))
        outputs = [self.outputs.get(row, {}) if self.answered[row] else {} for row in rows] if self.outputs else None
        return Values(self.f, self.c, self.ceq, self.c[:, :0], outputs)

    @property
    def complete(self) -> bool:
        return all_true(self.answered)

    def _learn(self, widths: tuple[int, int], outcome: Outcome) -> bool:
        if not (np.isfinite(outcome.values.f).any() or outcome.values.outputs):
            return False  # a bare NaN may stand for a whole result
        if (known := self._widths.get(self.task)) is not None:
            raise UserCodeError(uneven(known, widths))
        self._widths[self.task] = widths
        self._allocate()
        return True

    def copy_duplicates(self) -> None:
        for row, first in self.duplicates.items():
            for values in (self.f, self.c, self.ceq, self.ids, self.answered):
                values[row] = values[first]
            if first in self.outputs:
                self.outputs[row] = self.outputs[first]
            if first in self.errors:
                self.errors[row] = self.errors[first]
