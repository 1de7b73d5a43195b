"""The coordinates that models work in: each variable as a share of its range, and a column for each word."""

import numpy as np

from psocli.arrays import Floats
from psocli.engine.core.space import Space

MAX_WORDS = 8  # of a choice that each get a column; a longer list is coded in binary
WORD_DISTANCE = 0.5  # along such a column
NEAR_ZERO = 0.02  # of the range: the shift that gives a variable from zero a logarithm
MAX_DEPTH = 5  # ranges from zero, beyond which a logarithm is as good as straight


class Embedding:
    """A *unit* point has a share for each ordered variable and the index of each word."""

    def __init__(self, space: Space) -> None:
        self.space, self.ordered = space, ~space.categorical
        self.discrete = not space.continuous.all()
        self._origin = np.where(self.ordered, space.start_lower, 0)
        self._scale = np.where(self.ordered, space.scale, 1)
        levels = {column: found for column in range(space.n_free) if (found := space.levels(column)) is not None}
        self._shares = {column: _shares(found) for column, found in levels.items() if self.ordered[column]}
        self.codes = {column: _codes(len(found)) for column, found in levels.items() if not self.ordered[column]}
        self.size = int(self.ordered.sum()) + sum(code.shape[1] for code in self.codes.values())
        self.lower, self.upper = self.unit(space.rounded(np.array([space.lower, space.upper])))
        self.grid_step = space.grid_step / self._scale * self.ordered  # about that between two values
        self.poles = np.full(self.size, -np.inf)  # for each feature of a positive variable, where that would be zero
        self.poles[: self.ordered.sum()] = self._zeros()[self.ordered]

    def _zeros(self) -> Floats:
        space = self.space
        positions = space.rounded(np.linspace(space.start_lower, space.start_upper, 3))
        units, values = self.unit(positions), space.decode(positions)[:, space.free]
        slopes = (values[2] - values[0]) / (units[2] - units[0])
        straight = np.isclose(values[1] - values[0], slopes * (units[1] - units[0]), atol=0)  # not a logarithm already
        depths = np.where(values[0] == 0, NEAR_ZERO, values[0] / slopes)
        zeros = units[0] - depths
        return np.where(straight & (depths > 0) & (depths < MAX_DEPTH), zeros, -np.inf)

    def unit(self, positions: Floats) -> Floats:
        unit = (positions - self._origin) / self._scale
        for column, shares in self._shares.items():
            unit[:, column] = np.interp(positions[:, column], np.arange(len(shares)), shares)
        return unit

    def positions(self, unit: Floats) -> Floats:
        """Within the bounds, and rounded. A point on a bound lands on it exactly."""
        space = self.space
        positions = self._origin + unit * self._scale
        for column, shares in self._shares.items():
            positions[:, column] = np.interp(unit[:, column], shares, np.arange(len(shares)))
        positions = np.where(unit <= self.lower, space.lower, np.where(unit >= self.upper, space.upper, positions))
        return space.rounded(space.clip(positions))

    def rounded(self, unit: Floats) -> Floats:
        return self.unit(self.positions(unit)) if self.discrete else unit.clip(self.lower, self.upper)

    def features(self, unit: Floats) -> Floats:
        """The ordered variables come first."""
        words = [code[unit[:, column].astype(int)] for column, code in self.codes.items()]
        return np.hstack([unit[:, self.ordered], *words]) if words else unit


def _shares(levels: Floats) -> Floats:
    """By value, or by its logarithm if that spaces them more evenly, as in a series of preferred numbers."""
    spacings = [levels, *([np.log(levels)] if levels[0] > 0 else [])]
    shares = [(values - values[0]) / (values[-1] - values[0]) for values in spacings]
    return min(shares, key=lambda share: float((np.diff(share) ** 2).sum()))


def _codes(count: int) -> Floats:
    if 2 < count <= MAX_WORDS:
        return WORD_DISTANCE * np.eye(count)
    return WORD_DISTANCE * (np.arange(count)[:, None] >> np.arange((count - 1).bit_length()) & 1)
