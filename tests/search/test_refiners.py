"""Parts of the refiners, against values worked out by hand or published."""

import numpy as np
import pytest

from psocli.engine import bfgs, cmaes, coordinates


def test_cmaes_rates_in_ten_variables():
    """Eq. 49 to 58 of Hansen's tutorial, for ten samples."""
    rates = cmaes.rates(10, cmaes.default_population(10))
    assert rates.weights[:5] == pytest.approx([0.4563, 0.2708, 0.1622, 0.0852, 0.0255], abs=1e-4)
    assert rates.mass == pytest.approx(3.1673, abs=1e-4)
    assert rates.rank_one == pytest.approx(2 / (11.3**2 + 3.1673), rel=1e-5)
    assert rates.rank_one + rates.rank_mu * rates.weights.sum() == pytest.approx(0)  # no decay


@pytest.mark.parametrize(
    ("changes", "length"),
    [
        ({0: 0, 1: -5}, 3),  # t^2 - 6t, from its slope and one value
        ({0: 0, 1: -5, 8: 16}, 3),  # from three values
        ({0: 0, 10: 40}, 3),  # after a step that was too long
        ({0: 0, 1: -5, 3: -9}, None),  # the minimum is found
        ({0: 0, 1: -6}, 10),  # no bend: ten times as far
        ({0: 0, 1: np.inf}, 0.25),  # no value: back off
    ],
)
def test_line_search(changes, length):
    assert bfgs._next_length(changes, -6, 1e-15) == pytest.approx(length)


def test_a_line_takes_the_vertex_of_a_bracket_and_else_halves_the_easiest_interval():
    places = np.array([[0.0, 1, 4], [0.0, 1, 4]])
    heights = np.array([[2.0, 0, 6], [0.0, 4, 5]])  # (x - 1.5)^2 - 0.25, and a rising line
    with np.errstate(all="ignore"):
        assert coordinates._choose(places, heights, 0, 3) == pytest.approx([1.5, 2.5])
