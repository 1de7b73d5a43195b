"""Axes for values of any sign and size. Matplotlib's own scales overflow near the ends of the floats."""

import math
import sys
from dataclasses import dataclass

import numpy as np
from matplotlib.ticker import MaxNLocator

from psocli.arrays import Floats
from psocli.views.formatting import digits_for, figure

Ticks = tuple[list[float], list[str]]  # places and labels

WIDE_RANGE = 300  # the ratio of sizes from which decades are shown


def apart(values: list[float]) -> list[str]:
    """Labels with enough digits to tell the values apart."""
    span, size = max(values) - min(values), max(map(abs, values))
    return [figure(value, digits_for(size, span, 5) if 0 < span < size else 6) for value in values]


@dataclass(frozen=True)
class Linear:
    """Places `low` at 0 and `high` at 1."""

    low: float
    high: float

    @classmethod
    def around(cls, values: Floats) -> "Linear":
        low, high = float(values.min()), float(values.max())
        if high - low <= max(1e-14 * abs(low), 1e-300):
            margin = abs(low) / 10 if abs(low) > 1e-290 else 1.0
            return cls(max(low - margin, -sys.float_info.max), min(high + margin, sys.float_info.max))
        return cls(low, high)

    def place(self, values: Floats) -> Floats:
        return (values / 2 - self.low / 2) / (self.high / 2 - self.low / 2)  # the halves cannot overflow

    def round_values(self, count: int, *, whole: bool = False) -> list[float]:
        unit = 1.0 if whole else 10.0 ** math.floor(math.log10(self.high / 2 - self.low / 2))
        locator = MaxNLocator(count, steps=[1, 2, 5, 10], integer=whole)
        values = np.asarray(locator.tick_values(self.low / unit, self.high / unit)) * unit
        return values[np.abs(self.place(values) - 0.5) < 0.54].tolist() or [self.low, self.high]

    def ticks(self, count: int) -> Ticks:
        values = self.round_values(count)
        return self.place(np.array(values)).tolist(), apart(values)


@dataclass(frozen=True)
class Decades:
    """Logarithmic on either side of zero, and linear across it."""

    least: int  # the exponents of the smallest and the largest size
    most: int
    low: float
    high: float

    @classmethod
    def around(cls, values: Floats) -> "Decades":
        exponents = np.log10(np.abs(values[values != 0]))
        low, high = values.min(), values.max()
        smallest = exponents.min()
        if low < 0 < high:  # what comes near zero on its way across deserves no decades
            smallest = min(np.quantile(exponents, 0.1), math.log10(min(-low, high)))
        least = max(math.floor(smallest), -323)
        return cls(least, max(math.ceil(exponents.max()), least + 1), low, high)

    def _height(self, values: Floats) -> Floats:
        gap = (self.most - self.least) / 8  # between zero and the smallest size
        sizes, floor = np.abs(values), 10.0**self.least
        decades = np.log10(np.maximum(sizes, floor)) - self.least
        return np.sign(values) * (decades + gap * (np.minimum(sizes, floor) / floor))

    def place(self, values: Floats) -> Floats:
        bottom, top = self._height(np.array([self.low, self.high]))
        return (self._height(values) - bottom) / (top - bottom)

    def ticks(self, count: int) -> Ticks:
        signs = [sign for sign, used in ((-1, self.low < 0), (1, self.high > 0)) if used]
        needed = (self.most - self.least) * len(signs) / count
        stride = next(step for step in (1, 2, 3, 5, 10, 20, 50, 100, 200, 1000) if step >= needed)
        exponents = [exponent for exponent in range(self.least, min(self.most, 308) + 1) if exponent % stride == 0]
        values = [0.0, *(sign * 10.0**exponent for sign in signs for exponent in exponents)]
        places = self.place(np.array(values)).tolist()
        shown = [(place, value) for place, value in zip(places, values, strict=True) if abs(place - 0.5) < 0.54]
        return [place for place, _ in shown], [f"{value:.4g}" for _, value in shown]


def fitting(values: Floats) -> Linear | Decades:
    """Decades if a linear axis would press many of the values into a line. At least one must be finite."""
    values = values[np.isfinite(values)]
    sizes = np.unique(np.abs(values[values != 0]))
    if len(sizes) < 2:
        return Linear.around(values)
    crossing = values.min() < 0 < values.max()  # a small size may then be mere chance
    small = sizes[len(sizes) // 4 if crossing else 0]
    return Decades.around(values) if sizes[-1] / WIDE_RANGE > small else Linear.around(values)
