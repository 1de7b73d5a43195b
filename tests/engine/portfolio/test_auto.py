"""`auto` and `swarm` on problems whose optimum is known and lies away from the middle of the box."""

import csv
import re
from itertools import groupby

import numpy as np
import pytest

import psocli

OPTIMUM = np.array([1.3, -2.1, 0.7, 2.9, -0.4])
TURN = np.linalg.qr(np.random.default_rng(0).standard_normal((5, 5)))[0]


def bowl(x):
    return ((x - OPTIMUM) @ TURN) ** 2 @ np.logspace(0, 2, 5)


def rastrigin(z):
    return np.sum(z**2 + 10 * (1 - np.cos(2 * np.pi * z)), axis=-1)


def solve(function, budget, size=5, lb=-5, ub=5, **options):
    options = {"seed": 1, "max_evaluations": budget, "vectorized": True, **options}
    return psocli.pso(function, size, lb=lb, ub=ub, options=options)


def phases(folder):
    with (folder / "history.csv").open() as file:
        return list(dict.fromkeys(row["phase"] for row in csv.DictReader(file)))


def noisy(x):
    return bowl(x) + [0.01 * np.random.default_rng(row.view(np.uint32)).standard_normal() for row in x]


@pytest.mark.parametrize(
    ("function", "budget", "error"),
    [
        pytest.param(bowl, 100, 1e-6, id="small budget"),
        pytest.param(lambda x: 1e-12 * bowl(x), 200, 1e-10, id="tiny"),
        pytest.param(lambda x: 1e12 * bowl(x), 200, 1e-10, id="huge"),
        pytest.param(lambda x: 1e9 + bowl(x), 300, 1e-5, id="offset"),
        pytest.param(noisy, 2000, 0.03, id="noise"),
        pytest.param(lambda x: np.round(bowl(x), 2), 1000, 0.01, id="two decimals"),
        pytest.param(lambda x: np.floor(bowl(x)), 1000, 1, id="plateaus"),
        pytest.param(lambda x: bowl(x) + 5 * (x < OPTIMUM).sum(axis=1), 3000, 1e-4, id="jumps"),
        pytest.param(lambda x: np.where(np.abs(x - OPTIMUM).max(axis=1) < 3, bowl(x), np.nan), 600, 1e-8, id="NaN"),
    ],
)
def test_awkward_objectives(function, budget, error):
    x, _, _, output = solve(function, budget)
    assert bowl(x) <= error
    assert output["funccount"] == budget


def test_a_linear_objective_ends_exactly_in_its_corner():
    x, *_ = solve(lambda x: (x @ [1, -2, 3, -4, 5]) ** 3, 100)
    assert x.tolist() == [-5, 5, -5, 5, -5]


def test_separable_valleys_are_searched_along_the_variables(tmp_path):
    _, fval, *_ = solve(lambda x: rastrigin(x - OPTIMUM), 700, out=tmp_path)
    assert fval < 1e-8
    assert phases(tmp_path)[:3] == ["swarm", "surrogate", "coordinates"]


def test_rotated_valleys_fall_to_the_wide_rounds(tmp_path):
    _, fval, *_ = solve(lambda x: rastrigin((x - OPTIMUM) @ TURN), 60_000, fitness_limit=1e-8, out=tmp_path)
    assert fval <= 1e-8
    assert "cmaes" in phases(tmp_path)


def test_a_rugged_constrained_problem(tmp_path):
    """Keane's bump in ten variables, whose best known value is 0.74731."""

    def bump(x):
        squares = np.cos(x) ** 2
        height = np.abs((squares**2).sum(axis=1) - 2 * squares.prod(axis=1))
        return {"f": -height / np.sqrt(x**2 @ np.arange(1, 11) + 1e-300), "c": 0.75 - x.prod(axis=1)}

    _, fval, *_ = solve(bump, 10_000, 10, 0, 10, out=tmp_path)
    assert fval < -0.73
    assert {"slsqp", "crossover", "hops"} <= set(phases(tmp_path))


def test_a_thousand_variables():
    shift = np.random.default_rng(1).uniform(-3, 3, 1000)
    _, fval, *_ = solve(lambda x: ((x - shift) ** 2).sum(axis=1) + (np.diff(x - shift) ** 2).sum(axis=1), 20_000, 1000)
    assert fval < 1e-6


def test_a_budget_too_small_for_a_gradient_goes_to_the_swarm(tmp_path):
    solve(lambda x: ((x - 1) ** 2).sum(axis=1), 200, 100, out=tmp_path)
    assert phases(tmp_path) == ["swarm"]


def test_swarm_uses_no_refiner_and_follows_a_rotated_valley(tmp_path):
    _, fval, *_ = solve(bowl, 6000, algorithm="swarm", out=tmp_path)
    assert fval < 1e-8
    assert phases(tmp_path) == ["swarm"]


@pytest.mark.parametrize(("algorithm", "most"), [("auto", 2500), ("swarm", 200_000)])
def test_without_a_budget_an_easy_problem_ends_by_agreement(algorithm, most):
    _, fval, exitflag, output = solve(bowl, None, algorithm=algorithm)
    agreed, rounds = map(int, re.search(r"(\d+) of (\d+) rounds agreed", output["message"]).groups())
    assert (exitflag, fval < 1e-12) == (1, True)
    assert 3 <= agreed <= rounds
    assert output["funccount"] < most


@pytest.mark.parametrize(("power", "smooth"), [(2, True), (1, False)])
def test_only_a_crease_is_searched_again_after_the_gradient(power, smooth, tmp_path):
    _, fval, *_ = solve(lambda x: (np.abs((x - OPTIMUM) @ TURN) ** power).sum(axis=1) + 1e-9, None, out=tmp_path)
    with (tmp_path / "history.csv").open() as file:
        order = [phase for phase, _ in groupby(row["phase"] for row in csv.DictReader(file))]
    assert order[:5] == ["swarm", "surrogate", "coordinates", "bfgs", "swarm" if smooth else "cmaes"]
    assert fval < 1e-7


def test_without_a_budget_a_multimodal_problem_is_not_abandoned():
    _, fval, *_ = solve(lambda x: rastrigin((x - OPTIMUM[:3]) @ TURN[:3]), None, 3)
    assert fval < 1e-8


@pytest.mark.parametrize("function", [lambda x: np.ones(len(x)), noisy], ids=["flat", "noisy"])
def test_without_a_budget_it_ends_where_no_value_stands_out(function):
    assert solve(function, None)[2] == 1


@pytest.mark.parametrize("algorithm", ["auto", "swarm"])
def test_a_small_discrete_space_is_listed_to_its_last_feasible_point(algorithm):
    seen = []
    problem = {
        "fitness": lambda x: seen.append((x["a"], x["b"])) or (7 * x["a"] + 13 * x["b"]) % 31,
        "variables": {name: {"min": 0, "max": 19, "type": "int"} for name in "ab"},
        "aineq": [[1, 1]],
        "bineq": [10],
    }
    options = {
        "algorithm": algorithm,
        "boundary_method": "penalize",
        "max_evaluations": 1000,
        "seed": 1,
        "noisy": False,
    }
    assert psocli.pso(problem, options=options)[2] == 1
    assert sorted(seen) == [(a, b) for a in range(11) for b in range(11 - a)]
