"""Evaluated points, singly and in batches."""

from dataclasses import dataclass

from psocli.arrays import Floats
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
