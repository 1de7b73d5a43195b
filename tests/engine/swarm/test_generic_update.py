"""Equations 3 to 8 of Ebbesen et al., and their first example."""

import warnings

import numpy as np
import pytest
from ackley import ackley, parabola
from numpy.testing import assert_allclose
from support import ROOT, pso
from watching import watch

import psocli

WIDE = {"nvars": 2, "lb": -100, "ub": 100}


def test_two_steps_match_equations_3_and_4_by_hand():
    run = watch(
        problem=WIDE,
        population_size=2,
        initial_population=[[4, 2], [1, -1]],
        initial_velocities=[[2, 0], [0, -2]],
        pop_init_best=[[2, 2], [1, -1]],
        inertia=0.5,
        random_factors="none",
        generations=2,
    )
    # v = 0.5 v + 0.5 (P - x) + 1.0 (G - x), with G = (1, -1) throughout.
    assert run.states[1].velocities.tolist() == [[-3, -3], [0, -1]]
    assert run.states[1].positions.tolist() == [[1, -1], [1, -2]]
    assert run.states[1].personal_bests.tolist() == [[1, -1], [1, -1]]
    assert run.states[2].velocities.tolist() == [[-1.5, -1.5], [0, 1]]
    assert run.states[2].positions.tolist() == [[-0.5, -2.5], [1, -1]]


@pytest.mark.parametrize(
    ("options", "cognitive", "social"),
    [({}, 0.5, 1.0), ({"cognitive_attraction": 1.25}, 1.25, 1.0), ({"social_attraction": 2}, 0.5, 2.0)],
)
def test_each_particle_draws_one_uniform_pair_of_factors(options, cognitive, social):
    count, start, own_best = 400, np.array([4.0, 4, 4]), np.array([1.0, 2, 3])
    run = watch(
        problem=WIDE | {"nvars": 3},
        initial_population=[[0, 0, 0], *[start] * count],
        pop_init_best=[[0, 0, 0], *[own_best] * count],
        initial_velocities=np.zeros((count + 1, 3)),
        generations=1,
        **options,
    )
    pulls = np.column_stack([cognitive * (own_best - start), social * -start])
    factors, residuals, *_ = np.linalg.lstsq(pulls, run.states[1].velocities[1:].T, rcond=None)
    assert residuals.max() < 1e-24  # three equations hold with two unknowns
    assert_allclose(np.quantile(factors, [0, 0.5, 1], axis=1).T, [[0, 0.5, 1]] * 2, atol=0.06)
    assert abs(np.corrcoef(factors)[0, 1]) < 0.15


@pytest.mark.parametrize(
    ("options", "weights"),
    [
        ({}, [1, 0.75, 0.5, 0.25, 0]),  # on the way to (0.5 + 1) / 2 - 1 = -0.25
        ({"cognitive_attraction": 1, "social_attraction": 2}, [1, 0.9, 0.8, 0.7, 0.6]),
    ],
)
def test_the_inertia_falls_by_equations_7_and_8(options, weights):
    # Going downhill alone, a particle is its own best and nothing pulls it.
    start = {"initial_population": [[0, 0]], "initial_velocities": [[1, 0]]}
    run = watch(lambda x: -x[0], WIDE, population_size=1, generations=5, **start, **options)
    speeds = np.array([state.velocities[0, 0] for state in run.states])
    assert_allclose(speeds[1:] / speeds[:-1], weights, atol=1e-9)


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        ({"cognitive_attraction": 2, "social_attraction": 2}, "below 4"),
        ({"inertia": 1}, "below 1"),
        ({"inertia": 0.4, "cognitive_attraction": 1.5, "social_attraction": 1.5}, "above 0.5"),
    ],
)
def test_settings_that_break_condition_5_or_6_run_with_a_warning(options, complaint):
    with pytest.warns(RuntimeWarning, match=f"unstable.*{complaint}"):
        assert watch(generations=1, **options).output["generations"] == 1


@pytest.mark.parametrize("options", [{}, {"algorithm": "classic"}, {"inertia": 0.7, "social_attraction": 2.5}])
def test_stable_settings_and_the_defaults_pass_in_silence(options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        watch(generations=1, **options)
    assert not caught


def test_the_first_example_with_the_papers_settings_has_a_median_below_1e_5():
    options = {"algorithm": "ebbesen", "PopulationSize": 24, "Vectorized": "on", "BoundaryMethod": "absorb"}
    values = [
        psocli.pso(ackley, 2, [1, -1], 0, [], [], [-2, -2], [2, 2], parabola, options | {"seed": seed})[1]
        for seed in range(5)
    ]
    assert np.median(values) < 1e-5


def test_the_shipped_example_reaches_the_origin_without_loading_scipy(tmp_path):
    arguments = ("run", ROOT / "configs/ackley.yaml", "--seed", 1, "--out", tmp_path, "--expect", 1e-5)
    imports = pso(*arguments, env={"PYTHONPROFILEIMPORTTIME": "1"}).stderr
    assert "numpy" in imports
    assert "scipy." not in imports
