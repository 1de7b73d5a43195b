"""The noise estimate, on functions whose error is known."""

import numpy as np
import pytest
from engine_bench import Evaluator, context

from psocli.engine.local.noise_estimate import estimate_noise


def estimate(function):
    run = context(np.random.default_rng(1), nvars=1, lb=0, ub=10, evaluate=Evaluator(function=lambda x: function(*x.T)))
    return estimate_noise(run, run.score(np.array([[np.e]])).point(0))


def test_an_exact_line_has_its_slope_over_the_range_and_no_noise():
    assert estimate(lambda x: 3 * x) == (0, pytest.approx(30), False, 0, False, False)


def test_rounding_shows_as_noise_of_at_most_its_last_digit():
    noise, slope, *_ = estimate(lambda x: np.round(3 * x, 4))
    assert 1e-6 < noise <= 1e-4
    assert slope == pytest.approx(30, rel=0.05)


@pytest.mark.parametrize(("function", "at_minimum"), [(lambda x: (x - np.e) ** 2, True), (np.floor, False)])
def test_a_minimum_is_told_from_a_plateau(function, at_minimum):
    assert estimate(function)[1:3] == (0, at_minimum)


def test_a_rounded_constraint_lengthens_the_step_of_an_exact_objective():
    evaluate = Evaluator(lambda x: np.round(3 * x[:, 0], 4), lambda x: x[:, 0])
    run = context(np.random.default_rng(1), nvars=1, lb=0, ub=10, evaluate=evaluate)
    found = estimate_noise(run, run.score(np.array([[np.e]])).point(0))
    assert found.noise == 0
    assert 1e-4 < found.step < 2e-3  # about the root of 1e-4 / 30
