"""Basin hopping on a function with two known minima along one variable."""

import numpy as np
import pytest
from engine_bench import Evaluator, context

from psocli.engine.local import basin_hopping


def two_wells(x):
    return np.minimum((x[:, 0] + 6) ** 2 + 1, (x[:, 0] - 5) ** 2) + (x[:, 1] - 2) ** 2


@pytest.mark.parametrize(("start", "wells"), [(-6, [5, -6]), (5, [-6])], ids=["from the worse", "from the better"])
def test_it_hops_only_while_another_basin_is_lower(start, wells):
    run, tried = context(np.random.default_rng(1), evaluate=Evaluator(function=two_wells)), []

    def polish(point, incumbent):
        tried.append(5 if point.position[0] > 0 else -6)
        assert abs(point.position[0] - tried[-1]) <= 10 / 12  # half the distance between two samples
        return run.score(np.array([[tried[-1], 2.0]])).point(0)

    basin_hopping.search(run, run.score(np.array([[start, 2.0]])).point(0), polish)
    assert tried == wells
