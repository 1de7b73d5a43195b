"""The line searches, against values worked out by hand."""

import numpy as np
import pytest

from psocli.engine.local import coordinate_search, lbfgs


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
    assert lbfgs._next_length(changes, -6, 1e-15) == pytest.approx(length)


def test_a_line_takes_the_vertex_of_a_bracket_and_else_halves_the_easiest_interval():
    places = np.array([[0.0, 1, 4], [0.0, 1, 4]])
    heights = np.array([[2.0, 0, 6], [0.0, 4, 5]])  # (x - 1.5)^2 - 0.25, and a rising line
    with np.errstate(all="ignore"):
        assert coordinate_search._choose(places, heights, 0, 3) == pytest.approx([1.5, 2.5])
