"""The constraints that are known without the fitness: the linear ones and nonlcon's."""

from collections.abc import Callable

import numpy as np

from psocli.arrays import Floats
from psocli.engine.core.space import Space
from psocli.evaluation.asking import Asker
from psocli.evaluation.batch import Batch, Rows, Shape
from psocli.evaluation.interruptions import StopStep
from psocli.evaluation.scoring import scattered
from psocli.objective.jobs import Task

MAX_RECENT = 2**20  # numbers in the points whose nonlcon is remembered within a step


class Screen:
    def __init__(self, space: Space, asker: Asker, shapes: dict[Task, Shape], warn: Callable[[str], None]) -> None:
        self._space, self._asker, self._shapes, self._warn = space, asker, shapes, warn
        self._recent: dict[bytes, tuple[Floats, Floats]] = {}  # nonlcon's answers within this step
        self.forget = self._recent.clear

    def constraints(self, x: Floats, inside: Rows, *, nonlcon: bool) -> tuple[Floats, Floats]:
        """nonlcon is asked for the rows `inside` the bounds only."""
        c, ceq = self._space.linear_constraints(x)
        if not nonlcon:
            return c, ceq
        more_c, more_ceq = (scattered(values, inside, len(x), np.nan) for values in self._nonlcon(x[inside]))
        return np.concatenate([c, more_c], axis=1), np.concatenate([ceq, more_ceq], axis=1)

    def _nonlcon(self, x: Floats) -> tuple[Floats, Floats]:
        """A boundary method asks about a point before the point is scored: the second time is free."""
        recent = self._recent
        if len(recent) * x.shape[1] > MAX_RECENT:
            recent.clear()
        keys = [row.tobytes() for row in x]
        new = [row for row, key in enumerate(keys) if key not in recent]
        if new or not keys:
            self._asker.ask(batch := Batch("constraints", x[new], self._shapes, self._warn))
            if not batch.complete:
                raise StopStep
            if batch.errors and "constraints" not in self._shapes:  # nonlcon has never answered
                return np.full((len(x), 1), np.nan), np.empty((len(x), 0))
            recent.update(zip((keys[row] for row in new), zip(batch.c, batch.ceq, strict=True), strict=True))
            if len(new) == len(keys):
                return batch.c, batch.ceq
        return np.array([recent[key][0] for key in keys]), np.array([recent[key][1] for key in keys])
