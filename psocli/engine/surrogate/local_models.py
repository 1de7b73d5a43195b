"""Models of all results around one point, on plain arrays. Inputs are offsets from that point."""

from typing import NamedTuple

import numpy as np

from psocli.arrays import Floats, Indices, Mask
from psocli.engine.surrogate import acquisition, gaussian_process, models
from psocli.engine.surrogate.gaussian_process import GaussianProcess, Means, Posterior
from psocli.engine.surrogate.models import HYPERPARAMETERS, Fitter, Model
from psocli.engine.surrogate.warping import LogInputs

MAX_PROCESSES = 16  # for the constraints that are nearest to their limits; the others get planes
OBJECTIVE_STEPS, CONSTRAINT_STEPS, FAILURE_STEPS = 10, 8, 6  # of the likelihood, in one fit
CROWDED = 0.05  # of its distance from the centre: a point this near a better one adds nothing
FAILED, SUCCEEDED = 1.5, -0.5  # the labels of the model of failures
FAILURE_LIMIT = 0.3  # of its mean, which is a chance of 40%


class Sample(NamedTuple):
    """What the models learn from."""

    x: Floats
    values: Floats  # the objective, then the constraints
    here: Floats  # the same at the centre
    equalities: Mask  # for each constraint
    exact: Floats  # for each constraint, its gradient if that is known; else NaN
    failed: Floats  # points that gave no values
    depths: Floats  # see `LogInputs`
    gains: Floats


def well_spaced(x: Floats, places: Floats, most: int, *, thinned: bool = True) -> Indices:
    """The rows nearest to the origin, with a distant cluster thinned to its best point. Lower `places` are better."""
    from scipy.spatial.distance import cdist

    distances = np.linalg.norm(x, axis=1)
    near = np.argsort(distances, kind="stable")[: 3 * most]
    if thinned and len(near) > 2 * x.shape[1] + 2:
        ranked = near[np.argsort(places[near], kind="stable")]
        crowded = np.tril(cdist(x[ranked], x[ranked]) < CROWDED * distances[ranked, None], -1).any(axis=1)
        near = near[~np.isin(near, ranked[crowded])]
    return near[:most]


class LocalModels:
    def __init__(
        self, sample: Sample, settings: Floats | None, turn: int, *, noisy: bool = False, floored: bool = False
    ) -> None:
        """`settings` are those of the last `turn`. Not every model is fitted anew in each."""
        x, size, count = sample.x, sample.x.shape[1], sample.values.shape[1] + 1
        if settings is None or len(settings) != count:
            settings = np.tile(models.initial_settings(size), (count, 1))
        self.settings = settings.copy()  # a row for each result, and a last one for the failures
        self._sample, self._turn, self._noisy, self._floored = sample, turn, noisy, floored
        self._logs = LogInputs.fitted(x, sample.depths, sample.gains) if np.isfinite(sample.depths).any() else None
        self.objective = self.fit_objective(sample.values[:, 0], self.settings[0])
        self.settings[0] = self.objective.settings
        curved, flat = self._fit_planes()
        self.constraints = [self._fit_constraint(column) for column in curved.tolist()]
        self._limits = np.array([model.warped(0) for model in self.constraints])
        self._predictor = models.Predictor([self.objective, *self.constraints])
        self._failures = self._fit_failures()
        self._failure_mean = Means([self._failures]) if self._failures else None
        self._for_failures = np.zeros(1 if self._failures else 0)
        order = np.concatenate([curved, flat])
        self.equalities = np.append(sample.equalities[order], self._for_failures.astype(bool))

    def fit_objective(self, values: Floats, settings: Floats) -> Model:
        """Of any objective at the sample's points."""
        fitter = Fitter(self._sample.x, self._logs, values, constraint=False, noisy=self._noisy, floored=self._floored)
        turn = self._turn
        return fitter.fit(settings, OBJECTIVE_STEPS * (1 if turn else 2), None if turn % 2 else turn // 2)

    def _fit_planes(self) -> tuple[Indices, Indices]:
        """Says which constraints need a Gaussian process, and which make do with their plane."""
        x, values, here, equalities, exact, *_ = self._sample
        changes, known = (values - here)[:, 1:], np.asarray(np.isfinite(exact).all(axis=1))
        weights = 1 / (np.linalg.norm(x, axis=1, keepdims=True) + 0.1) ** 2
        slopes = np.where(known[:, None], exact, np.linalg.lstsq(x * weights, changes * weights, rcond=None)[0].T)
        errors, sizes = np.abs(x @ slopes.T - changes).max(axis=0), np.abs(changes).max(axis=0)
        linear = known | ((errors <= 1e-10 * sizes) & (len(x) > x.shape[1] + 1))
        # How far each is beyond its limit, in its typical changes.
        self._urgency = np.where(equalities, np.inf, here[1:] / (np.median(np.abs(changes), axis=0) + 1e-300))
        varies = known | (sizes > 0)
        candidates = np.flatnonzero(varies & ~linear)
        curved = candidates[np.argsort(-self._urgency[candidates], kind="stable")][:MAX_PROCESSES]
        flat = np.setdiff1d(np.flatnonzero(varies), curved)
        norms = np.linalg.norm(slopes[flat], axis=1) + 1e-300
        self._offsets, self._planes = here[1:][flat] / norms, slopes[flat] / norms[:, None]
        self._plane_errors = np.where(linear[flat], 0, errors[flat] / norms / 4)
        return curved, flat

    def _fit_constraint(self, index: int) -> Model:
        turn, beat = self._turn, self._turn + index
        due = turn < 4 or beat % (2 if self._urgency[index] > -0.5 else 4) == 0
        challenged = due and (beat % 4 == 0 or turn < 2)
        fitter = Fitter(
            self._sample.x, self._logs, self._sample.values[:, 1 + index], constraint=True, noisy=self._noisy
        )
        model = fitter.fit(self.settings[1 + index], CONSTRAINT_STEPS * due, beat // 4 if challenged else None)
        self.settings[1 + index] = model.settings
        return model

    def _fit_failures(self) -> GaussianProcess | None:
        """A regression on labels. Its noise takes up failures that come at random, and leaves those of a region."""
        good, failed = self._sample.x, self._sample.failed
        if not len(failed):
            return None
        labels = np.repeat([SUCCEEDED, FAILED], [len(good), len(failed)])
        process = gaussian_process.fit(
            np.vstack([good, failed]), labels, self.settings[-1, HYPERPARAMETERS], FAILURE_STEPS
        )
        self.settings[-1, HYPERPARAMETERS] = process.hyperparameters
        return process

    def __call__(self, x: Floats) -> tuple[Floats, Floats]:
        """The objective and the constraints at one point, and their gradients. Failure is a last constraint."""
        values, gradients = self._predictor(x)
        values[1:] -= self._limits
        parts = [(values, gradients), (self._offsets + self._planes @ x, self._planes)]
        if self._failure_mean:
            mean, gradient = self._failure_mean(x[None])
            parts.append((mean - FAILURE_LIMIT, gradient))
        return np.concatenate([part[0] for part in parts]), np.concatenate([part[1] for part in parts])

    def margins(self, x: Floats) -> Floats:
        """The standard error of each inequality at one point."""
        errors = [np.hypot(model.predict(x[None]).spread[0], model.process.noise) for model in self.constraints]
        return np.concatenate([errors, self._plane_errors * (x @ x), self._for_failures]) * ~self.equalities

    def survey(self, x: Floats) -> tuple[Posterior, Floats]:
        """At many points, the objective and the logarithm of the chance that they are feasible and do not fail."""
        rooms, spreads = (
            [-(self._offsets + x @ self._planes.T)],
            [np.outer((x * x).sum(axis=1), self._plane_errors) + 1e-9],
        )
        for place, (model, limit) in enumerate(zip(self.constraints, self._limits, strict=True)):
            posterior = model.predict(x)
            rooms.insert(place, limit - posterior.mean)
            spreads.insert(place, np.hypot(posterior.spread, model.process.noise))
        if self._failures:
            posterior = self._failures.predict(x)
            rooms.append((FAILED + SUCCEEDED) / 2 - posterior.mean)
            spreads.append(np.hypot(posterior.spread, self._failures.noise))
        room, spread = np.column_stack(rooms), np.column_stack(spreads)
        room = np.where(self.equalities, spread - np.abs(room), room)
        return self.objective.predict(x), acquisition.log_chance(room, spread).sum(axis=1)

    def shape(self) -> Floats:
        """A matrix of determinant 1 that makes the results about equally sensitive in all directions.

        It goes only half the way to the models' metrics, so that a wrong one cannot shut a direction out.
        """
        metrics = [model.metric() for model in (self.objective, *self.constraints)]
        grams = [metric @ metric.T / (metric**2).sum() for metric in metrics]
        squares, axes = np.linalg.eigh(grams[0] + sum(grams[1:]) / max(len(self.constraints), 1))
        lengths = np.maximum(squares, 1e-6 * squares[-1]) ** 0.25
        return axes * (lengths / np.exp(np.log(lengths).mean()))

    @property
    def noise_share(self) -> float:
        return max(model.process.noise for model in (self.objective, *self.constraints))

    @property
    def work(self) -> float:
        """What fitting and using them costs, counted and not timed. A unit is about a millisecond."""
        points, size = self._sample.x.shape
        processes = 1 + len(self.constraints) + bool(self._failures)
        return 8 + 8 * bool(len(self.equalities)) + processes * (4 + points**2 * (1 + size / 30) / 2000)
