import math
import pickle

import numpy as np
import pytest
import scipy.optimize
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, OptimizeResult, rosen
from scipy.sparse import csr_array
from scipy.stats import qmc

import psocli
from psocli import minimize

BOX = [(-2, 2)] * 2
BUDGET = {"seed": 1, "max_evaluations": 1500}


def distance(x, a=1.0, b=1.0):
    return (x[0] - a) ** 2 + (x[1] - b) ** 2


def test_it_replaces_a_call_of_differential_evolution_in_silence(tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    result = minimize(rosen, [(0, 2)] * 3, rng=np.random.default_rng(1), maxiter=100, popsize=8, tol=0.01, workers=1)
    assert isinstance(result, OptimizeResult)
    assert result.success
    assert result.x == pytest.approx([1, 1, 1], abs=1e-3)
    assert result.fun == rosen(result.x)
    assert "outputs: {}" in str(pickle.loads(pickle.dumps(result)))
    assert (capfd.readouterr(), list(tmp_path.iterdir())) == (("", ""), [])


@pytest.mark.parametrize(
    ("constraints", "optimum"),
    [
        (LinearConstraint([1, 1], ub=1), [0.5, 0.5]),
        (LinearConstraint(csr_array([[1, 1], [1, -1]]), [3, 0.5], [4, 0.5]), [1.75, 1.25]),
        (NonlinearConstraint(lambda x: x @ x, 0, 0.5), [0.5, 0.5]),
        (NonlinearConstraint(lambda x: [x @ x, x[0]], [4.5, -np.inf], [4.5, np.inf]), [1.5, 1.5]),
        ([{"type": "ineq", "fun": lambda x, top: top - x[0], "args": (0.25,)}, Bounds([-9, 1.5], 9)], [0.25, 1.5]),
        ({"type": "eq", "fun": lambda x: x[0] + x[1]}, [0, 0]),
    ],
)
def test_constraints_in_each_of_scipys_forms(constraints, optimum):
    result = minimize(distance, Bounds([-2, -2], [2, 2]), constraints=constraints, **BUDGET)
    assert result.x == pytest.approx(optimum, abs=1e-3)
    assert result.maxcv <= 1e-6


def test_no_feasible_point_is_no_success():
    result = minimize(distance, BOX, constraints=NonlinearConstraint(lambda x: x[0], 3, 4), **BUDGET)
    assert (result.success, result.status, result.maxcv) == (False, -2, pytest.approx(1, abs=1e-3))


def test_args_and_a_start_point_that_is_never_lost():
    result = minimize(distance, Bounds(-2, 2), args=(0.123, -1.5), x0=[0.123, -1.5], seed=1, max_evaluations=50)
    assert (result.x.tolist(), result.fun, result.nfev) == ([0.123, -1.5], 0, 50)


@pytest.mark.parametrize("integrality", [None, [True, False]])
def test_vectorized_takes_columns_and_integers_stay_whole(integrality):
    def cost(x):
        assert x.shape[0] == 2 and x.ndim == 2
        return distance(x, 1.4, 0.4)

    limit = NonlinearConstraint(lambda x: x[1], 0.5, np.inf)
    result = minimize(cost, [(-2.5, 2.5), (-2, 2)], (), limit, vectorized=True, integrality=integrality, **BUDGET)
    assert result.x == pytest.approx([1 if integrality else 1.4, 0.5], abs=1e-3)


def test_a_function_of_rows_is_told_about_the_columns():
    with pytest.raises(psocli.UserCodeError, match=r"got shape \(2, 10\).*each column is a point"):
        minimize(lambda x: (x**2).sum(axis=1), BOX, vectorized=True, popsize=5)


def test_callbacks_in_both_forms_can_stop_the_run():
    seen = []

    def modern(intermediate_result):
        seen.append(intermediate_result.fun == distance(intermediate_result.x))
        if len(seen) == 3:
            raise StopIteration

    result = minimize(distance, BOX, callback=modern, seed=1)
    assert (seen, result.nit, result.success, result.status) == ([True] * 3, 3, False, -1)
    assert minimize(distance, BOX, callback=lambda xk, convergence: True, seed=1).nit == 1


def test_an_array_as_init_is_the_first_population():
    seen, init = [], np.linspace(-1, 1, 12).reshape(6, 2)
    minimize(lambda x: seen.append(x) or 0.0, BOX, x0=[2, 2], init=init, maxiter=0, polish=False)
    assert np.array_equal(seen, [[2, 2], *init[1:]])


@pytest.mark.filterwarnings("ignore:maxiter")
def test_workers_give_the_same_result():
    settings = {"args": (0.5,), "constraints": {"type": "ineq", "fun": lambda x: -x[1]}, "seed": 1, "maxiter": 3}
    serial, parallel = (minimize(lambda x, a: (x[0] - a) ** 2 - x[1], BOX, workers=n, **settings) for n in (1, 2))
    assert (parallel.x.tolist(), parallel.nfev) == (serial.x.tolist(), serial.nfev)


@pytest.mark.filterwarnings("error")
def test_a_run_in_a_folder_resumes_and_asks_for_force_when_the_problem_changed(tmp_path):
    calls = []

    def cost(x):
        calls.append(x)
        if len(calls) == 75:
            raise KeyboardInterrupt
        return distance(x)

    settings = {"seed": 1, "max_evaluations": 200}
    with pytest.raises(KeyboardInterrupt):
        minimize(cost, BOX, out=tmp_path, **settings)
    with pytest.raises(psocli.ConfigError, match="already holds a run"):
        minimize(cost, BOX, out=tmp_path, **settings)
    resumed = minimize(cost, BOX, out=tmp_path, resume=True, **settings)
    assert (resumed.fun, len(calls)) == (minimize(distance, BOX, **settings).fun, 201)
    narrow, more = [(-2, 0.5)] * 2, {"out": tmp_path, "resume": True, "max_evaluations": 400}
    with pytest.raises(psocli.ConfigError, match="force"):
        minimize(cost, narrow, **more)
    assert minimize(cost, narrow, force=True, **more).x.max() <= 0.5


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"strategy": "best1bin"}, "means nothing to a swarm"),
        ({"workers": map}, "must be a number"),
        ({"maxiter": 5, "generations": 6}, "set the same thing"),
        ({"max_evaluation": 5}, "Did you mean max_evaluations"),
        ({"bounds": [0, 1]}, "pair for each variable"),
        ({"bounds": [(0, None)]}, "no finite range"),
        ({"x0": [0, 0, 0]}, "x0 has 3 entries"),
        ({"integrality": [True] * 3}, "each of the 2 variables"),
        ({"constraints": [len]}, "must be a LinearConstraint"),
        ({"constraints": LinearConstraint([1, 1, 1], 0, 1)}, "each of the 2 variables"),
    ],
)
def test_bad_arguments_are_named(keywords, message):
    with pytest.raises(ValueError, match=message):
        minimize(distance, **{"bounds": BOX} | keywords)


def test_maxiter_warns_where_it_buys_far_fewer_evaluations_than_in_scipy():
    with pytest.warns(RuntimeWarning, match="would make up to 1650: .* max_evaluations=1650"):
        result = minimize(rosen, [(0, 2)] * 10, maxiter=10, seed=1)
    assert f"after {result.nfev} evaluations" in result.warnings[0]
    assert not minimize(rosen, [(0, 2)] * 10, maxiter=10, popsize=2, polish=False, seed=1).warnings


def test_tol_does_not_end_the_run_in_the_first_local_minimum():
    """CEC 2006 g01. With this seed the first round ends at -12.656."""
    matrix = np.zeros((9, 13))
    for row, (i, j) in enumerate([(0, 1), (0, 2), (1, 2)]):
        matrix[row, [i, j, 9 + i, 9 + j]] = 2, 2, 1, 1
        matrix[3 + row, [row, 9 + row]] = -8, 1
        matrix[6 + row, [3 + 2 * row, 4 + 2 * row, 9 + row]] = -2, -1, 1
    result = minimize(
        lambda x: 5 * x[:4] @ (1 - x[:4]) - x[4:].sum(),
        [(0, 1)] * 9 + [(0, 100)] * 3 + [(0, 1)],
        constraints=LinearConstraint(matrix, ub=[10] * 3 + [0] * 6),
        tol=0.01,
        seed=0,
        fitness_limit=-14.99,
    )
    assert result.fun < -14.99


@pytest.mark.parametrize("workers", [1, 2])
def test_a_failure_on_a_bound_says_so(workers):
    with pytest.raises(psocli.UserCodeError, match=r"(?s)x\[1\] is on its lower bound.*move the bound inwards"):
        minimize(lambda x: math.log(x[1]), [(3, 3), (0, 1)], seed=1, workers=workers)


def test_a_failure_elsewhere_blames_no_bound():
    with pytest.raises(psocli.UserCodeError) as caught:
        minimize(lambda x: math.log(-1), BOX, seed=1)
    assert "bound" not in str(caught.value)


def test_func_and_halton():
    seen = []
    minimize(func=lambda x: seen.append(x) or x[0], bounds=BOX, init="halton", popsize=4, seed=3, max_evaluations=8)
    assert np.array(seen) == pytest.approx(4 * qmc.Halton(2, seed=3).random(8) - 2)


def test_a_callable_polish_gets_scipys_arguments_and_its_evaluations_count():
    limit, given, calls = NonlinearConstraint(lambda x: x[1], -2, 0.5), {}, []

    def polish(fun, x0, **keywords):
        given.update(keywords, x0=x0)
        return scipy.optimize.minimize(fun, x0, method="SLSQP", tol=1e-12, **keywords)

    def cost(x):
        calls.append(x)
        return distance(x)

    settings = {"algorithm": "classic", "maxiter": 1, "seed": 1, "integrality": [True, False]}
    result = minimize(cost, BOX, constraints=limit, polish=polish, **settings)
    assert result.x == pytest.approx([1, 0.5], abs=1e-6)
    assert (given["bounds"].lb.tolist(), given["bounds"].ub.tolist()) == ([1, -2], [1, 2])
    assert given["constraints"] == [limit]
    assert result.nfev == len(calls)


def test_the_result_has_scipys_population_and_violations():
    limits = [NonlinearConstraint(lambda x: [x[0], x[1]], [3, -9], [4, 9]), LinearConstraint([[0, 1]], -5, 5)]
    result = minimize(distance, BOX, constraints=limits, seed=1, max_evaluations=100)
    assert [part.tolist() for part in result.constr] == [[3 - result.x[0], 0], [0]]
    assert result.constr_violation == result.maxcv

    def consistent(intermediate_result):
        population = intermediate_result.population
        assert population[0].tolist() == intermediate_result.x.tolist()
        assert intermediate_result.population_energies.tolist() == [*map(distance, population)]

    result = minimize(distance, BOX, popsize=4, callback=consistent, seed=1, max_evaluations=100)
    consistent(result)
    assert (result.population.shape, "constr" in result) == ((8, 2), False)


def test_a_list_as_args_stays_one_argument_and_a_likely_mistake_is_named():
    short = {"seed": 1, "max_evaluations": 30}
    assert minimize(lambda x, pair: distance(x, *pair), BOX, args=[1, 2], x0=[1, 2], **short).fun == 0
    with pytest.raises(psocli.ConfigError, match=r"one argument.*args=tuple"):
        minimize(lambda x, a, b: 0, BOX, args=[1, 2])
    with pytest.warns(RuntimeWarning, match="one argument"):
        minimize(lambda x, *rest: len(rest) + x[0], BOX, args=[1, 2], **short)


@pytest.mark.parametrize("rest", [("best1bin",), ("best1bin", 1000), ("best1bin", 1000, 15, 0.01)])
def test_a_positional_strategy_is_named(rest):
    with pytest.raises(psocli.ConfigError, match="Leave strategy out"):
        minimize(distance, BOX, (), *rest)


def test_without_polish_rounds_of_scipys_population_run_until_they_agree():
    limit = LinearConstraint([[1, -1]], 0.5, 2)
    result = minimize(rosen, [(0, 10)] * 2, constraints=limit, polish=False, seed=1)
    assert "rounds agreed" in result.message
    assert result.nfev == 30 * (result.nit + 1) < 30_000


@pytest.mark.parametrize("centre", [0, 1.3])
def test_without_polish_a_minimum_at_zero_costs_no_more_than_another(centre):
    result = minimize(lambda x: (x[0] - centre) ** 2, [(-5, 5)], polish=False, seed=1)
    assert result.x == pytest.approx([centre], abs=1e-9)
    assert result.nfev < 6000


def test_without_polish_rounds_need_only_agree_within_tol():
    exact, rough = (minimize(rosen, BOX, polish=False, seed=1, **tol) for tol in ({}, {"tol": 0.01}))
    assert "rounds agreed" in rough.message
    assert rough.fun < 0.01
    assert rough.nfev < exact.nfev


def test_a_warning_from_deep_in_the_run_names_the_callers_file():
    with pytest.warns(RuntimeWarning) as caught:
        minimize(distance, BOX, seed=1, max_evaluations=100, algorithm="ebbesen", inertia=1)
    assert {warning.filename for warning in caught} == {__file__}
