"""Faults that users report of other optimizers: in values, bounds, constraints and stopping."""

import itertools
from math import inf, nan

import numpy as np
import pytest
from regions import CASES, UNITS, box, circle, distance_to
from support import pso, table, write
from watching import sphere, watch

import psocli

ALGORITHMS = ("auto", "swarm", "ebbesen", "classic", "tabu", "mmd", "msa")
each_algorithm = pytest.mark.parametrize("algorithm", ALGORITHMS)
ours = pytest.mark.parametrize("algorithm", ["auto", "swarm"])


@each_algorithm
def test_nan_and_infinity_rank_last_and_are_counted(algorithm):
    bad = itertools.cycle([nan, inf, -inf])
    run = watch(lambda x: next(bad) if x[0] < 0.5 else sphere(x), algorithm=algorithm, max_evaluations=200)
    assert run.fval == min(sphere(x) for x in run.calls if x[0] >= 0.5)
    assert run.output["failures"] == sum(x[0] < 0.5 for x in run.calls) > 0


def test_nan_and_infinity_stay_out_of_the_mean(tmp_path):
    values = iter([nan, 1.0, inf, 4.0, -inf])
    watch(lambda x: next(values), population_size=5, generations=0, out=tmp_path)
    assert [(float(row["best"]), float(row["mean"])) for row in table(tmp_path / "history.csv")] == [(1, 2.5)]


def test_a_function_that_never_gives_a_number_is_an_error():
    with pytest.raises(psocli.UserCodeError, match="No evaluation gave a number"):
        watch(lambda x: nan)


@pytest.mark.parametrize("algorithm", ["auto", "ebbesen"])
@pytest.mark.parametrize("vectorized", [False, True])
def test_the_result_gives_its_value_though_the_functions_overwrite_their_argument(algorithm, vectorized):
    def fitness(x):
        value = np.sum(x**2, axis=-1)
        x[...] = 99
        return value

    def nonlcon(x):
        c, x[...] = 0.5 - x[0], -99
        return [c], []

    run = watch(fitness, box(nonlcon=nonlcon), algorithm=algorithm, vectorized=vectorized, max_evaluations=200)
    assert run.fval == sphere(run.x)
    assert run.x[0] >= 0.5 - 1e-6


@each_algorithm
def test_a_start_point_is_evaluated_as_given_and_never_lost(algorithm):
    start = [0.1 + 0.2, -1 / 3]
    options = {"algorithm": algorithm, "initial_population": [start], "max_evaluations": 300}
    run = watch(lambda x: -1.0 if x.tolist() == start else sphere(x - 1), **options)
    assert (run.x.tolist(), run.fval) == (start, -1)


@pytest.mark.parametrize("particles", [2, 24])
def test_a_function_of_one_point_is_not_taken_for_a_vectorized_one(particles):
    with pytest.raises(psocli.UserCodeError, match=r"got shape \(\d+, 2\) and returned shape \(\)"):
        watch(sphere, vectorized=True, population_size=particles)


def test_nor_if_it_indexes_its_point_and_particles_equal_variables():
    with pytest.raises((psocli.UserCodeError, psocli.ConfigError), match="shape"):
        watch(lambda x: x[0] ** 2 + x[1] ** 2, vectorized=True, population_size=2, boundary_method="absorb")


@pytest.mark.filterwarnings("ignore:the swarm may be unstable")
@pytest.mark.parametrize("method", ["penalize", "absorb", "nearest", "resample", "rank"])
@pytest.mark.parametrize("inertia", [1.5, 1e30])
def test_no_call_is_outside_the_bounds_at_high_inertia(method, inertia):
    problem = box(aineq=[[1, 1]], bineq=[3])
    run = watch(problem=problem, boundary_method=method, inertia=inertia, population_size=8, generations=20)
    assert np.abs(run.calls).max() <= 2


@pytest.mark.parametrize("options", [{"algorithm": "auto"}, {"hybrid_fcn": "slsqp"}, {"hybrid_fcn": "l-bfgs-b"}])
def test_finite_differences_stay_inside_the_bounds(options):
    run = watch(distance_to(3, -3), max_evaluations=400, **options)
    assert run.x == pytest.approx([2, -2], abs=1e-9)
    assert np.abs(run.calls).max() <= 2


@each_algorithm
def test_equal_bounds_fix_a_variable(algorithm):
    run = watch(problem={"lb": [-2, 0.7], "ub": [2, 0.7]}, algorithm=algorithm, max_evaluations=300)
    assert {x[1] for x in run.calls} == {0.7}
    assert run.fval == pytest.approx(0.49, abs=0.01)


@each_algorithm
def test_the_search_is_independent_of_units(algorithm):
    def run_in(unit):
        problem = {"lb": -2 * unit, "ub": 2 * unit}
        return watch(distance_to(0.3, -0.7, unit=unit), problem, algorithm=algorithm, max_evaluations=400)

    unit = np.array([2.0**-30, 2.0**30])  # powers of two leave the rounding as it is
    assert np.array_equal(run_in(unit).calls / unit, run_in(np.ones(2)).calls)


@ours
def test_ranges_of_1e_9_and_1e9_do_not_defeat_the_search(algorithm):
    problem = {"lb": -2 * UNITS, "ub": 2 * UNITS}
    run = watch(distance_to(0.3, -0.7, unit=UNITS), problem, algorithm=algorithm, max_evaluations=1000)
    assert run.x / UNITS == pytest.approx([0.3, -0.7], abs=1e-4)


@each_algorithm
def test_an_equality_is_met_to_tol_con(algorithm):
    problem = box(3, aeq=[[1, 0, -1]], beq=[0], nonlcon=circle)
    run = watch(distance_to(2, 2, 2), problem, algorithm=algorithm, tol_con=1e-8, max_evaluations=120)
    assert max(abs(run.x @ run.x - 1), abs(run.x[0] - run.x[2])) <= 1e-8
    assert run.output["feasible"]


def test_an_equality_that_cannot_be_met_gives_exit_code_4(tmp_path):
    write(tmp_path / "model.py", "def total(x):\n    return x.sum()\n")
    config = """
        problem: {fitness: "model.py:total", lb: [0, 0], ub: [1, 1], aeq: [[1, 1]], beq: [3]}
        options: {algorithm: ebbesen, generations: 2}
    """
    done = pso("run", write(tmp_path / "pso.yaml", config), "--json", cwd=tmp_path, code=4)
    assert '"feasible": false' in done.stdout


@each_algorithm
def test_a_large_objective_does_not_swamp_a_constraint(algorithm):
    case = CASES["disc"]
    run = watch(lambda x: 1e30 * case.fitness(x), case.problem, algorithm=algorithm, max_evaluations=400)
    assert case.violation(run.x) <= 1e-6
    assert run.fval == pytest.approx(1e30 * case.minimum, rel=0.15)


@ours
def test_without_a_feasible_point_the_default_methods_end_at_the_least_violating_one(algorithm):
    run = watch(distance_to(1, 1), box(nonlcon=lambda x: ([x @ x + 1], [])), algorithm=algorithm, max_evaluations=800)
    assert (run.exitflag, run.fval) == (-2, distance_to(1, 1)(run.x))
    assert run.output["maxconstraint"] == pytest.approx(1, abs=1e-4)


def test_flat_generations_short_of_the_window_do_not_stop_the_run():
    calls = itertools.count()
    options = {"population_size": 1, "boundary_method": "absorb", "stall_gen_limit": 5}
    run = watch(lambda x: -float(min(next(calls) // 5, 3)), **options)  # gains in generations 5, 10 and 15
    assert (run.exitflag, run.output["generations"]) == (1, 20)


@ours
def test_an_exact_plateau_stops_a_run_without_a_budget(algorithm):
    assert watch(lambda x: 1.0, algorithm=algorithm).exitflag == 1


@ours
def test_the_objectives_scale_changes_neither_the_search_nor_its_end(algorithm):
    def run_at(scale):
        options = {"algorithm": algorithm, "population_size": 8, "seed": 1}
        x, fval, exitflag, output = psocli.pso(lambda x: scale * (1 + x @ x), 2, lb=-1, ub=3, options=options)
        return x.tolist(), fval / scale, exitflag, output["funccount"]

    x, _, exitflag, _ = small = run_at(2.0**-40)
    assert small == run_at(2.0**40)
    assert exitflag == 1
    assert x == pytest.approx([0, 0], abs=1e-4)
