"""What is known of the constraints that each task returns, kept so that a replay learns it at the same moment."""

import itertools

from psocli.arrays import Indices
from psocli.evaluation.batch import Shape
from psocli.evaluation.records import Counts, StoredShape
from psocli.objective.jobs import Task
from psocli.objective.values import Columns


class KnownShapes:
    def __init__(self, counts: Counts) -> None:
        self._counts, self._step = counts, -1
        self.current = self._stored()  # batches share it, and add to it
        self._noted = dict(self.current)

    def begin(self, step: int) -> None:
        first, self._step = self._step < 0, step
        if first:
            self._noted = self._stored()
            self.current.clear()
            self.current.update(self._noted)

    def _stored(self) -> dict[Task, Shape]:
        """As the present step found them."""
        stored = {task: one for task, one in self._counts.shapes.items() if one.step != self._step}
        return {task: _shape(stored[task]) for task in ("fitness", "both", "constraints") if task in stored}

    @property
    def changed(self) -> bool:
        return self.current != self._noted

    def note(self, uncounted: Indices) -> bool:
        """Puts the changes into the counts. Returns whether numbers that were counted have turned out to be bare.

        `uncounted` are the ids that an asynchronous run has given, and not yet counted.
        """
        changes = {task: shape for task, shape in self.current.items() if shape != self._noted.get(task)}
        self._noted = dict(self.current)
        return sum(self._store(task, shape, uncounted) for task, shape in changes.items()) > 0

    def _store(self, task: Task, shape: Shape, uncounted: Indices) -> bool:
        """Returns whether the numbers that were counted for the task so far have turned out to be bare."""
        counts, former = self._counts, self._counts.shapes.get(task)
        nonlcon, c_names, ceq_names = shape.columns
        new = StoredShape(shape.c, shape.ceq, [*nonlcon], [*c_names], [*ceq_names], self._step)
        new.funccount, new.failures = counts.funccount, counts.failures
        new.residuals = shape.residuals
        same = former and (former.c, former.ceq, former.residuals) == (shape.c, shape.ceq, shape.residuals)
        if former and same:
            new.step, new.funccount, new.failures = former.step, former.funccount, former.failures
        counts.shapes[task] = new
        if not former or same or former.funccount == counts.funccount:
            return False
        counts.failures = former.failures + counts.funccount - former.funccount
        ends = [former.funccount, *uncounted.tolist(), counts.funccount + len(uncounted) + 1]
        ranges = ([max(before, former.funccount) + 1, after - 1] for before, after in itertools.pairwise(ends))
        counts.bare += [[first, last] for first, last in ranges if first <= last]
        return True


def _shape(stored: StoredShape) -> Shape:
    first, second = stored.nonlcon
    return Shape(
        stored.c, stored.ceq, Columns((first, second), tuple(stored.c_names), tuple(stored.ceq_names)), stored.residuals
    )
