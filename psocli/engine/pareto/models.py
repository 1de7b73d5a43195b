"""Models of all objectives and constraints around one point of a front."""

from dataclasses import replace

import numpy as np

from psocli.arrays import Floats, Mask
from psocli.engine.core.points import Scores
from psocli.engine.surrogate import acquisition, models, trust_region
from psocli.engine.surrogate.embedding import Embedding
from psocli.engine.surrogate.local_models import OBJECTIVE_STEPS, LocalModels
from psocli.engine.surrogate.warping import LogInputs, Warp

TIED = 1e-9  # of the way from the least value to the median
MAX_EXPONENT = 30  # in undoing a logarithm


def _unwarped(warp: Warp, warped: Floats) -> tuple[Floats, Floats]:
    """The values, and their derivatives by the warped ones."""
    power, side, _ = warp.kind
    inner = side * (warped * warp.spread + warp.centre)
    if power == 0:
        slopes = np.exp(np.minimum(inner, MAX_EXPONENT))
        shares = slopes - 1
    elif power == 1:
        shares, slopes = inner, np.ones_like(inner)
    else:
        root = np.sqrt(np.maximum(1 + 2 * inner, 1e-6))
        shares, slopes = root - 1, 1 / root
    return warp.edge + side * warp.knee * shares, warp.knee * warp.spread * slopes


def _floor(values: Floats) -> float:
    """The least value if several points share it, as where an objective is zero along a bound; else -inf."""
    least = float(values.min())
    return least if (values - least <= TIED * (np.median(values) - least)).sum() > 2 else -np.inf


class _Fitter(models.Fitter):
    """The likelihood would put the pole of a logarithm next to a floor, and explain nothing else."""

    def _warp(self, kind: int) -> Warp | None:
        warp, values = super()._warp(kind), self._values
        least = (np.median(values) - values.min()) * (1 if _floor(values) > -np.inf else TIED)
        return None if kind and warp and warp.kind.side > 0 and warp.knee < least else warp


class _LocalModels(LocalModels):
    def _fit(self, column: int, steps: int, challenge: int | None) -> models.Model:
        if column:
            return super()._fit(column, steps, challenge)
        fitter = _Fitter(self._sample.x, self._logs, self._sample.values[:, 0], constraint=False)
        model = fitter.fit(self.settings[0], steps, challenge)
        self.settings[0] = model.settings
        return model


class FrontModels:
    """Points are unit points of the `Embedding`. The first objective and the constraints are those of `LocalModels`."""

    def __init__(self, known: Scores, row: int, embedding: Embedding, settings: Floats | None, turn: int) -> None:
        """Around that `row` of `known`. `settings` are those of the last `turn`."""
        self._embedding, others = embedding, known.vectors.shape[1] - 1
        points = embedding.unit(known.positions)
        self._origin = embedding.features(points[[row]])[0]
        known = replace(known, ceq=np.hstack([known.ceq, known.vectors[:, 1:]]))  # carried through the sampling
        region = trust_region.init(known.point(row))
        sample, self.reach, *_ = trust_region.training_sample(
            region, known, points, points[row], embedding, noisy=False
        )
        x, values = sample.x, sample.values
        self._extent = float(np.linalg.norm(x, axis=1).max())
        self._floors = np.array([_floor(column) for column in (values[:, 0], *values[:, -others:].T)])
        if settings is None or len(settings) != values.shape[1] + 1:
            settings, turn = np.tile(models.initial_settings(embedding.size), (values.shape[1] + 1, 1)), 0
        sample = sample._replace(
            values=values[:, :-others],
            here=sample.here[:-others],
            equalities=sample.equalities[:-others],
            exact=sample.exact[:-others],
        )
        self._local = _LocalModels(sample, settings[:-others], turn)
        logs = LogInputs.fitted(x, sample.depths, sample.gains) if np.isfinite(sample.depths).any() else None
        steps, challenge = OBJECTIVE_STEPS * (1 if turn else 2), None if turn % 2 else turn // 2
        further = [
            _Fitter(x, logs, column, constraint=False).fit(start, steps, challenge)
            for column, start in zip(values[:, -others:].T, settings[-others:], strict=True)
        ]
        self._objectives, self._further = [self._local.objective, *further], models.Predictor(further)
        self.noise_share = max(model.process.noise for model in (*self._objectives, *self._local.constraints))
        self.settings = np.vstack([self._local.settings, *(model.settings for model in further)])

    def _inputs(self, points: Floats) -> Floats:
        return (self._embedding.features(points) - self._origin) / self.reach

    def covers(self, points: Floats) -> Mask:
        """Whether they lie among the points that the models have learned from."""
        return np.asarray(np.linalg.norm(self._inputs(points), axis=1) <= self._extent * (1 + 1e-9))

    def survey(self, points: Floats, draws: Floats) -> tuple[Floats, Floats]:
        """The objectives at `points` for each row of standard normal `draws`, and the log chance of feasibility."""
        x = self._inputs(points)
        first, chance = self._local.survey(x)
        posteriors = [first, *(model.predict(x) for model in self._objectives[1:])]
        outcomes = [
            _unwarped(model.warp, posterior.mean + draw[:, None] * posterior.spread)[0]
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
            objectives, slopes = np.array([_unwarped(model.warp, value) for model, value in pairs]).T
            excess = (objectives - target) / units
            weights = np.exp(excess - excess.max())
            values[0] = excess.max() + np.log(weights.sum())
            gradients[0] = (weights / weights.sum() * slopes / units) @ np.vstack([gradients[0], more_gradients])
            return values, gradients

        embedding, ordered = self._embedding, self._embedding.ordered
        continuous, held = embedding.space.continuous, ~ordered
        while True:  # with discrete variables once more, for the others to suit the rounded ones
            half = np.maximum(radius, 1.5 * embedding.grid_step)
            box = np.where(held, start, np.array([start - half, start + half]).clip(embedding.lower, embedding.upper))
            x, (lower, upper) = self._inputs(start[None])[0], self._inputs(box)
            margins = caution * self._local.margins(x)
            found = acquisition.minimize_within(scalarised, x, lower, upper, self._local.equalities, margins)
            count, start = ordered.sum(), start.copy()
            on_sides = [(found <= lower)[:count], (found >= upper)[:count]]
            start[ordered] = np.select(on_sides, list(box[:, ordered]), (self._origin + found * self.reach)[:count])
            start = embedding.rounded(start[None])[0]
            if (held | continuous).all() or not continuous.any():
                return start
            held = ~continuous
