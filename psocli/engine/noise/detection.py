"""Telling random noise from rounding and from repeatable jitter, by evaluating a point again."""

import numpy as np

from psocli.arrays import Floats
from psocli.engine.core.context import Context
from psocli.engine.core.points import Point
from psocli.engine.core.round_state import RANDOM, REPEATABLE, Noise

NEGLIGIBLE = 1e-9  # of a value: sums in parallel differ by about so much
COARSE_DIGITS = 4  # with so few, two random values may well be equal
MAX_ROUNDED_DIGITS = 10
MAX_REPEATS = 3


def examine(context: Context, point: Point) -> Noise:
    values = point.results
    digits = _recent_digits(context)
    equal = 0
    for _ in range(MAX_REPEATS):
        again = context.evaluate.repeat(point.position[None]).results[0]
        if again.shape != values.shape or not np.isfinite(again).all():
            continue
        if differ(values, again):
            return Noise(RANDOM)
        if (equal := equal + 1) > (digits <= COARSE_DIGITS):
            break
    return repeatable(digits)


def differ(values: Floats, again: Floats, objectives: int = 1) -> bool:
    """Two evaluations of one point. The constraints, which follow the objectives, have a size of at least 1."""
    sizes = np.maximum(np.abs(values), np.arange(len(values)) >= objectives)
    return bool((np.abs(again - values) > NEGLIGIBLE * sizes).any())


def repeatable(digits: int) -> Noise:
    return Noise(REPEATABLE, digits if digits <= MAX_ROUNDED_DIGITS else 0)


def rounding(context: Context) -> Noise | None:
    """For values that did not change over a tiny step, which is as good as a repeat if they have digits enough."""
    digits = _recent_digits(context)
    return Noise(REPEATABLE, digits) if COARSE_DIGITS < digits <= MAX_ROUNDED_DIGITS else None


def _recent_digits(context: Context) -> int:
    """Of the objective; 0 if it has shown one value only."""
    values = np.unique(context.archive.scores().f[-50:])
    return significant_digits(values) if np.isfinite(values).sum() > 1 else 0


def significant_digits(values: Floats) -> int:
    """The most that any of them needs."""
    mantissas = (f"{value:.14e}".partition("e")[0] for value in np.abs(values[np.isfinite(values)]))
    return max((len(mantissa.replace(".", "").rstrip("0")) for mantissa in mantissas), default=0)
