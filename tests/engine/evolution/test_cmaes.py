"""CMA-ES against Hansen's tutorial: its published weights, and one step worked out in scalars."""

from math import exp, hypot, sqrt

import numpy as np
import pytest
from engine_bench import Dice
from numpy.testing import assert_allclose

from psocli.engine.core.ranking import pack
from psocli.engine.evolution import cmaes


def test_parameters_in_ten_variables():
    found = cmaes.parameters(10, cmaes.default_population(10))
    assert found.weights[:5] == pytest.approx([0.4563, 0.2708, 0.1622, 0.0852, 0.0255], abs=1e-4)
    assert found.mu_eff == pytest.approx(3.1673, abs=1e-4)
    assert found.c_1 == pytest.approx(2 / (11.3**2 + 3.1673), rel=1e-5)
    assert found.c_1 + found.c_mu * found.weights.sum() == pytest.approx(0)  # no decay


def test_one_step_by_hand():
    """Four samples in two variables. The best two are (1, 0) and (0, 2), then come (-1, 0) and (0, -1)."""
    w1, w2, mu_eff = 0.804163, 0.195837, 1.459790  # from ln 2.5 and ln 1.25
    c_sigma, c_c, c_1 = (mu_eff + 2) / (mu_eff + 7), (4 + mu_eff / 2) / (6 + mu_eff), 2 / (3.3**2 + mu_eff)
    c_mu = 2 * (0.25 + mu_eff + 1 / mu_eff - 2) / (16 + mu_eff)
    alpha = 1 + 2 * 1.674355 / (mu_eff + 2)  # eq. 51, the least of the three limits
    w3, w4 = -alpha * 0.279495, -alpha * 0.720505  # from ln 1.2 and ln 1.6

    old = cmaes.init(np.array([3.0, 5.0]), 0.5, 4)
    samples = cmaes.ask(old, Dice([[0, -1], [0, 2], [1, 0], [-1, 0]]), np.array([1.0, 10.0]), np.zeros(2))
    assert samples.x.tolist() == [[3, 0], [3, 15], [3.5, 5], [2.5, 5]]
    new = cmaes.tell(old, samples, np.array([2, 1, 3, 0]))

    assert_allclose(new.mean, [3 + 0.5 * w1, 5 + 5 * 2 * w2], 1e-5)
    length = sqrt(c_sigma * (2 - c_sigma) * mu_eff) * hypot(w1, 2 * w2)
    assert new.sigma == pytest.approx(0.5 * exp(c_sigma / (1 + c_sigma) * (length / 1.254273 - 1)), rel=1e-5)
    p, q = (sqrt(c_c * (2 - c_c) * mu_eff) * value for value in (w1, 2 * w2))
    kept = 1 - c_1 - c_mu * (1 - alpha)
    first, second = kept + c_1 * p * p + c_mu * (w1 + 2 * w3), kept + c_1 * q * q + c_mu * (4 * w2 + 2 * w4)
    assert_allclose(new.covariance, [[first, c_1 * p * q], [c_1 * p * q, second]], 1e-5)


@pytest.mark.parametrize(("rival", "stops"), [(99.0, False), (60.0, True)])
def test_it_stops_when_its_recent_range_cannot_close_the_gap(rival, stops):
    state = cmaes.init(np.zeros(2), 0.5, 4)
    state.recent = np.linspace(101, 100, 20)
    assert cmaes.should_stop(state, pack(0, 100), pack(0, rival)) == stops
