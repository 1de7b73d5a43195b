"""The effect of each option in Table III of Ebbesen et al., and the exit flags.

The attractions are in test_generic_update.py, boundary_method in test_landings.py, and the options that
name functions in test_user_functions.py.
"""

import itertools
import time

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import pso_json, write
from watching import BOX, sphere, watch


def flat(x):
    return 1.0


def falling(step):
    """Each call is better than the last by `step`."""
    calls = itertools.count()
    return lambda x: -step * next(calls)


def test_the_defaults_are_those_of_the_authors_program():
    seen = []
    watch(output_fcns=[lambda options, state, flag: seen.append(options) or setattr(state, "stop_flag", True)])
    expected = {"population_size": 24, "generations": 100, "stall_gen_limit": 50, "boundary_method": "penalize"}
    expected |= {"cognitive_attraction": 0.5, "social_attraction": 1, "tol_fun": 1e-6, "tol_con": 1e-6}
    assert {name: seen[0][name] for name in expected} == expected


def test_pop_init_range_holds_the_first_population_but_not_the_search():
    run = watch(pop_init_range=[[1, -2], [2, -1]], population_size=100, generations=30)
    first = run.states[0].positions
    assert_allclose([first.min(axis=0), first.max(axis=0)], [[1, -2], [2, -1]], atol=0.1)
    assert run.fval < 0.01


def test_population_size_and_generations_set_the_work():
    run = watch(population_size=7, generations=5, boundary_method="absorb")
    assert [state.positions.shape for state in run.states] == [(7, 2)] * 6
    assert (run.exitflag, run.output["generations"], run.output["funccount"], len(run.calls)) == (0, 5, 42, 42)


def test_max_evaluations_ends_the_run_within_a_generation():
    run = watch(max_evaluations=50)
    assert (run.exitflag, run.output["funccount"], len(run.calls)) == (0, 50, 50)


def test_time_limit():
    began = time.monotonic()
    run = watch(falling(1), time_limit=0.05, generations=10**9, population_size=2, boundary_method="absorb")
    assert run.exitflag == -5
    assert time.monotonic() - began >= 0.05


def test_stall_time_limit():
    began = time.monotonic()
    run = watch(flat, stall_time_limit=0.05, generations=10**9, stall_gen_limit=10**9)
    assert run.exitflag == -4
    assert time.monotonic() - began >= 0.05


def test_fitness_limit_stops_at_the_first_generation_that_meets_it():
    run = watch(fitness_limit=1e-3)
    assert run.exitflag == 2
    assert run.states[-1].fval <= 1e-3 < run.states[-2].fval


def test_fitness_limit_is_not_met_by_an_infeasible_point():
    problem = BOX | {"aineq": [[-1, 0]], "bineq": [-1]}
    run = watch(problem=problem, fitness_limit=0.5, boundary_method="rank", initial_population=[[0, 0]], generations=5)
    assert run.exitflag == 0


@pytest.mark.parametrize("window", [1, 7])
def test_stall_gen_limit_ends_an_exact_plateau(window):
    run = watch(flat, stall_gen_limit=window, tol_fun=0)
    assert (run.exitflag, run.output["generations"]) == (1, window)


@pytest.mark.parametrize(("tol_fun", "ending"), [(5.0, (1, 5)), (4.9, (0, 20))])
def test_tol_fun_is_the_change_over_the_whole_window(tol_fun, ending):
    options = {"population_size": 1, "boundary_method": "absorb", "stall_gen_limit": 5, "generations": 20}
    run = watch(falling(1), tol_fun=tol_fun, **options)
    assert (run.exitflag, run.output["generations"]) == ending


@pytest.mark.parametrize("tol_con", [0, 0.25])
def test_tol_con_widens_the_feasible_region(tol_con):
    run = watch(lambda x: -x[0], {"lb": [-2], "ub": [2], "aineq": [[1]], "bineq": [1]}, tol_con=tol_con)
    assert 0 <= 1 + tol_con - run.x[0] < 1e-3
    assert run.output["feasible"]
    assert run.output["maxconstraint"] == pytest.approx(tol_con, abs=1e-3)


@pytest.mark.parametrize(("display", "progress", "result"), [("iter", 1, 1), ("final", 0, 1), ("off", 0, 0)])
def test_display(display, progress, result, capfd):
    watch(display=display, generations=2)
    out, err = capfd.readouterr()
    assert (bool(err), bool(out)) == (progress, result)


def test_vectorized_makes_one_call_a_generation_and_changes_nothing_else():
    options = {"generations": 5, "boundary_method": "absorb"}
    whole, single = watch(lambda x: np.sum(x**2, axis=1), vectorized=True, **options), watch(**options)
    assert [x.shape for x in whole.calls] == [(24, 2)] * 6
    assert np.array_equal(np.vstack(whole.calls), single.calls)
    assert (whole.fval, whole.output["funccount"]) == (single.fval, 144)


def test_a_partial_initial_population_is_filled_up_at_random():
    given = [[0.1, 0.2], [-2, 2]]
    first = watch(initial_population=given, generations=0).states[0].positions
    assert first[:2].tolist() == given
    assert len(np.unique(first, axis=0)) == 24


def test_an_initial_population_from_a_csv_file_beside_the_config(tmp_path):
    write(tmp_path / "model/needle.py", "def needle(x):\n    return float(x.tolist() != [0.123, -1.5])\n")
    write(tmp_path / "model/starts.csv", "1,1\n0.123,-1.5\n")
    config = """
        problem: {fitnessfcn: "needle.py:needle", nvars: 2, lb: -2, ub: 2}
        options: {algorithm: ebbesen, InitialPopulation: starts.csv, Generations: 0}
    """
    result = pso_json("run", write(tmp_path / "model/pso.yaml", config), cwd=tmp_path)
    assert (result["x"], result["fval"], result["output"]["funccount"]) == ([0.123, -1.5], 0, 24)


def test_initial_velocities_make_the_first_move():
    run = watch(population_size=1, initial_population=[[1, 1]], initial_velocities=[[-0.5, 0.25]], generations=1)
    assert_allclose(run.states[1].positions, [[0.5, 1.25]])


def test_initial_generation_counts_towards_the_limit():
    run = watch(initial_generation=7, generations=10)
    assert [state.generation for state in run.states] == [7, 8, 9, 10]


def test_pop_init_best_is_evaluated_and_can_be_the_result():
    run = watch(initial_population=[[1, 1]], pop_init_best=[[0, 0]], generations=0)
    assert (run.states[0].positions[0].tolist(), run.states[0].personal_bests[0].tolist()) == ([1, 1], [0, 0])
    assert run.fval == 0


@pytest.mark.parametrize("method", ["penalize", "absorb"])
def test_the_four_state_options_recover_a_swarm(method):
    options = {"generations": 20, "random_factors": "none", "boundary_method": method}
    whole = watch(**options)
    saved = whole.states[4]
    recovered = watch(
        initial_population=saved.positions,
        initial_velocities=saved.velocities,
        pop_init_best=saved.personal_bests,
        initial_generation=saved.generation,
        seed=2,
        **options,
    )
    assert (np.abs(saved.positions) > 2).any() == (method == "penalize")  # some are in flight outside
    assert np.array_equal(recovered.states[-1].positions, whole.states[-1].positions)
    assert (recovered.fval, recovered.output["generations"]) == (whole.fval, 20)


def test_velocity_limit_caps_each_variables_move():
    run = watch(sphere, velocity_limit=[0.1, 0.3], generations=5)
    moves = np.diff([state.positions for state in run.states], axis=0)
    assert_allclose(np.abs(moves).max(axis=(0, 1)), [0.1, 0.3])
