"""The search finds known fronts, with every kind of constraint and variable."""

import itertools

import numpy as np
import pytest
from front_support import LEFT, RIGHT, area, bowls, dominated, objectives, two
from resume_support import Counted, run


def test_objectives_twelve_decades_apart_and_one_maximized():
    def fitness(x):
        return {"f": -1e6 * bowls(x)["b"], "a": 1e-6 * bowls(x)["a"]}

    result = run(None, two(fitness, minimize="a", maximize="f"), max_evaluations=80)
    found = objectives(result) * [1e6, -1e-6]
    assert area(found, [1, 1]) > 0.97 * 5 / 6  # the area above sqrt(a) + sqrt(b) = 1
    assert found.min(axis=0) == pytest.approx([0, 0], abs=1e-5)
    assert result["fval"] == pytest.approx([0.25e-6, -0.25e6], rel=0.1)
    assert result["fval"] == [fitness(np.array(result["x"]))[name] for name in ("a", "f")]


def test_without_a_budget_the_run_ends_with_a_full_and_even_front():
    result = run(None, two(), algorithm="swarm", vectorized=True)
    found = objectives(result)
    assert "The front stopped improving" in result["output"]["message"]
    assert len(found) == 200
    assert np.abs(np.sqrt(found).sum(axis=1) - 1).max() < 0.01
    gaps = np.linalg.norm(np.diff(found, axis=0), axis=1)
    assert gaps.max() < 2.5 * gaps.mean()  # random points would give about 6


def test_objectives_that_agree_end_at_their_one_optimum():
    result = run(None, two(lambda x: {"a": x @ x, "b": 2 * x @ x}), algorithm="swarm")
    assert [point["x"] for point in result["output"]["front"]] == [pytest.approx([0, 0], abs=1e-7)]
    assert result["output"]["funccount"] < 10_000


def circle(x):
    return x @ x - 1


@pytest.mark.parametrize(
    ("more", "options"),
    [
        ({"fitness": lambda x: bowls(x) | {"r": x @ x}, "constraints": {"r": {"equals": 1}}}, {"max_evaluations": 70}),
        ({"nonlcon": lambda x: ([], [circle(x)])}, {"max_evaluations": 40}),
        ({"nonlcon": lambda x: ([], [circle(x)])}, {"max_evaluations": 600, "algorithm": "swarm"}),
    ],
)
def test_a_front_on_a_circle(more, options):
    result = run(None, two(**more), **options)
    points = np.array([point["x"] for point in result["output"]["front"]])
    assert len(points) > 10
    assert np.abs((points**2).sum(axis=1) - 1).max() <= 1e-6
    assert objectives(result).min(axis=0) == pytest.approx((np.linalg.norm([LEFT, RIGHT], axis=1) - 1) ** 2, abs=1e-4)


@pytest.mark.parametrize("method", ["absorb", "nearest", "penalize"])
def test_a_boundary_method_keeps_its_promise(method):
    fitness = Counted(bowls)
    result = run(None, two(fitness, aineq=[[1, 0]], bineq=[0.8]), max_evaluations=40, boundary_method=method)
    assert max(x for x, _ in fitness.points) <= 0.8 + 1e-6
    assert objectives(result)[:, 1].min() == pytest.approx(0.3**2, rel=0.01)


@pytest.mark.parametrize("failure", [np.nan, {"a": -1.0, "b": np.nan}, {"a": -1.0, "b": -np.inf}, 1e10])
def test_a_point_without_all_objectives_has_failed(failure):
    fitness = Counted(lambda x: bowls(x) if x[0] < 0.8 else failure)
    result = run(None, two(fitness), max_evaluations=200, algorithm="swarm")
    assert result["output"]["failures"] == sum(x >= 0.8 for x, _ in fitness.points) > 0
    assert max(point["x"][0] for point in result["output"]["front"]) < 0.8


def test_a_marker_of_failure_is_no_end_of_the_front():
    result = run(None, two(lambda x: bowls(x) | ({"b": 1e10} if x[0] < 0.5 else {})), algorithm="swarm")
    assert min(point["x"][0] for point in result["output"]["front"]) == pytest.approx(0.5, abs=0.01)
    assert result["fval"][1] < 0.25
    assert "seems to stand for a failure" in result["output"]["warnings"][0]


def test_mixed_variables():
    variables = {
        "r": {"min": 0.01, "max": 10, "scale": "log"},
        "n": {"min": -20, "max": 20, "type": "int"},
        "kind": {"choices": ["u", "v", "w"]},
    }

    def fitness(x):
        return {name: value + (x["kind"] != "v") for name, value in bowls(np.array([x["r"], x["n"] / 10])).items()}

    result = run(None, two(fitness, variables=variables), max_evaluations=72)
    assert {point["x"]["kind"] for point in result["output"]["front"]} == {"v"}
    assert area(objectives(result), [1, 1]) > 0.94 * 5 / 6


def test_a_small_discrete_space_gives_its_exact_front():
    variables = {"p": {"min": -1, "max": 2, "step": 0.25}, "q": {"choices": [-1, -0.6, -0.3, 0, 1]}}
    every = np.array(list(itertools.product(np.arange(-1, 2.1, 0.25), variables["q"]["choices"])))
    values = np.column_stack(list(bowls(every).values()))
    result = run(None, two(variables=variables), algorithm="swarm")
    assert objectives(result).tolist() == sorted(values[~dominated(values, values)].tolist())
    assert result["output"]["funccount"] == len(every)


def test_no_feasible_point_gives_no_front():
    result = run(None, two(lambda x: bowls(x) | {"c": [1 + x @ x]}), algorithm="swarm")
    assert (result["exitflag"], result["output"]["front"]) == (-2, [])
    assert result["fval"] == pytest.approx([LEFT @ LEFT, RIGHT @ RIGHT], abs=1e-3)


def test_the_stall_limit_watches_the_hypervolume():
    result = run(None, two(), algorithm="swarm", stall_gen_limit=5, tol_fun=0.01)
    assert result["output"]["message"].startswith("The hypervolume changed by at most tol_fun = 0.01 over 5")
    assert area(objectives(result), [1, 1]) > 0.75


@pytest.mark.parametrize(
    ("sigma", "options", "warned"),
    [(0.05, {}, True), (0, {}, False), (0.05, {"noisy": True, "algorithm": "swarm"}, True)],
)
def test_noise_is_warned_of_and_a_smooth_function_is_not_repeated(sigma, options, warned):
    rng = np.random.default_rng(0)
    fitness = Counted(lambda x: bowls(x) | {"b": bowls(x)["b"] + sigma * rng.standard_normal()})
    output = run(None, two(fitness), max_evaluations=64, **options)["output"]
    assert ["not averaged out" in text for text in output["warnings"]] == [True] * warned
    assert len(set(fitness.points)) == 64 - (warned and not options)
    assert "noise" not in output


def test_a_sum_of_squares_is_one_objective_among_others():
    result = run(
        None, two(lambda x: {"residuals": x - LEFT, "b": bowls(x)["b"]}, minimize=["b", "f"]), max_evaluations=40
    )
    assert "fit" not in result["output"]
    assert np.median(np.sqrt(objectives(result)).sum(axis=1)) == pytest.approx(1, abs=1e-3)
