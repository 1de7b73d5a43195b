"""The model of one result: a Gaussian process between two warps, all chosen by likelihood."""

from typing import NamedTuple

import numpy as np

from psocli.arrays import Floats
from psocli.engine.surrogate import gaussian_process
from psocli.engine.surrogate.gaussian_process import GaussianProcess, Posterior
from psocli.engine.surrogate.warping import CONSTRAINT_KINDS, OBJECTIVE_KINDS, PLAIN, LogInputs, Warp, least_knee

WARP_COST = 2  # in log-likelihood: a warp must earn its place
MIN_POINTS_FOR_NOISE = 5  # for each input; fewer would be explained away as noise
LOG_INPUTS, KIND, HYPERPARAMETERS = 0, 1, slice(2, None)  # the parts of `Model.settings`


class Model(NamedTuple):
    """It predicts in warped units."""

    process: GaussianProcess
    inputs: LogInputs | None
    warp: Warp
    settings: Floats  # where the next fit starts
    loss: float  # the less, the more probable

    def predict(self, x: Floats) -> Posterior:
        return self.process.predict(self.inputs(x) if self.inputs else x)

    def metric(self) -> Floats:
        """The process's own, for plain inputs near the origin."""
        metric = self.process.metric
        return metric * self.inputs.slopes(np.zeros(len(metric)))[:, None] if self.inputs else metric

    def warped(self, value: float) -> float:
        return float(self.warp(np.array([value]))[0])


def initial_settings(size: int) -> Floats:
    return np.concatenate([[0, 0], gaussian_process.prior(size)[0]])


class Fitter:
    def __init__(
        self,
        x: Floats,
        logs: LogInputs | None,
        values: Floats,
        *,
        constraint: bool,
        noisy: bool = False,
        floored: bool = False,
    ) -> None:
        """`floored` values may share their least, as an objective of a front does along a bound."""
        self._noisy, self._least_knee = noisy, least_knee(values) if floored else 0
        self._x, self._logs, self._values, self._constraint = x, logs, values, constraint
        self._kinds = CONSTRAINT_KINDS if constraint else OBJECTIVE_KINDS
        self._warps: dict[int, Warp | None] = {}

    def fit(self, settings: Floats, steps: int, challenge: int | None = None) -> Model:
        """Improves on `settings` for some `steps`. The likelihood has several optima, so a `challenge` tries afresh."""
        model = self._improved(settings, steps)
        if challenge is None:
            return model
        rival = self._improved(self._challenger(model.settings, challenge), 3 * steps // 2)
        return min(model, rival, key=lambda one: one.loss)

    def _challenger(self, settings: Floats, turn: int) -> Floats:
        """In turn: the other kind of inputs, the prior, and a smooth trend under much noise."""
        fresh = initial_settings(self._x.shape[1])
        if self._logs and turn % 3 != 2:
            fresh[LOG_INPUTS] = fresh[KIND] = not settings[LOG_INPUTS]  # a power law needs both logarithms
        elif turn % 2 and not self._constraint and len(self._x) >= MIN_POINTS_FOR_NOISE * self._x.shape[1]:
            fresh = settings.copy()
            fresh[HYPERPARAMETERS][[gaussian_process.SHARPNESS, gaussian_process.NOISE]] = -0.5, -1
        else:
            fresh[LOG_INPUTS] = settings[LOG_INPUTS]
            fresh[HYPERPARAMETERS][gaussian_process.NOISE] = -5
        return fresh

    def _improved(self, settings: Floats, steps: int) -> Model:
        inputs, kind = self._logs if settings[LOG_INPUTS] else None, int(settings[KIND])
        x, values = inputs(self._x) if inputs else self._x, self._values
        if (warp := self._warp(kind)) is None:
            kind, warp = 0, self._warp(0)
        assert warp is not None
        process = gaussian_process.fit(x, warp(values), settings[HYPERPARAMETERS], steps, noisy=self._noisy)
        if steps:
            warps = {index: other for index in range(len(self._kinds)) if (other := self._warp(index))}
            if (best := min(warps, key=lambda index: self._loss(process, warps[index]))) != kind:
                kind, warp = best, warps[best]
                process = gaussian_process.fit(x, warp(values), process.hyperparameters, steps // 2, noisy=self._noisy)
        settings = np.concatenate([[inputs is not None, kind], process.hyperparameters])
        return Model(process, inputs, warp, settings, self._loss(process, warp) + gaussian_process.surprise(process))

    def _warp(self, kind: int) -> Warp | None:
        if kind not in self._warps:
            warp = Warp.fitted(self._kinds[kind], self._values, constraint=self._constraint)
            self._warps[kind] = None if kind and warp and warp.kind.side > 0 and warp.knee < self._least_knee else warp
        return self._warps[kind]

    def _loss(self, process: GaussianProcess, warp: Warp) -> float:
        return process.deviance(warp(self._values)) - warp.log_slope(self._values) + WARP_COST * (warp.kind != PLAIN)


class Predictor:
    """The means of several models of the same points, with their gradients."""

    def __init__(self, models: list[Model]) -> None:
        self._means = gaussian_process.Means([model.process for model in models])
        self._logs = next((model.inputs for model in models if model.inputs), None)
        self._warped = np.array([[model.inputs is not None] for model in models])

    def __call__(self, x: Floats) -> tuple[Floats, Floats]:
        if self._logs is None:
            return self._means(x[None])
        values, slopes = self._means(np.where(self._warped, self._logs(x), x))
        return values, slopes * np.where(self._warped, self._logs.slopes(x), 1)
