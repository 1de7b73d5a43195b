"""Evaluated points, singly and in batches."""

from dataclasses import dataclass, field

import numpy as np

from psocli.arrays import Floats, Indices, Mask
from psocli.engine.core import ranking
from psocli.engine.core.ranking import Ranks


@dataclass
class Point:
    """An evaluated point, in search coordinates."""

    position: Floats
    rank: complex
    violation: float
    c: Floats
    ceq: Floats

    @property
    def f(self) -> float:
        return ranking.objective(self.rank)

    @property
    def feasible(self) -> bool:
        return ranking.feasible(self.rank)

    @property
    def results(self) -> Floats:
        """The objective, then the constraints."""
        return np.concatenate([[self.f], self.c, self.ceq])

    @property
    def constrained(self) -> bool:
        return bool(len(self.c) or len(self.ceq))


@dataclass
class Scores:
    """What is known of a batch of points, row by row. `f` is to be minimized, and NaN where there is none."""

    positions: Floats
    f: Floats
    c: Floats
    ceq: Floats
    violations: Floats
    ranks: Ranks
    # By row, for new evaluations of a fit. Only the gateway's own answer has them: they may be large.
    residuals: dict[int, Floats] | None = field(default=None, init=False)
    objectives: Floats | None = None  # if there are several, all to be minimized; `f` is then the first

    @property
    def vectors(self) -> Floats:
        """A row of objectives for each point, however many there are."""
        return self.f[:, None] if self.objectives is None else self.objectives

    @property
    def results(self) -> Floats:
        """The objective, then the constraints."""
        return np.column_stack([self.f, self.c, self.ceq])

    @property
    def whole(self) -> Mask:
        """The rows that a model can learn from: every result is a number."""
        return np.isfinite(self.results).all(axis=1) & ranking.valid(self.ranks)

    @property
    def acceptable(self) -> Mask:
        """The rows that are feasible, and have a value."""
        return ranking.feasible(self.ranks) & ranking.valid(self.ranks)

    def point(self, row: int) -> Point:
        return Point(
            self.positions[row].copy(),
            complex(self.ranks[row]),
            float(self.violations[row]),
            self.c[row].copy(),
            self.ceq[row].copy(),
        )

    def best(self) -> Point:
        return self.point(int(self.ranks.argmin()))

    def take(self, rows: Indices | Mask) -> "Scores":
        return Scores(*(array[rows] for array in self._arrays()))

    def _arrays(self) -> tuple[np.ndarray, ...]:
        arrays = self.positions, self.f, self.c, self.ceq, self.violations, self.ranks
        return arrays if self.objectives is None else (*arrays, self.objectives)

    @classmethod
    def joined(cls, parts: list["Scores"], n_free: int) -> "Scores":
        """The rows of all `parts`. One that was made before the number of constraints was known has NaN for them."""
        none = np.empty((0, 0))
        parts = parts or [cls(np.empty((0, n_free)), np.empty(0), none, none, np.empty(0), np.empty(0, complex))]

        def stacked(arrays: tuple[np.ndarray, ...]) -> np.ndarray:
            shape = max(array.shape[1:] for array in arrays)
            return np.concatenate([a if a.shape[1:] == shape else np.full((len(a), *shape), np.nan) for a in arrays])

        return cls(*map(stacked, zip(*(part._arrays() for part in parts), strict=True)))
