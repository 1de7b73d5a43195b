"""The evaluations that a method may learn from."""

import numpy as np

from psocli.arrays import Floats
from psocli.engine.core.points import Scores
from psocli.engine.core.space import Space

MAX_ROWS = 3000
MAX_NUMBERS = 1_000_000


class Archive:
    """The working set: the reused points, then the run's evaluations in the order of their ids, until it is full.

    Models no longer pay by then, so later rows are left to the store. A step sees the rows before its start and its
    own. It holds the user's `x`, as the store does, so that a resume can fill it with the very same numbers.
    """

    def __init__(self, space: Space, *, wanted: bool = True) -> None:
        """Where no method reads it, it is not `wanted`, and is full from the start."""
        self._space = space
        self.capacity = max(1, min(MAX_ROWS, MAX_NUMBERS // max(space.nvars, 1))) * wanted  # for the run's own rows
        self.reused = 0
        self._rows = 0
        self._parts: list[Scores] = []

    def __len__(self) -> int:
        return self._rows

    @property
    def full(self) -> bool:
        return self._rows - self.reused >= self.capacity

    def add(self, x: Floats, scores: Scores, *, reused: bool = False) -> None:
        """`scores` has a row for each of `x`; its positions are not read. Reused rows may lie outside the bounds."""
        rows = np.arange(len(x) if reused and self.capacity else min(len(x), self.capacity + self.reused - self._rows))
        if len(rows):
            part = scores.take(rows)
            part.positions = self._space.encode(x[rows])
            self._parts.append(part)
            self._rows += len(rows)
            self.reused += len(rows) * reused

    def scores(self) -> Scores:
        """Of all rows, with discrete variables rounded. A constraint that a row lacks is NaN."""
        if not self._parts:
            return Scores.joined([], self._space.n_free)
        if len(self._parts) > 1:
            self._parts = [Scores.joined(self._parts, self._space.n_free)]
        return self._parts[0]
