"""The measures of a front, and the keeping of one within its limit."""

import math

import numpy as np
import pytest
from front_support import area, dominated, two

from psocli.config.load import load
from psocli.config.source import Source
from psocli.engine.core import dominance
from psocli.engine.core.space import Space
from psocli.evaluation.blocks import Block
from psocli.evaluation.front_keeper import FrontKeeper
from psocli.objective.goal import Goal
from psocli.objective.values import Values


def test_nondominated_keeps_the_first_of_equal_points():
    points = np.random.default_rng(1).integers(6, size=(80, 3)).astype(float)
    first = [not (points[:row] == point).all(axis=1).any() for row, point in enumerate(points)]
    assert dominance.nondominated(points).tolist() == (~dominated(points, points) & first).tolist()


def test_the_balanced_point_and_the_ends_ignore_the_scales():
    front = np.array([[0, 10], [1, 6], [4, 3], [6, 1], [10, 0.0]]) * [1e-150, 1e150]
    assert dominance.balanced(front) == 2
    assert dominance.ends(front).tolist() == [0, 4]


@pytest.mark.parametrize("size", [2, 3, 6])
def test_hypervolume_of_two_boxes(size):
    points = np.full((2, size), 0.5)
    points[0, 0] = points[1, 1] = 0
    units = np.geomspace(1e-6, 1e3, size)
    expected = 3 * 0.5**size * math.prod(units)
    assert dominance.hypervolume(points * units, units) == pytest.approx(expected, rel=0.01 if size > 4 else 1e-12)


def keeper():
    config = load(Source({"problem": two()}))
    return FrontKeeper(Space(config.problem, config.options), Goal(config.problem), 1e-6)


def block(points, first):
    count, outputs = len(points), [{"a": a, "b": b} for a, b in points.tolist()]
    values = Values.only(np.full(count, np.nan))._replace(outputs=outputs)
    return Block(
        first + np.arange(count), np.zeros((count, 2)), np.zeros(count), points[:, 0], np.zeros(count), values, {}
    )


def test_a_thinned_front_is_even_and_no_point_that_was_dropped_dominates_it():
    rng = np.random.default_rng(2)
    along = rng.random(6000) ** 3  # most of them at one end
    points = np.column_stack([along, 1 - along + 2e-3 * rng.random(6000)]) * [1e-6, 1e6]
    blocks = [block(points[first : first + 50], first + 1) for first in range(0, 6000, 50)]
    whole, resumed, front, again = keeper(), keeper(), None, None
    for each in blocks[:70]:
        again = front = whole.add(front, each, pytest.fail)
    resumed.remember(blocks[:70])
    for each in blocks[70:]:
        front, again = whole.add(front, each, pytest.fail), resumed.add(again, each, pytest.fail)

    found = front.objectives
    assert len(found) == 200
    assert (points[front.ids - 1] == found).all()
    assert not dominated(found, points).any()
    assert (found.min(axis=0) == points.min(axis=0)).all()
    gaps = np.diff(found[:, 0]) * 1e6 * 199
    assert 0.4 < gaps.min() < gaps.max() < 2
    assert front.hypervolume == pytest.approx(area(found, front.reference))
    assert again.ids.tolist() == front.ids.tolist()
