import numpy as np
import pytest

from psocli.engine.core.points import Point
from psocli.engine.swarm import convergence

NONE = np.empty(0)
STEPS = np.arange(5.0)  # the median is 2 above the best


def incumbent(f):
    return Point(np.zeros(2), complex(0, f), 0.0, NONE, NONE)


@pytest.mark.parametrize(("lead", "spent"), [(199, False), (201, True)])
def test_a_population_gives_up_a_hundred_spreads_behind(lead, spent):
    ranks = 1j * STEPS
    assert convergence.is_spent(ranks, ranks[0], incumbent(-lead), stalled_moves=0) == spent


@pytest.mark.parametrize(("violation", "spent"), [(199, False), (201, True)])
def test_an_infeasible_population_is_behind_by_its_violation(violation, spent):
    ranks = violation + STEPS + 0j
    assert convergence.is_spent(ranks, ranks[0], incumbent(-1e9), stalled_moves=0) == spent


@pytest.mark.parametrize(("step", "stalled", "spent"), [(1, 40, False), (1, 41, True), (0, 1, False), (0, 2, True)])
def test_a_settled_population_may_stall_for_one_move_and_another_for_forty(step, stalled, spent):
    ranks = 1j * (7 + step * STEPS)
    assert convergence.is_spent(ranks, ranks[0], None, stalled) == spent
