"""Models of all objectives and constraints around one point of a front."""

from dataclasses import replace

import numpy as np

from psocli.arrays import Floats, Mask
from psocli.engine.core.points import Scores
from psocli.engine.surrogate import models, trust_region
from psocli.engine.surrogate.embedding import Embedding
from psocli.engine.surrogate.frame import Frame
from psocli.engine.surrogate.local_models import LocalModels
from psocli.engine.surrogate.warping import floor


class FrontModels:
    """Points are unit points of the `Embedding`. The first objective and the constraints are those of `LocalModels`."""

    def __init__(self, known: Scores, row: int, embedding: Embedding, settings: Floats | None, turn: int) -> None:
        """Around that `row` of `known`. `settings` are those of the last `turn`."""
        self._embedding, others = embedding, known.vectors.shape[1] - 1
        points = embedding.unit(known.positions)
        known = replace(known, ceq=np.hstack([known.ceq, known.vectors[:, 1:]]))  # carried through the sampling
        region = trust_region.init(known.point(row))
        sample, reach, *_ = trust_region.training_sample(region, known, points, points[row], embedding, noisy=False)
        self._frame = Frame(embedding, points[row], reach)
        x, values = sample.x, sample.values
        self._extent = float(np.linalg.norm(x, axis=1).max())
        self._floors = np.array([floor(column) for column in (values[:, 0], *values[:, -others:].T)])
        if settings is None or len(settings) != values.shape[1] + 1:
            settings, turn = np.tile(models.initial_settings(embedding.size), (values.shape[1] + 1, 1)), 0
        sample = sample._replace(
            values=values[:, :-others],
            here=sample.here[:-others],
            equalities=sample.equalities[:-others],
            exact=sample.exact[:-others],
        )
        self._local = LocalModels(sample, settings[:-others], turn, floored=True)
        further = list(map(self._local.fit_objective, values[:, -others:].T, settings[-others:]))
        self._objectives, self._further = [self._local.objective, *further], models.Predictor(further)
        self.noise_share = max(model.process.noise for model in (*self._objectives, *self._local.constraints))
        self.settings = np.vstack([self._local.settings, *(model.settings for model in further)])

    def covers(self, points: Floats) -> Mask:
        """Whether they lie among the points that the models have learned from."""
        return np.asarray(np.linalg.norm(self._frame.inputs(points), axis=1) <= self._extent * (1 + 1e-9))

    def survey(self, points: Floats, draws: Floats) -> tuple[Floats, Floats]:
        """The objectives at `points` for each row of standard normal `draws`, and the log chance of feasibility."""
        x = self._frame.inputs(points)
        first, chance = self._local.survey(x)
        posteriors = [first, *(model.predict(x) for model in self._objectives[1:])]
        outcomes = [
            model.warp.inverse(posterior.mean + draw[:, None] * posterior.spread)[0]
            for model, posterior, draw in zip(self._objectives, posteriors, draws.T, strict=True)
        ]
        return np.maximum(np.stack(outcomes, axis=-1), self._floors), chance

    def solve(self, start: Floats, radius: float, target: Floats, units: Floats, caution: float) -> Floats:
        """The point within `radius` of `start` where the largest of `(objectives - target) / units` is least.

        The largest is smoothed over about one unit. Inequalities are kept by `caution` standard errors.
        """

        def scalarised(x: Floats) -> tuple[Floats, Floats]:
            (values, gradients), (more, more_gradients) = self._local(x), self._further(x)
            pairs = zip(self._objectives, [values[0], *more], strict=True)
            objectives, slopes = np.array([model.warp.inverse(value) for model, value in pairs]).T
            excess = (objectives - target) / units
            weights = np.exp(excess - excess.max())
            values[0] = excess.max() + np.log(weights.sum())
            gradients[0] = (weights / weights.sum() * slopes / units) @ np.vstack([gradients[0], more_gradients])
            return values, gradients

        embedding = self._embedding
        continuous, held = embedding.space.continuous, ~embedding.ordered
        while True:  # with discrete variables once more, for the others to suit the rounded ones
            half = np.maximum(radius, 1.5 * embedding.grid_step)
            box = np.where(held, start, np.array([start - half, start + half]).clip(embedding.lower, embedding.upper))
            margins = caution * self._local.margins(self._frame.inputs(start[None])[0])
            start = self._frame.optimum(scalarised, start, box, self._local.equalities, margins)
            start = embedding.rounded(start[None])[0]
            if (held | continuous).all() or not continuous.any():
                return start
            held = ~continuous
