"""The one rule for "better".

A point's rank is a complex number, `violation + 1j * f`, with 0 for any violation within the tolerance.
NumPy orders complex numbers by their real part first, so `<`, `argmin` and `argsort` on ranks put
feasibility before the objective at any scale. A tie goes to the incumbent: compare with `<`.
"""

from dataclasses import dataclass
from math import inf

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ranks = NDArray[np.complex128]
Mask = NDArray[np.bool_]
Indices = NDArray[np.intp]

LAST = complex(inf, inf)


def everywhere(mask: Mask) -> bool:
    """`mask.all()`, at a fraction of its cost on the small arrays of every generation."""
    return 0 not in mask.tobytes()


def violation(c: Floats, ceq: Floats) -> Floats:
    """The largest violation in each row; infinite where a constraint gave no number."""
    if not c.size and not ceq.size:
        return np.zeros(len(c))
    worst = np.maximum(c.max(axis=1, initial=0), np.abs(ceq).max(axis=1, initial=0))
    return np.where(np.isnan(worst), inf, worst)


def rank(f: Floats, violations: Floats, tolerance: float, spared: Mask | None = None) -> Ranks:
    """NaN and infinite values rank last, unless the point was `spared` its evaluation for being infeasible."""
    ranks = np.zeros(len(f), complex)
    ranks.imag = f
    if not everywhere(feasible := violations <= tolerance):
        ranks.real = np.where(feasible, 0, violations)
    if not everywhere(valid := np.isfinite(ranks)):
        ranks.imag[~valid] = inf
        ranks.real[~valid if spared is None else ~valid & ~spared] = inf
    return ranks


def order(ranks: Ranks) -> Indices:
    """Best first. The sort is stable, so that ties fall alike on every processor."""
    return np.argsort(ranks, kind="stable")


def better(new: complex, old: complex) -> bool:
    """`<` for single ranks, which Python's own complex numbers lack."""
    return (new.real, new.imag) < (old.real, old.imag)


def gain(old: complex, new: complex) -> float:
    """How much better `new` is: in the objective if both are feasible, else in the violation."""
    if old.real != new.real:
        return old.real - new.real if new.real else inf
    return 0.0 if old.imag == new.imag else old.imag - new.imag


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
        return self.rank.imag

    @property
    def feasible(self) -> bool:
        return self.rank.real == 0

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
