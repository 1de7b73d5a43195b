"""The values of a real variable that its formats write exactly. The search tries no others."""

import functools
import math
from collections.abc import Callable
from decimal import Decimal
from fractions import Fraction
from typing import NamedTuple

from psocli.config.deck.placeholders import Precision

FLOAT_DIGITS = 15  # a format with more rounds nothing
MAX_EVEN_LEVELS, MAX_UNEVEN_LEVELS = 1000, 100  # with more values in its range, a variable counts as continuous


class Format(NamedTuple):
    """How `slope * x + offset` is written."""

    slope: Fraction
    offset: Fraction
    precision: Precision

    def spacing(self, x: Fraction) -> Fraction:
        """Between the values near `x` that it can write; 0 if floats lie no closer."""
        if not (written := self.slope * x + self.offset):
            return (
                Fraction(0) if self.precision.significant else Fraction(10) ** -self.precision.digits / abs(self.slope)
            )
        leading = (Decimal(written.numerator) / written.denominator).adjusted()
        last = leading + 1 - self.precision.digits if self.precision.significant else -self.precision.digits
        return Fraction(10) ** last / abs(self.slope) if leading - last < FLOAT_DIGITS else Fraction(0)


class Rounding(NamedTuple):
    """Of several formats the coarsest counts, so that all places get the same value."""

    formats: tuple[Format, ...]
    min: float
    max: float
    log: bool

    def spacing(self, x: float) -> float:
        return float(max(each.spacing(Fraction(repr(x))) for each in self.formats))

    def _rounded(self, x: float, whole: Callable[[Fraction], int]) -> float:
        if not abs(x) <= 1e300:
            return x
        exact = Fraction(repr(x))
        spacing, each = max((each.spacing(exact), each) for each in self.formats)
        if not spacing:
            return x
        origin = -each.offset / each.slope
        # A float cannot hold k / 25.4, yet it must count as lying on that grid.
        if float(origin + round(steps := (exact - origin) / spacing) * spacing) == x:
            return x
        return float(origin + whole(steps) * spacing)

    @property
    def ends(self) -> tuple[float, float]:
        """The least and the greatest value within the bounds. If there is none, the first is the greater."""
        return _ends(self)

    def nearest(self, values: list[float]) -> list[float]:
        """A value within the bounds stays within them."""
        low, high = self.ends
        return [min(max(self._rounded(x, round), low), high) + 0.0 if self.min <= x <= self.max else x for x in values]

    @property
    def levels(self) -> tuple[float, ...]:
        """Every value, if they are so few that the variable is better searched as a discrete one."""
        return _levels(self)


@functools.lru_cache(4096)
def _ends(rounding: Rounding) -> tuple[float, float]:
    return rounding._rounded(rounding.min, math.ceil), rounding._rounded(rounding.max, math.floor)


@functools.lru_cache(4096)
def _levels(rounding: Rounding) -> tuple[float, ...]:
    low, high = rounding.ends
    if not math.isfinite(high - low):
        return ()
    widest = max(rounding.spacing(low), rounding.spacing(high))
    even = not rounding.log and rounding.spacing(low) == rounding.spacing(high) and low * high > 0
    even = even or not (rounding.log or any(each.precision.significant for each in rounding.formats))
    most = MAX_EVEN_LEVELS if even else MAX_UNEVEN_LEVELS
    if high - low > most * widest:
        return ()
    found, gaps = {low, high}, [(low, high)]
    while gaps and len(found) <= most + 1:
        left, right = gaps.pop()
        if left < (middle := rounding._rounded(left / 2 + right / 2, round)) < right:
            found.add(middle + 0.0)
            gaps += [(left, middle), (middle, right)]
    return () if gaps else tuple(sorted(found))
