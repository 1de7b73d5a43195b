"""Going on with a larger budget, other limits or a changed problem."""

import math
from types import SimpleNamespace

import numpy as np
import pytest
from resume_support import Counted, Killed, Notices, bumpy, dying, outcome, problem, resume, run
from support import table, write

from psocli import ConfigError, UserCodeError
from psocli.runner import clock

# With a constant inertia no move depends on the budget, so an extended run must equal a direct one.
STEADY = {"algorithm": "classic", "inertia": 0.6, "population_size": 5}


def flat(x):
    return 1.0


@pytest.fixture
def timed(monkeypatch):
    """A fitness whose every call takes one second on the runner's clock, and nothing else takes any."""
    now = [0.0]
    monkeypatch.setattr(clock, "time", SimpleNamespace(monotonic=lambda: now[0]))

    def fitness(x):
        now[0] += 1
        return bumpy(x)

    return Counted(fitness)


def test_two_extensions_equal_the_direct_run(tmp_path):
    fitness = Counted()
    for generations in (3, 7, 12):
        run(tmp_path / "a", problem(fitness), generations=generations, stall_gen_limit=11, **STEADY)
    run(tmp_path / "b", problem(), generations=12, stall_gen_limit=11, **STEADY)
    assert outcome(tmp_path / "a") == outcome(tmp_path / "b")
    assert len(fitness.points) == 5 * 13


@pytest.mark.parametrize("options", [STEADY, STEADY | {"vectorized": True}, {}, {"algorithm": "tabu"}])
def test_a_budget_that_ends_within_a_batch_is_extended_without_paying_twice(options, tmp_path):
    fitness = Counted()
    for budget in (1, 2, 7, 13, 14, 31, 32, 33, 34, 35, 77):
        result = run(tmp_path, problem(fitness), max_evaluations=budget, save_evaluations=True, **options)
        assert result["output"]["funccount"] == len(fitness.points) == budget
        assert result["fval"] == bumpy(np.array(fitness.points)).min()
    rows = table(tmp_path / "evaluations.csv")
    assert [(int(row["id"]), float(row["x1"]), float(row["x2"])) for row in rows] == [
        (number, *point) for number, point in enumerate(fitness.points, 1)
    ]
    if "inertia" in options:
        run(None, problem(direct := Counted()), max_evaluations=77, **options)
        assert fitness.points == direct.points


def test_half_a_generation_survives_a_change_of_budget_that_changes_the_inertia(tmp_path):
    fitness, options = Counted(), {"algorithm": "classic", "population_size": 5, "boundary_method": "resample"}
    with pytest.raises(Killed):
        run(tmp_path, problem(dying(fitness, 19)), generations=4, **options)
    result = run(tmp_path, problem(fitness), generations=9, **options)
    assert result["output"]["funccount"] == len(fitness.points) == 50


def test_the_number_of_workers_may_change(tmp_path):
    write(tmp_path / "shared_out.py", "def f(x): return float(x @ x)")
    settings = problem("shared_out.py:f", config_dir=str(tmp_path))
    run(tmp_path / "a", settings, max_evaluations=8, **STEADY)
    resume(tmp_path / "a", "max_evaluations=20", "workers=2")
    run(tmp_path / "b", settings, max_evaluations=20, **STEADY)
    assert outcome(tmp_path / "a")[2] == outcome(tmp_path / "b")[2]


def test_the_models_own_random_numbers_disturb_nothing():
    def drawing(x):
        np.random.seed(0)  # noqa: NPY002
        return bumpy(x)

    assert run(None, problem(drawing), max_evaluations=50) == run(None, problem(), max_evaluations=50)


def test_a_finished_run_evaluates_nothing(tmp_path):
    first = run(tmp_path, problem(), generations=3, **STEADY)
    again = run(tmp_path, problem(dying(bumpy, 1)), generations=3, **STEADY)
    assert "function given as fitness has changed" in again["output"]["warnings"].pop() and again == first


def test_a_smaller_budget_stops_at_once(tmp_path):
    first = run(tmp_path, problem(), generations=5, **STEADY)
    again = run(tmp_path, problem(dying(bumpy, 1)), generations=2, **STEADY)
    assert (again["x"], again["output"]["funccount"]) == (first["x"], 30)


def test_time_is_summed_over_resumes_and_can_be_raised(tmp_path, timed):
    options = STEADY | {"generations": 1000}
    with pytest.raises(Killed):
        run(tmp_path, problem(dying(timed, 9)), time_limit=12, **options)
    for limit in (12, 13, 21):
        result = run(tmp_path, problem(timed), time_limit=limit, **options)
        assert (result["exitflag"], result["output"]["funccount"], len(timed.points)) == (-5, limit, limit)


def test_a_raised_stall_time_goes_on_from_the_last_improvement(tmp_path, timed):
    options = STEADY | {"generations": 1000, "tol_fun": 1e9}
    for limit in (10, 30):
        result = run(tmp_path, problem(timed), stall_time_limit=limit, **options)
        assert (result["exitflag"], len(timed.points)) == (-4, 5 + limit)


def test_a_raised_stall_limit_equals_the_direct_run(tmp_path):
    for limit in (4, 9):
        result = run(tmp_path, problem(flat), stall_gen_limit=limit, **STEADY)
        assert (result["exitflag"], result["output"]["generations"]) == (1, limit)


def test_a_lowered_tolerance_equals_the_direct_run(tmp_path):
    for tolerance in (100, 1e-3):
        run(tmp_path / "a", problem(), stall_gen_limit=4, tol_fun=tolerance, **STEADY)
    run(tmp_path / "b", problem(), stall_gen_limit=4, tol_fun=1e-3, **STEADY)
    assert outcome(tmp_path / "a") == outcome(tmp_path / "b")
    assert outcome(tmp_path / "a")[0]["output"]["generations"] > 4


def test_a_stalled_run_with_a_larger_budget_gets_a_new_window(tmp_path):
    run(tmp_path, problem(flat), stall_gen_limit=4, **STEADY)
    assert run(tmp_path, problem(flat), stall_gen_limit=4, generations=500, **STEADY)["output"]["generations"] == 8


def test_a_run_that_ended_by_itself_uses_a_budget_given_later(tmp_path):
    first = run(tmp_path, problem(nvars=1), vectorized=True)
    budget = first["output"]["funccount"] + 100
    result = run(tmp_path, problem(nvars=1), vectorized=True, max_evaluations=budget)
    assert (first["exitflag"], result["exitflag"], result["output"]["funccount"]) == (1, 0, budget)


def test_hybrid_fcn_can_be_added_to_a_finished_run(tmp_path):
    options = STEADY | {"stall_gen_limit": 2, "tol_fun": 100}
    run(tmp_path / "a", problem(), **options)
    for name in "ab":
        run(tmp_path / name, problem(), hybrid_fcn="slsqp", **options)
    assert outcome(tmp_path / "a") == outcome(tmp_path / "b")
    assert outcome(tmp_path / "a")[1][-1]["phase"] == "hybrid"


def test_a_run_goes_on_once_the_function_that_stopped_it_is_taken_away(tmp_path):
    def stop(options, state, flag):
        state.stop_flag = state.generation == 2

    assert run(tmp_path, problem(), generations=6, output_fcns=[stop], **STEADY)["exitflag"] == -1
    assert run(tmp_path, problem(), generations=6, **STEADY)["output"]["generations"] == 6


def test_max_evaluations_takes_the_place_of_the_default_generations(tmp_path):
    write(tmp_path / "lifted.py", "def f(x): return x.sum(axis=1)")
    lifted = problem("lifted.py:f", config_dir=str(tmp_path))
    assert run(tmp_path / "run", lifted, vectorized=True, **STEADY)["output"]["funccount"] == 505
    assert resume(tmp_path / "run", "max_evaluations=600")["output"]["funccount"] == 600


@pytest.mark.parametrize(
    ("more", "options", "named"),
    [
        ({}, {"seed": 2}, "seed changed from 1 to 2"),
        ({}, {"population_size": 6}, "population_size changed from 5"),
        ({"nvars": 3}, {}, "free variables"),
        ({"lb": [2, -2]}, {}, "free variables"),
    ],
)
def test_some_changes_are_refused_even_with_force(more, options, named, tmp_path):
    run(tmp_path, problem(), generations=1, **STEADY)
    before = outcome(tmp_path)
    with pytest.raises(ConfigError, match=named):
        run(tmp_path, problem(**more), force=True, generations=5, **STEADY | options)
    assert outcome(tmp_path) == before


def test_changed_args_need_force_and_keep_the_values(tmp_path):
    calls = []

    def shifted(x, shift):
        calls.append(shift)
        return bumpy(x) + shift

    first = run(tmp_path, problem(shifted, args={"shift": 0}), generations=2, **STEADY)
    changed = problem(shifted, args={"shift": 100})
    with pytest.raises(ConfigError, match=r'(?s)args changed from {"shift": 0} to {"shift": 100}.*--force'):
        run(tmp_path, changed, generations=3, **STEADY)
    assert run(tmp_path, changed, force=True, generations=3, **STEADY)["fval"] == first["fval"]
    assert calls == [0] * 15 + [100] * 5
    run(tmp_path, changed, generations=4, **STEADY)  # the change is on record now


@pytest.mark.parametrize("options", [STEADY, {}])
@pytest.mark.parametrize(
    "more",
    [
        {"lb": 1},
        {"goal": "maximize"},
        {"aineq": [[-1, -1]], "bineq": [-2.5]},
        {"nonlcon": lambda x: ([1.5 - x[0]], [])},
    ],
)
def test_changed_geometry_has_the_bests_evaluated_anew(more, options, tmp_path):
    first = run(tmp_path, problem(), max_evaluations=60, **options)
    fitness, notices = Counted(), Notices()
    result = run(tmp_path, problem(fitness, **more), force=True, notices=notices, max_evaluations=200, **options)
    assert "evaluated anew" in notices.text
    assert tuple(np.maximum(first["x"], more.get("lb", -2))) in fitness.points[:30]
    assert np.min(fitness.points) >= more.get("lb", -2)
    assert result["output"]["funccount"] == 60 + len(fitness.points) == 200
    assert result["output"]["feasible"] and result["fval"] == bumpy(np.array(result["x"])) > first["fval"]


def test_changed_geometry_is_refused_without_budget_to_evaluate_anew(tmp_path):
    run(tmp_path, problem(), max_evaluations=20, **STEADY)
    before = outcome(tmp_path)
    with pytest.raises(ConfigError, match=r"5 points evaluated anew.*max_evaluations"):
        run(tmp_path, problem(ub=1), force=True, max_evaluations=24, **STEADY)
    assert outcome(tmp_path) == before


def test_a_run_that_spent_its_budget_on_nan_begins_anew(tmp_path):
    with pytest.raises(UserCodeError, match="No evaluation gave a number, in 15 tries"):
        run(tmp_path / "a", problem(lambda x: math.nan), generations=2, **STEADY)
    for name in "ab":
        run(tmp_path / name, problem(), generations=2, **STEADY)
    assert outcome(tmp_path / "a") == outcome(tmp_path / "b")


def test_a_run_that_gave_up_on_nan_tries_new_points(tmp_path):
    fitness = Counted(lambda x: math.nan)
    for tries in (200, 400):
        with pytest.raises(UserCodeError, match=f"in {tries} tries"):
            run(tmp_path, problem(fitness), **STEADY)
    assert len(set(fitness.points)) == 400


def test_a_failing_output_function_is_shown_its_generation_again(tmp_path):
    seen = []

    def watch(options, state, flag):
        seen.append((flag, state.generation))
        assert seen.count(("iter", 2)) != 1 or flag != "iter"

    with pytest.raises(UserCodeError, match="watch"):
        run(tmp_path, problem(), generations=3, output_fcns=[watch], **STEADY)
    run(tmp_path, problem(), generations=3, output_fcns=[watch], **STEADY)
    assert seen == [("init", 0), ("iter", 1), ("iter", 2), ("init", 2), ("iter", 2), ("iter", 3), ("done", 3)]
