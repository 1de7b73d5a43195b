import math

import numpy as np
import pytest
from engine_bench import context

from psocli.engine.core.sampling import DISTRIBUTIONS, sample
from psocli.engine.swarm.topology import neighbourhood_bests

LOW, HIGH = np.array([-2, 1e6]), np.array([6, 3e6])


def unit_sample(init, count, seed=0):
    run = context(np.random.default_rng(seed), lb=LOW.tolist(), ub=HIGH.tolist(), init=init)
    return (sample(run, count) - LOW) / (HIGH - LOW)


@pytest.mark.parametrize(
    ("init", "primitive"),
    [
        ("uniform", lambda u: u),
        ("gaussian", lambda u: math.erf((u - 0.5) * 6 / 2**0.5)),
        ("exponential", lambda u: math.copysign(1 - math.exp(-abs(u - 0.3)), u - 0.3)),
    ],
)
def test_distribution(init, primitive):
    points = unit_sample(init, 20_000)
    for u in (0.1, 0.3, 0.5, 0.8):
        share = (primitive(u) - primitive(0)) / (primitive(1) - primitive(0))
        assert (points < u).mean(axis=0) == pytest.approx([share, share], abs=0.012)


def test_latin_hypercube_has_one_point_in_each_slice():
    slices = np.floor(unit_sample("latin_hypercube", 13) * 13).T
    assert [sorted(column) for column in slices] == [list(range(13))] * 2
    assert (slices[0] != slices[1]).any()


def test_sobol_has_one_point_in_each_square():
    assert len({tuple(cell) for cell in np.floor(unit_sample("sobol", 16) * 4)}) == 16


@pytest.mark.parametrize("init", DISTRIBUTIONS)
@pytest.mark.parametrize("count", [1, 7])
def test_a_population_lies_inside_and_follows_the_seed(init, count):
    points = unit_sample(init, count)
    assert points.shape == (count, 2)
    assert ((points >= 0) & (points <= 1)).all()
    assert (points == unit_sample(init, count)).all()
    assert (points != unit_sample(init, count, seed=1)).all()


RANKS = 1j * np.array([5, 3, 8, 7, 9, 1, 6, 4, 2])


@pytest.mark.parametrize(
    ("topology", "expected"),
    [
        ("global", [5] * 9),
        ("ring", [8, 1, 1, 3, 5, 5, 5, 8, 8]),
        ("von_neumann", [8, 1, 5, 0, 5, 5, 5, 8, 5]),  # particle i sees i, i +- 1 and i +- 3
    ],
)
def test_guides(topology, expected):
    assert neighbourhood_bests(topology, RANKS, None).tolist() == expected


def test_random_informants_change_and_include_the_particle():
    rng = np.random.default_rng(0)
    drawn = np.array([neighbourhood_bests("random", RANKS, rng) for _ in range(2000)])
    assert (RANKS[drawn] <= RANKS).all()
    assert (drawn[:, 4] == 5).mean() == pytest.approx(1 - (8 / 9) ** 4, abs=0.03)


@pytest.mark.parametrize("topology", ["global", "ring", "von_neumann", "random"])
def test_a_feasible_guide_wins_in_the_smallest_swarms(topology):
    rng = np.random.default_rng(0)
    assert neighbourhood_bests(topology, np.array([1j]), rng).tolist() == [0]
    assert set(neighbourhood_bests(topology, np.array([0.1 - 1e9j, 5j]), rng)) == {1}
