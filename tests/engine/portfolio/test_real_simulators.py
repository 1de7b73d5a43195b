"""`auto` with few evaluations, and with the flaws that real simulators have. Every optimum is known."""

import csv
import zlib
from itertools import pairwise

import numpy as np
import pressure_vessel
import pytest
import yaml
from resume_support import Counted, kills, outcome, restore, run, some
from support import ROOT

import psocli
from psocli.engine.core import walls
from psocli.engine.core.points import Scores

AREAS = {name: {"min": 1e-5, "max": 1e-3, "scale": "log"} for name in ("A1", "A2")}
E24 = yaml.safe_load((ROOT / "configs/filter.yaml").read_text())["problem"]["variables"]


def solve(problem, budget, seed=1, **options):
    return psocli.pso(problem, options={"seed": seed, "max_evaluations": budget} | options)


def truss(p):
    """Its deflection is printed to 7 digits. The optimum is 0.8411 kg."""
    sag = (25e6 / p["A1"] + 50e6 * 2**0.5 / p["A2"]) / (210e9 * 5000)
    return {"f": 7850 * (p["A1"] + 2**0.5 * p["A2"]), "c": [float(f"{sag:.6e}") / 0.002 - 1]}


def low_pass(r):
    decades = np.linspace(1, 5, 401)
    s = 2j * np.pi * 10**decades
    stages = ((r["R1"], r["R2"], 22e-9, 15e-9), (r["R3"], r["R4"], 100e-9, 10e-9))
    gain = -20 * sum(np.log10(np.abs(1 + s * c2 * (a + b) + s * s * a * b * c1 * c2)) for a, b, c1, c2 in stages)
    fall = np.argmax(gain < -3)
    corner = np.interp(3, -gain[fall - 1 : fall + 1], 10 ** decades[fall - 1 : fall + 1])
    at_500, at_4000 = np.interp(np.log10([500, 4000]), decades, gain)
    return {"f": abs(corner / 10 - 100), "c": [gain.max() - 0.1, -0.2 - at_500, at_4000 + 46]}


@pytest.mark.parametrize("budget", [40, 1000], ids=["by the models", "with an ample budget"])
def test_a_rounded_constraint(budget):
    assert solve({"fitness": truss, "variables": AREAS}, budget)[1] == pytest.approx(0.8411, abs=2e-4)


def test_a_catalogue_of_sizes():
    _, error, _, output = solve({"fitness": low_pass, "variables": E24}, 300, fitness_limit=0.3)
    assert output["feasible"]
    assert error < 0.3


def test_the_pressure_vessel():
    variables = yaml.safe_load((ROOT / "configs/pressure_vessel.yaml").read_text())["problem"]["variables"]
    problem = {"fitness": pressure_vessel.cost, "nonlcon": pressure_vessel.limits, "variables": variables}
    assert solve(problem, 300, fitness_limit=6090)[2] == 2


def test_words_steps_and_reals_together():
    def cost(p):
        density, strength = {"steel": (7.8, 4.0), "oak": (0.7, 0.3), "alloy": (2.7, 2.0)}[p["metal"]]
        return {"f": density * p["width"] * p["depth"], "c": [1 - strength * p["width"] * p["depth"] ** 2 / 10]}

    variables = {"metal": {"choices": ["steel", "oak", "alloy"]}, "width": {"min": 0.1, "max": 9}}
    x, fval, *_ = solve({"fitness": cost, "variables": variables | {"depth": {"min": 1, "max": 2.05, "step": 0.1}}}, 90)
    assert (x["metal"], x["depth"], fval) == ("alloy", 2, pytest.approx(6.75, rel=1e-3))


def test_a_huge_value_is_a_wall():
    problem = {"fitness": lambda x: 5**0.5 - x.sum() if x @ x <= 1 else 1e10, "nvars": 5, "lb": -1, "ub": 1}
    assert np.median([solve(problem, 1000, seed)[1] for seed in range(3)]) < 1e-3


@pytest.mark.parametrize(
    ("values", "found"),
    [
        ([1, 2, 1e4, 1e4], [1e4]),
        ([1, 2, 1e4], []),
        ([1, 2, 1e10], [1e10]),
        ([1, 2, 1e10, 1e10, 1e20, 1e20], [1e10, 1e20]),
        ([1, 2, 9, 9], []),
        ([0, 0, 1e10, 1e10], []),
    ],
)
def test_which_values_are_walls(values, found):
    f, none = np.array(values, float), np.empty((len(values), 0))
    assert walls.find(Scores(none, f, none, none, 0 * f, 1j * f)).tolist() == found


@pytest.mark.parametrize(
    ("box", "options"),
    [
        ({"lb": [-10, -10, 0], "ub": [10, 10, 1e10]}, {}),
        ({"lb": [-10, -10, 0], "ub": [10, 10, 1e20]}, {}),
        ({"nvars": 3, "lb": -1e30, "ub": 1e30}, {"initial_population": [[1, 1, 1]]}),
    ],
    ids=["1e10", "1e20", "1e30"],
)
def test_bounds_that_are_decades_too_wide(box, options):
    def cost(x):
        return (x[0] - 3) ** 2 + x[0] * x[1] + (x[1] + 4) ** 2 + (x[2] - x[0]) ** 2

    assert solve(box | {"fitness": cost}, None, **options)[1] == pytest.approx(-73 / 3)


@pytest.mark.parametrize("result", [1e10, {"f": 1.0, "c": [5.0]}], ids=["a wall", "infeasible"])
@pytest.mark.filterwarnings("ignore:The first 30 points")
def test_rounds_that_fail_alike_are_not_said_to_agree(result):
    assert "agreed" not in solve({"fitness": lambda x: result, "nvars": 2, "lb": 0, "ub": 1}, None)[3]["message"]


def test_hundreds_of_constraints():
    """A polygon around the unit circle, and 300 bowed sides that lie outside it."""
    sides = np.exp(2j * np.pi * np.arange(200) / 200)

    def cost(x):
        along = sides.real * x[0] + sides.imag * x[1]
        return {"f": x[0], "c": [*(along - 1), *((x @ x) / np.linspace(2, 9, 300) - 1)]}

    assert solve({"fitness": cost, "lb": [-3, -2], "ub": [4, 5]}, 30)[1] == pytest.approx(-1, abs=1e-4)


@pytest.mark.parametrize("method", ["penalize", "absorb", "nearest"])
def test_the_models_keep_a_boundary_methods_promise(method):
    fitness = Counted(lambda x: x[0] + x[1])
    problem = {"fitness": fitness, "nonlcon": lambda x: ([x @ x - 2], []), "lb": [-3, -2], "ub": [4, 5]}
    assert solve(problem, 40, boundary_method=method)[1] == pytest.approx(-2, abs=1e-3)
    assert max(np.dot(x, x) for x in fitness.points) <= 2 + 1e-6


def test_the_models_evaluate_in_batches_for_half_of_eight_workers(tmp_path):
    solve({"fitness": truss, "variables": AREAS}, 48, out=tmp_path)
    with (tmp_path / "history.csv").open() as file:
        rows = list(csv.DictReader(file))
    sizes = [int(b["funccount"]) - int(a["funccount"]) for a, b in pairwise(rows[:-1]) if b["phase"] == "surrogate"]
    assert len(sizes) > 5
    assert min(sizes) >= 4


def test_the_models_resume_exactly(tmp_path):
    folder, fitness = tmp_path / "run", Counted(truss)
    problem = {"fitness": fitness, "variables": AREAS}
    with kills(folder, lambda: len(fitness.points)) as moments:
        run(folder, problem, max_evaluations=24)
    expected = outcome(folder)
    for files, paid in some(moments, 8):
        fitness.points.clear()
        run(restore(files, folder), problem, max_evaluations=24)
        assert outcome(folder) == expected
        assert paid + len(fitness.points) <= 25


def test_an_extended_budget_takes_the_path_of_one_given_at_the_start(tmp_path):
    problem = {"fitness": truss, "variables": AREAS}
    for budget in (7, 14, 40):
        extended = run(tmp_path / "extended", problem, max_evaluations=budget)
    assert extended["x"] == run(tmp_path / "whole", problem, max_evaluations=40)["x"]


def test_the_models_start_from_reused_points(tmp_path):
    solve({"fitness": truss, "variables": AREAS}, 20, out=tmp_path)
    narrower = {"fitness": truss, "variables": AREAS | {"A1": AREAS["A1"] | {"min": 5e-5}}}
    best = 7850 * (5e-5 + 100e6 / (0.002 * 210e9 * 5000 - 25e6 / 5e-5))
    assert solve(narrower, 12, seed=2, reuse=[tmp_path])[1] == pytest.approx(best, rel=2e-3)


def test_jitter_does_not_leave_the_budget_to_a_gradient(tmp_path):
    def jittery(p):
        exact, off = truss(p), 1e-5 * np.random.default_rng(zlib.crc32(repr(p).encode())).uniform(-1, 1, 2)
        return {"f": exact["f"] + off[0], "c": exact["c"] + off[1]}

    assert solve({"fitness": jittery, "variables": AREAS}, 200, out=tmp_path)[1] == pytest.approx(0.8411, abs=2e-4)
    with (tmp_path / "history.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert 0 < sum(int(b["funccount"]) - int(a["funccount"]) for a, b in pairwise(rows) if b["phase"] == "slsqp") < 30
