"""The inputs of local models: offsets from a centre, in units of the reach of their sample."""

import numpy as np

from psocli.arrays import Floats, Mask
from psocli.engine.surrogate import acquisition
from psocli.engine.surrogate.embedding import Embedding


class Frame:
    """Points are unit points of the `Embedding`."""

    def __init__(self, embedding: Embedding, centre: Floats, reach: float) -> None:
        self.embedding, self.centre, self.reach = embedding, centre, reach
        self._origin = embedding.features(centre[None])[0]

    def inputs(self, points: Floats) -> Floats:
        return (self.embedding.features(points) - self._origin) / self.reach

    def optimum(
        self, predict: acquisition.Predictor, start: Floats, box: Floats, equalities: Mask, margins: Floats
    ) -> Floats:
        """Within `box`, whose rows are its lower and its upper corner. A point on a side lands on it exactly."""
        ordered, (lower, upper) = self.embedding.ordered, self.inputs(box)
        found = acquisition.minimize_within(predict, self.inputs(start[None])[0], lower, upper, equalities, margins)
        count, point = ordered.sum(), start.copy()
        on_sides = [(found <= lower)[:count], (found >= upper)[:count]]
        point[ordered] = np.select(on_sides, list(box[:, ordered]), self.centre[ordered] + found[:count] * self.reach)
        return point
