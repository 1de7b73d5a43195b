"""The search on models of the residuals."""

import numpy as np
import pytest
from engine_bench import context
from fit_support import BOX, T, Y, decay, fit, misfit, reference, values
from resume_support import run
from scipy.optimize import minimize

from psocli.engine.calibration import gauss_newton
from psocli.engine.calibration.models import Regression, compressed
from psocli.engine.core.points import Scores
from psocli.engine.core.ranking import rank


def rosenbrock(x):
    return np.array([10 * (x[1] - x[0] ** 2), 1 - x[0]])


def test_quadratic_residuals_are_recovered():
    rng = np.random.default_rng(0)
    slopes, hessians, points = rng.normal(size=(3, 4)), rng.normal(size=(4, 3, 3)), rng.normal(size=(15, 3))
    changes = points @ slopes + np.einsum("pi,rij,pj->pr", points, hessians, points)
    regression = Regression(points[1:], changes[1:], 4)
    model = regression.model(regression.fit(1e-6, 1e4), np.zeros(4))
    assert model.slopes == pytest.approx(slopes, abs=1e-4) and model(points[0]) == pytest.approx(changes[0], abs=1e-4)


def test_compression_keeps_every_sum_of_squares():
    rng = np.random.default_rng(0)
    given, weights = rng.normal(size=(5, 10_002)), rng.normal(size=4)
    rows, count = compressed(given, 10_000)
    whole, short = given[0] + weights @ (given[1:] - given[0]), rows[0] + weights @ rows[1:]
    assert count == 5 and short[:5] @ short[:5] == pytest.approx(whole[:-2] @ whole[:-2])
    assert short[5:] == pytest.approx(whole[-2:])


def test_it_converges_with_points_pending_and_answers_out_of_order():
    rng = np.random.default_rng(1)
    space, none = context(rng).space, np.empty((1, 0))

    def score(position):
        f = np.array([np.sum(rosenbrock(position) ** 2)])
        scores = Scores(position[None], f, none, none, 0 * f, rank(f, 0 * f, 0))
        scores.residuals = {0: rosenbrock(position)}
        return scores

    first = score(np.array([-4.0, 7.0]))
    state, pending = gauss_newton.init(first.best(), first.residuals[0], space), np.empty((0, 2))
    for _ in range(200):
        if len(pending) < 4:
            positions, state = gauss_newton.ask(state, pending, 4 - len(pending), space, rng)
            pending = np.vstack([pending, positions])
        if not len(pending):
            break
        assert len(np.unique(pending, axis=0)) == len(pending)
        row = rng.integers(len(pending))
        state, pending = gauss_newton.tell(state, score(pending[row]), space), np.delete(pending, row, axis=0)
    assert state.centre.f < 1e-12


@pytest.mark.parametrize("seed", range(3))
def test_a_curved_valley_takes_few_evaluations(seed):
    problem = {"fitness": lambda x: {"residuals": rosenbrock(x)}, "nvars": 2, "lb": -7, "ub": 9}
    assert run(None, problem, max_evaluations=50, seed=seed)["fval"] < 1e-12


@pytest.mark.parametrize("method", ["rank", "absorb"])
def test_a_curved_constraint_is_met_at_the_optimum(method):
    def excess(x):
        return x[0] ** 2 + x[2] ** 2 - 8

    def f(x):
        return np.sum((decay(T, *x) - Y) ** 2)

    limit = {"type": "ineq", "fun": lambda x: -excess(x)}
    best = minimize(f, [2, 1, 1], method="SLSQP", constraints=limit, tol=1e-12).fun
    seen = []

    def watched(x):
        seen.append(excess([*x.values()]))
        return misfit(x)

    result = fit(watched, nonlcon=lambda x: ([excess([*x.values()])], []), options={"boundary_method": method})
    assert result["output"]["feasible"] and result["fval"] == pytest.approx(best, rel=1e-4)
    assert method == "rank" or max(seen) <= 1e-6


def test_a_limit_on_an_output():
    def with_start(x):
        return misfit(x) | {"first": x["a"] + x["b"]}

    result = fit(with_start, constraints={"first": {"max": 3.5}})
    assert values(result)[:2] == pytest.approx(reference(lambda t, a, k: decay(t, a, k, 3.5 - a), Y, [3, 1])[0], 1e-3)


@pytest.mark.parametrize("seed", range(3))
def test_a_stepped_variable_takes_part(seed):
    result = fit(variables=BOX | {"a": {"min": 0, "max": 10, "step": 0.01}}, budget=100, options={"seed": seed})
    assert result["x"]["a"] == pytest.approx(reference(decay, Y, [3, 1, 1])[0][0], abs=0.011)


def test_under_noise_the_descent_gives_the_first_estimate():
    assert fit(budget=150, options={"noisy": True})["fval"] == pytest.approx(fit()["fval"], rel=1e-3)


def test_restarts_find_a_frequency():
    y = 2 * np.sin(4.1 * T + 0.5)
    box = {"a": {"min": 0, "max": 5}, "w": {"min": 0, "max": 12}, "p": {"min": -4, "max": 4}}
    assert fit(lambda x: {"residuals": x["a"] * np.sin(x["w"] * T + x["p"]) - y}, box, budget=600)["fval"] < 1e-12


def test_without_a_budget_it_ends_when_the_rounds_agree():
    result = run(None, {"fitness": misfit, "variables": BOX})
    assert result["exitflag"] == 1 and result["output"]["funccount"] < 1500
    assert None not in result["output"]["fit"]["stderr"].values()
