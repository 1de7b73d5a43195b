"""Points around a centre that are worth a look: the models' own optima, and random ones at many distances."""

import numpy as np

from psocli.arrays import Floats, Mask
from psocli.engine.surrogate.frame import Frame
from psocli.engine.surrogate.local_models import LocalModels

BOLD, CAUTIOUS = 0.3, 1.5  # margins on the constraints, in standard errors
CONVERGING = 0.02  # of the ranges: a step shorter than this
INSIDE_DECADES = (-5, -3.5)  # of the ranges
SCATTERED = 150  # around each of the centre and the optimum
DISCRETE_TRIES = 5  # settings of the discrete variables for which the others are optimized


class Neighbourhood:
    """Points are unit points of the `Embedding`."""

    def __init__(self, frame: Frame, models: LocalModels) -> None:
        embedding, centre = frame.embedding, frame.centre
        self._frame, self._embedding, self._models, self.centre = frame, embedding, models, centre
        self.inputs = frame.inputs
        self.shape = models.shape()
        self._axes = np.linalg.inv(self.shape)[:, : embedding.ordered.sum()]
        self.widths = np.zeros(len(centre))  # of the trust region along each variable, for a radius of 1
        self.widths[embedding.ordered] = np.linalg.norm(self._axes, axis=0)

    def optima(self, radius: float, rng: np.random.Generator) -> tuple[Floats, list[Floats], int]:
        """The optimum with no regard to margins or grids; variants of it; and how many of those must be tried."""
        models, centre = self._models, self.centre
        best = self._optimum(centre, radius, np.zeros(len(models.equalities)))
        if self._embedding.discrete:
            return best, self._discrete_optima(best, radius, rng), 0
        step = float(np.abs((best - centre) / self.widths).max())
        margins, held_back = models.margins(self.inputs(best[None])[0]), step > 0.9 * radius
        farther = [self._optimum(best, 3 * radius, BOLD * margins)] if held_back else []
        if not len(margins):
            return best, [best, *farther], 1
        variants = (
            [self._optimum(best, radius, share * margins) for share in (BOLD, CAUTIOUS)] if margins.any() else [best]
        )
        if step < CONVERGING:  # rounded or jittery constraints show their limits only to points well inside
            slopes = np.linalg.norm(models(self.inputs(best[None])[0])[1][1:], axis=1) / self._frame.reach
            inside = slopes * ~models.equalities * 10 ** rng.uniform(*INSIDE_DECADES)
            return best, [*variants, self._optimum(best, radius, margins + inside)], len(variants) + 1
        return best, variants + (farther or [self._optimum(centre, step / 3, BOLD * margins)]), len(variants) + 1

    def _discrete_optima(self, relaxed: Floats, radius: float, rng: np.random.Generator) -> list[Floats]:
        rounded, discrete = self._embedding.rounded(relaxed[None]), ~self._embedding.space.continuous
        if discrete.all():
            return list(rounded)
        tries = np.vstack([rounded, self.centre, self._scattered(relaxed, np.zeros(2 * DISCRETE_TRIES), rng)])
        distinct = np.sort(np.unique(tries[:, discrete], axis=0, return_index=True)[1])[:DISCRETE_TRIES]
        margins = (self._models.margins(inputs) for inputs in self.inputs(tries[distinct]))
        return [
            self._optimum(start, radius, margin / 2, discrete)
            for start, margin in zip(tries[distinct], margins, strict=True)
        ]

    def _optimum(self, start: Floats, radius: float, margins: Floats, held: Mask | None = None) -> Floats:
        embedding, ordered = self._embedding, self._embedding.ordered
        half = np.maximum(radius * self.widths, 1.5 * embedding.grid_step)
        box = np.array([self.centre - half, self.centre + half]).clip(embedding.lower, embedding.upper)
        box = np.where(~ordered if held is None else held, start, box)
        return self._frame.optimum(self._models, start, box, self._models.equalities, margins)

    def around(self, best: Floats, radius: float, rng: np.random.Generator) -> Floats:
        spreads = radius * 10 ** rng.uniform(-1.5, -0.2, (2, SCATTERED * (3 if self._embedding.discrete else 1)))
        return np.vstack([self._scattered(best, spreads[0], rng), self._scattered(self.centre, spreads[1], rng)])

    def _scattered(self, middle: Floats, spreads: Floats, rng: np.random.Generator) -> Floats:
        """Some of them move along a few variables only. However small the spread, discrete variables do change."""
        embedding, points = self._embedding, np.tile(middle, (len(spreads), 1))
        steps = rng.standard_normal((len(spreads), embedding.size)) @ self._axes * spreads[:, None]
        sparse = rng.random(len(steps)) < 0.3
        steps[sparse] *= rng.random(steps[sparse].shape) < max(0.3, 1 / max(steps.shape[1], 1))
        points[:, embedding.ordered] += steps
        if discrete := int((~embedding.space.continuous).sum()):
            hops = rng.random(points.shape) < min(0.5, 1.5 / discrete)
            points += hops * embedding.grid_step * rng.choice([-2, -1, -1, 1, 1, 2], points.shape)
            for column, codes in embedding.codes.items():
                points[hops[:, column], column] = rng.integers(len(codes), size=hops[:, column].sum())
        return embedding.rounded(points)
