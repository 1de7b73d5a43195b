"""Models of the results around the best point, each checked on evaluations that it was not given."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from psocli.arrays import Floats, Indices
from psocli.engine.surrogate import models
from psocli.engine.surrogate.embedding import Embedding
from psocli.engine.surrogate.gaussian_process import GaussianProcess
from psocli.engine.surrogate.warping import LogInputs

MAX_POINTS = 240  # that a model learns from
POINTS_PER_INPUT = 25
SHELL_POINTS = 400  # the most candidates from each octave of the distance to the best point
MIN_SPACING = 1e-4  # of a neighbourhood: closer points add nothing
FOLDS = 10
STEPS = 16  # of the search for hyperparameters
BAND = 3  # standard deviations


@dataclass(frozen=True)
class Neighbourhood:
    """A box around the best point, in unit coordinates. It has all words, and a discrete variable's next values."""

    embedding: Embedding
    centre: Floats
    radius: float
    known: Floats  # every point that has a value

    @cached_property
    def reach(self) -> Floats:
        """For each variable."""
        return np.where(self.embedding.ordered, np.maximum(self.radius, 1.5 * self.embedding.grid_step), np.inf)

    def _offsets(self, unit: Floats) -> Floats:
        return (self.embedding.features(unit) - self.embedding.features(self.centre[None])) / self._widths

    @cached_property
    def _widths(self) -> Floats:
        ordered = self.reach[self.embedding.ordered]
        return np.append(ordered, np.ones(self.embedding.size - len(ordered)))

    @cached_property
    def rows(self) -> Indices:
        """Of `known`: spread evenly, but closer together near the centre. Their values play no part in that."""
        rows = np.flatnonzero((np.abs(self.known - self.centre) <= self.reach).all(axis=1))
        distances = np.linalg.norm(self._offsets(self.known[rows]), axis=1)
        shells = np.floor(np.log2(distances.clip(MIN_SPACING)))
        groups = (np.flatnonzero(shells == shell) for shell in np.unique(shells))
        kept = np.concatenate([np.empty(0, int), *(one[:: 1 + len(one) // SHELL_POINTS] for one in groups)])
        if not len(kept):
            return kept
        rows, distances = rows[kept], distances[kept]
        x, weights = self._offsets(self.known[rows]), (distances + 0.02) ** -0.6
        chosen, spacing = [int(distances.argmin())], np.full(len(rows), np.inf)
        while len(chosen) < min(MAX_POINTS, 50 + POINTS_PER_INPUT * x.shape[1]):
            spacing = np.minimum(spacing, np.linalg.norm(x - x[chosen[-1]], axis=1))
            if spacing.max() < MIN_SPACING:
                break
            chosen.append(int((spacing * weights * (spacing >= MIN_SPACING)).argmax()))
        return rows[chosen]

    @cached_property
    def _spread(self) -> float:
        return float(np.sqrt((self._offsets(self.known[self.rows]) ** 2).sum(axis=1).mean())) or 1.0

    def inputs(self, unit: Floats) -> Floats:
        """As a model wants them: at a distance of about 1 from the origin."""
        return self._offsets(unit) / self._spread

    def overreach(self, unit: Floats) -> Floats:
        """How far each point lies beyond the values that the model has seen of a variable, in those values' reach."""
        seen, offsets = self.known[self.rows] - self.centre, unit - self.centre
        reach = np.where(offsets > 0, seen.max(axis=0), -seen.min(axis=0)).clip(1e-12)
        return (np.abs(offsets) / reach - 1).max(axis=1).clip(0, 1)

    def logarithms(self) -> LogInputs | None:
        depths = (self.embedding.features(self.centre[None])[0] - self.embedding.poles) / self._widths / self._spread
        if not np.isfinite(depths).any():
            return None
        return LogInputs.fitted(self.inputs(self.known[self.rows]), depths, np.where(depths < np.inf, depths, 1))


class Response:
    """The model of one result. It passes through `here`, the value at the centre."""

    def __init__(self, around: Neighbourhood, values: Floats, here: float, *, constraint: bool, noisy: bool) -> None:
        """`values` are those of `around.rows`."""
        self._around, self._here, self._noisy = around, here, noisy
        x = around.inputs(around.known[around.rows])
        fitter = models.Fitter(x, around.logarithms(), values, constraint=constraint, noisy=noisy)
        self._model = fitter.fit(models.initial_settings(x.shape[1]), STEPS, 2 if noisy else 0)
        self._highest = values.max() + 10 * np.ptp(values)
        self._grid = _table(np.append(values, here))
        warped = self._model.warp(self._grid)
        self._grid = self._grid[np.isfinite(warped) & (warped <= np.fmin.accumulate(warped[::-1])[::-1])]
        y = self._model.warp(values)
        errors, expected = _held_out(self._model.process, y)
        self.explained = 1 - float((errors**2).mean())  # of the variance of the held-out values, which is 1
        # The band widens by as much as the model was too sure of itself: near the centre, far from it, or between.
        surprises = np.array_split((errors / expected)[np.argsort(np.linalg.norm(x, axis=1))], 3)
        self._caution = max(1, *(float(np.sqrt((part**2).mean())) for part in surprises))

    def predict(self, unit: Floats) -> Floats:
        """Three rows: the lower end of the band, the estimate, and the upper end."""
        model = self._model
        posterior = model.predict(self._around.inputs(np.vstack([self._around.centre, unit])))
        mean = posterior.mean[1:] - posterior.mean[0] + model.warped(self._here)
        # What looks like noise in an exact function is detail that the model has missed.
        spread = np.hypot(posterior.spread[1:], 0 if self._noisy else model.process.noise)
        spread[(unit == self._around.centre).all(axis=1)] = 0
        doubt = np.abs(posterior.mean[1:] - posterior.mean[0]) * self._around.overreach(unit)
        band = mean + np.outer([-1, 0, 1], BAND * self._caution * spread + doubt)
        band = np.interp(band, model.warp(self._grid), self._grid)
        band[0] = np.minimum(band[0], self._highest)  # far above all that was seen, only that much is sure
        return band


def _table(values: Floats) -> Floats:
    """Where to tabulate a warp in order to invert it: finely around both ends and the last value, and beyond."""
    steps = (np.ptp(values) or 1) * np.geomspace(1e-12, 1e12, 1200)
    marks = values.min(), values.max(), values[-1]
    return np.unique(np.concatenate([values, *(mark + sign * steps for mark in marks for sign in (-1, 1))]))


def _held_out(process: GaussianProcess, y: Floats) -> tuple[Floats, Floats]:
    """Cross-validation: the error at each point without its fold, and the error that the model expected."""
    errors, expected, folds = np.zeros(len(y)), np.zeros(len(y)), np.arange(len(y)) % FOLDS
    for fold in np.unique(folds):
        out = folds == fold
        rest = GaussianProcess(process.x[~out], y[~out], process.hyperparameters)
        posterior = rest.predict(process.x[out])
        errors[out], expected[out] = posterior.mean - y[out], np.hypot(posterior.spread, rest.noise)
    return errors, expected
