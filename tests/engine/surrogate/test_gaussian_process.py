"""The Gaussian process and its warps, against closed forms and finite differences."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from psocli.engine.surrogate import acquisition, gaussian_process, models
from psocli.engine.surrogate.gaussian_process import GaussianProcess, Means
from psocli.engine.surrogate.warping import CONSTRAINT_KINDS, OBJECTIVE_KINDS, LogInputs, Warp

RNG = np.random.default_rng(1)
X, NEW = RNG.uniform(-1, 1, (40, 3)), RNG.uniform(-0.8, 0.8, (50, 3))
Y = np.sin(2 * X[:, 0]) + X[:, 1] * X[:, 2]
SETTINGS = gaussian_process.prior(3)[0] + 0.3 * RNG.standard_normal(12) + np.eye(12)[gaussian_process.NOISE] * 9


def differences(function, at):
    return np.array([(function(at + step) - function(at - step)) / 2e-6 for step in 1e-6 * np.eye(len(at))])


def test_the_likelihoods_gradient():
    expected = differences(lambda settings: GaussianProcess(X, Y, settings).deviance(), SETTINGS)
    assert_allclose(GaussianProcess(X, Y, SETTINGS).deviance_gradient(), expected, rtol=1e-4, atol=1e-5)


def test_stacked_means_and_their_gradients():
    process = GaussianProcess(X, Y, SETTINGS)
    (value,), (gradient,) = Means([process])(NEW[:1])
    assert value == pytest.approx(process.predict(NEW[:1]).mean[0])
    assert_allclose(gradient, differences(lambda x: process.predict(x[None]).mean[0], NEW[0]), rtol=1e-5)


def test_a_believed_point_narrows_the_spread_as_a_real_one_does():
    process = GaussianProcess(X, Y, SETTINGS)
    posterior = process.predict(NEW)
    posterior.assume(0)
    larger = GaussianProcess(np.vstack([X, NEW[0]]), np.append(Y, posterior.mean[0]), SETTINGS)
    assert_allclose(posterior.spread / process.variance**0.5, larger.predict(NEW).spread / larger.variance**0.5, 1e-5)


def fitted(values, logs=None, noisy=False):
    settings = models.initial_settings(3)
    for turn in range(4):
        settings = (
            model := models.Fitter(X, logs, values, constraint=False, noisy=noisy).fit(settings, 20, turn)
        ).settings
    return model


def test_a_quadratic_is_reproduced():
    def quadratic(x):
        return (x @ [1, 2, -3]) ** 2 + 5 * x[:, 1] ** 2 - x[:, 0]

    model = fitted(quadratic(X))
    assert_allclose(model.predict(NEW).mean, model.warp(quadratic(NEW)), atol=1e-3)


def test_a_power_law_is_recognised():
    def law(x):
        return np.prod((x + 1.1) ** [-3, 1, 2], axis=1)

    model = fitted(law(X), LogInputs.fitted(X, np.full(3, 1.1), np.ones(3)))
    assert model.inputs is not None
    assert_allclose(model.predict(NEW).mean, model.warp(law(NEW)), atol=1e-3)


def test_noise_is_measured():
    model = fitted(values := X @ [1, 2, 3] + 0.2 * np.random.default_rng(2).standard_normal(40), noisy=True)
    assert model.process.noise * values.std() == pytest.approx(0.2, rel=0.3)


@pytest.mark.parametrize("kind", list(dict.fromkeys(OBJECTIVE_KINDS + CONSTRAINT_KINDS)))
def test_a_warp_rises_with_the_slope_that_it_states(kind):
    values = np.array([-0.5, -0.1, 0.2, 0.3, 0.9])
    warp = Warp.fitted(kind, values, constraint=True)
    assert warp.log_slope(values) == pytest.approx(np.log((warp(values + 1e-8) - warp(values)) / 1e-8).sum(), abs=1e-4)


def test_expected_improvement():
    found = acquisition.log_expected_improvement(np.array([0.0, 2, -20, -30]), np.full(4, 2.0))
    assert np.exp(found[:2]) == pytest.approx([2 * 0.39894, 2 * (0.84134 + 0.24197)], abs=1e-4)
    assert found[2] > found[3] > -np.inf


@pytest.mark.parametrize(("equality", "margin", "radius"), [(False, 0.0, 1), (False, 0.19, 0.9), (True, 0.0, 1)])
def test_the_optimum_of_models_on_a_disc(equality, margin, radius):
    def predict(x):
        return np.array([3 * x[0] + 4 * x[1], x @ x - 1]), np.array([[3, 4], 2 * x])

    box = np.full(2, 2.0)
    found = acquisition.minimize_within(
        predict, np.array([0.5, 0]), -box, box, np.array([equality]), np.array([margin])
    )
    assert found == pytest.approx([-0.6 * radius, -0.8 * radius], abs=1e-3)


def test_values_over_the_whole_range_of_floats_can_be_modelled():
    with np.errstate(all="ignore"):
        assert np.isfinite(fitted(10 ** (300 * X[:, 0])).predict(NEW).mean).all()
