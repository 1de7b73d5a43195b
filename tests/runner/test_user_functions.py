"""hybrid_fcn, output_fcns and plot_fcns."""

import numpy as np
import pytest
from regions import CASES, distance_to
from scipy.optimize import minimize
from support import table
from watching import BOX, sphere, watch

import psocli

ROUGH = {"population_size": 6, "generations": 2}
PNG = b"\x89PNG"
bowl = distance_to(0.3, -0.7)


@pytest.mark.parametrize(
    "method", ["slsqp", "nelder-mead", "powell", "l-bfgs-b", "tnc", "cobyla", "cobyqa", "trust-constr"]
)
def test_each_scipy_method_polishes_a_rough_result(method):
    rough, polished = watch(bowl, **ROUGH), watch(bowl, hybrid_fcn=method, **ROUGH)
    assert polished.fval < 1e-9 < 1e-3 < rough.fval
    assert polished.output["funccount"] == len(polished.calls)
    assert polished.states[-1].phase == "hybrid"
    assert np.abs(polished.calls).max() <= 2


@pytest.mark.parametrize(("alias", "method"), [("fmincon", "slsqp"), ("fminsearch", "Nelder-Mead")])
def test_matlabs_names_are_aliases(alias, method):
    assert np.array_equal(watch(bowl, hybrid_fcn=alias, **ROUGH).calls, watch(bowl, hybrid_fcn=method, **ROUGH).calls)


def own_solver(fun, x0, bounds, constraints):
    return minimize(fun, x0, method="SLSQP", bounds=bounds, constraints=constraints, tol=1e-12)


@pytest.mark.parametrize("solver", ["fmincon", own_solver])
@pytest.mark.parametrize("name", ["bounds", "disc", "every kind", "fixed variable", "infinite bounds", "log variables"])
def test_a_solver_that_takes_constraints_ends_at_the_constrained_optimum(name, solver):
    case = CASES[name]
    run = watch(case.fitness, case.problem, hybrid_fcn=solver, **ROUGH, **(case.options or {}))
    assert run.fval == pytest.approx(case.minimum, abs=1e-5)
    assert case.violation(run.x) <= 1e-6
    assert all(map(case.within_bounds, run.calls))


def test_a_solver_that_takes_no_constraints_stays_feasible():
    case = CASES["disc"]
    run = watch(case.fitness, case.problem, hybrid_fcn="fminsearch", **ROUGH)
    assert run.fval < run.states[2].fval
    assert max(map(case.violation, run.calls)) <= 1e-6


def test_the_users_solver_starts_at_the_best_point_and_its_answer_is_evaluated():
    starts = []
    run = watch(bowl, hybrid_fcn=lambda fun, x0: starts.append((x0, fun(x0))) or [0.3, -0.7], **ROUGH)
    assert np.array_equal(starts[0][0], run.states[2].x)
    assert starts[0][1] == run.states[2].fval
    assert (run.x.tolist(), run.fval, run.output["funccount"]) == ([0.3, -0.7], 0, run.states[2].funccount + 1)


@pytest.mark.parametrize("answer", [[50, 50], [np.nan, 0], None])
def test_a_solver_cannot_spoil_the_result(answer):
    run = watch(bowl, hybrid_fcn=lambda fun, x0: answer, **ROUGH)
    assert run.fval == watch(bowl, **ROUGH).fval
    assert np.abs(run.calls).max() <= 2


def test_a_solver_that_never_ends_is_held_to_max_evaluations():
    def endless(fun, x0):
        for step in range(10**6):
            fun(x0 + 1e-6 * step)

    run = watch(bowl, hybrid_fcn=endless, max_evaluations=100)
    assert (len(run.calls), run.exitflag, run.states[-1].phase) == (100, 0, "hybrid")


def test_a_solver_minimizes_when_the_goal_is_to_maximize():
    run = watch(lambda x: 5 - bowl(x), BOX | {"goal": "maximize"}, hybrid_fcn=own_solver, **ROUGH)
    assert run.fval == pytest.approx(5, abs=1e-9)


def test_a_solver_that_fails_is_named():
    with pytest.raises(psocli.UserCodeError, match=r"(?s)hybrid_fcn.*ZeroDivisionError"):
        watch(hybrid_fcn=lambda fun, x0: 1 / 0, **ROUGH)


@pytest.mark.parametrize("option", ["output_fcns", "plot_fcns"])
def test_functions_are_called_at_the_start_after_each_generation_and_at_the_end(option):
    calls = []
    watch(generations=2, **{option: [lambda options, state, flag: calls.append((flag, state.generation))]})
    assert calls == [("init", 0), ("iter", 1), ("iter", 2), ("done", 2)]


@pytest.mark.parametrize("option", ["output_fcns", "plot_fcns"])
@pytest.mark.parametrize("last", [0, 3])
def test_the_stop_flag_ends_the_run_without_a_polish(option, last):
    def stop(options, state, flag):
        state.stop_flag = state.generation == last
        return state

    run = watch(hybrid_fcn="slsqp", boundary_method="absorb", **{option: [stop]})
    assert (run.exitflag, run.output["generations"], len(run.calls)) == (-1, last, 24 * (last + 1))


def test_the_state_describes_the_swarm():
    states = watch(generations=4, boundary_method="absorb").states
    visited = np.array([state.positions for state in states])
    values, last = np.sum(visited**2, axis=2), states[-1]
    assert np.array_equal(last.scores, values[-1])
    assert np.array_equal(last.personal_bests, visited[values.argmin(axis=0), np.arange(24)])
    assert np.allclose(last.velocities, visited[-1] - visited[-2])
    assert (last.fval, sphere(last.x), last.funccount, last.run_dir) == (values.min(), values.min(), 120, None)


def test_changing_the_state_does_not_change_the_run():
    def meddle(options, state, flag):
        for array in (state.x, state.positions, state.velocities, state.personal_bests, state.scores):
            array[...] = 0

    assert np.array_equal(watch(output_fcns=[meddle], **ROUGH).calls, watch(**ROUGH).calls)


def test_bestf_and_a_returned_figure_are_saved_in_the_run_folder(tmp_path):
    from matplotlib.figure import Figure

    def particles(options, state, flag):
        if flag == "done":
            figure = Figure(figsize=(2, 2))
            figure.subplots().plot(*state.positions.T, ".")
            return figure

    watch(plot_fcns=["psoplotbestf", particles], out=tmp_path, **ROUGH)
    assert {path.name: path.read_bytes()[:4] for path in tmp_path.glob("*.png")} == {
        "bestf.png": PNG,
        "particles.png": PNG,
    }


def test_the_history_has_the_best_and_the_mean_of_each_generation(tmp_path):
    run = watch(out=tmp_path, boundary_method="absorb", **ROUGH)
    values = np.reshape([sphere(x) for x in run.calls], (3, 6))
    rows = table(tmp_path / "history.csv")
    assert [float(row["best"]) for row in rows] == np.minimum.accumulate(values.min(axis=1)).tolist()
    assert [float(row["mean"]) for row in rows] == pytest.approx(values.mean(axis=1))
