"""Lower and upper limits. On a small swarm broadcasting costs more than the arithmetic, so they are kept tiled."""

import numpy as np

from psocli.arrays import Floats, Mask

MAX_TILED = 20_000  # numbers


class Box:
    def __init__(self, lower: Floats, upper: Floats) -> None:
        self._edges = self._tiled = lower, upper

    def _fitted(self, shape: tuple[int, ...]) -> tuple[Floats, Floats]:
        if shape == self._tiled[0].shape:
            return self._tiled
        if len(shape) != 2 or shape[0] < 8 or shape[0] * shape[1] > MAX_TILED:
            return self._edges
        lower, upper = (np.repeat(edge[None], shape[0], axis=0) for edge in self._edges)
        self._tiled = lower, upper
        return self._tiled

    def clip(self, points: Floats, out: Floats | None = None) -> Floats:
        lower, upper = self._fitted(points.shape)
        out = np.maximum(points, lower, out=out)
        return np.minimum(out, upper, out=out)

    def within(self, points: Floats) -> Mask:
        """For each coordinate, whether it keeps to its bounds. NaN does not."""
        lower, upper = self._fitted(points.shape)
        return (points >= lower) & (points <= upper)
