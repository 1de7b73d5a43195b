"""The one rule for "better".

A point's rank is a complex number, `violation + 1j * f`, with 0 for any violation within the tolerance.
NumPy orders complex numbers by their real part first, so `<`, `argmin` and `argsort` on ranks put
feasibility before the objective at any scale. A tie goes to the incumbent: compare with `<`.
Only this module and the codec know that: all others take a rank apart with the functions below.
"""

from math import inf, isfinite, isnan, nan
from typing import Any, overload

import numpy as np
from numpy.typing import NDArray

from psocli.arrays import Floats, Indices, Mask, all_true

Ranks = NDArray[np.complex128]

WORST = complex(inf, inf)
UNSCORED = complex(nan)  # of a point whose value no longer holds


def violation(c: Floats, ceq: Floats) -> Floats:
    """The largest violation in each row; infinite where a constraint gave no number."""
    if not c.size and not ceq.size:
        return np.zeros(len(c))
    worst = np.maximum(c.max(axis=1, initial=0), np.abs(ceq).max(axis=1, initial=0))
    return np.where(np.isnan(worst), inf, worst)


@overload
def tolerated(violations: float, tolerance: float) -> bool: ...
@overload
def tolerated(violations: Floats, tolerance: float) -> Mask: ...
def tolerated(violations: Any, tolerance: float) -> Any:
    """Whether a violation counts as feasible. NaN does not."""
    return violations <= tolerance


def rank(f: Floats, violations: Floats | None, tolerance: float, skipped: Mask | None = None) -> Ranks:
    """NaN and infinite values rank last, unless the point was `skipped` for being infeasible."""
    ranks = np.zeros(len(f), complex)
    ranks.imag = f
    if violations is not None and not all_true(within := tolerated(violations, tolerance)):
        ranks.real = np.where(within, 0, violations)
    if not all_true(finite := np.isfinite(ranks)):
        ranks.imag[~finite] = inf
        ranks.real[~finite if skipped is None else ~finite & ~skipped] = inf
    return ranks


def order(ranks: Ranks | Floats) -> Indices:
    """Best first. The sort is stable, so that ties fall alike on every processor."""
    return np.argsort(ranks, kind="stable")


def places(ranks: Ranks | Floats) -> Floats:
    """The place of each in that order, from 0."""
    return order(order(ranks).astype(float)).astype(float)


def better(new: complex, old: complex) -> bool:
    """`<` for single ranks, which Python's own complex numbers lack."""
    return (new.real, new.imag) < (old.real, old.imag)


def gain(old: complex, new: complex) -> float:
    """How much better `new` is: in the objective if both are feasible, else in the violation."""
    if old.real != new.real:
        return old.real - new.real if new.real else inf
    return 0.0 if old.imag == new.imag else old.imag - new.imag


def behind(one: complex, rival: complex) -> float:
    """How far `one` trails: in the violation while it is infeasible, else in the objective of a feasible `rival`."""
    if one.real:
        return one.real - rival.real
    return 0.0 if rival.real else one.imag - rival.imag


def level(rank: complex) -> float:
    """The number that a search is lowering at this rank: the violation, or else the objective."""
    return rank.real or rank.imag


def median(ranks: Ranks) -> complex:
    return complex(np.sort(ranks)[len(ranks) // 2])


def best(ranks: Ranks) -> complex:
    return complex(ranks.min())


def pack(infeasibility: float, objective: float) -> complex:
    return complex(infeasibility, objective)


@overload
def objective(ranks: complex) -> float: ...
@overload
def objective(ranks: Ranks) -> Floats: ...
def objective(ranks: Any) -> Any:
    """The value to be minimized; infinite where there is none."""
    return ranks.imag


@overload
def infeasibility(ranks: complex) -> float: ...
@overload
def infeasibility(ranks: Ranks) -> Floats: ...
def infeasibility(ranks: Any) -> Any:
    """The violation, or 0 where that is within the tolerance."""
    return ranks.real


@overload
def feasible(ranks: complex) -> bool: ...
@overload
def feasible(ranks: Ranks) -> Mask: ...
def feasible(ranks: Any) -> Any:
    return ranks.real == 0


@overload
def valid(ranks: complex) -> bool: ...
@overload
def valid(ranks: Ranks) -> Mask: ...
def valid(ranks: Any) -> Any:
    """Whether the objective and every constraint gave a number."""
    return np.isfinite(ranks) if isinstance(ranks, np.ndarray) else isfinite(ranks.real) and isfinite(ranks.imag)


@overload
def shifted(ranks: complex, by: float) -> complex: ...
@overload
def shifted(ranks: Ranks, by: float) -> Ranks: ...
def shifted(ranks: Any, by: float) -> Any:
    """With `by` added to the objective."""
    return ranks + 1j * by


def is_unscored(rank: complex) -> bool:
    return isnan(rank.real)
