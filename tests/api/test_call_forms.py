"""Tables I and II of Ebbesen et al.: what `psocli.pso` takes and returns."""

from math import inf

import numpy as np
import pytest
from regions import disc, distance_to
from support import table
from watching import BOX, sphere, watch

import psocli

OPTIONS = {"Algorithm": "ebbesen", "PopulationSize": 10, "Generations": 15, "BoundaryMethod": "absorb", "Seed": 3}
bowl = distance_to(2, 2, 2)


def column(*values):
    return np.array(values, float)[:, None]


def plain(result):
    return result[0].tolist(), *result[1:]


def test_all_ways_to_write_one_problem_give_one_result():
    aineq, aeq = [[1, 0, 0], [0, 1, 0]], [[0, 1, -1]]
    by_place = psocli.pso(bowl, 3, aineq, [0.5, 2], aeq, [0], [-2] * 3, [2] * 3, disc, OPTIONS)
    by_name = psocli.pso(
        bowl, 3, lb=-2, ub=2, nonlcon=disc, aineq=aineq, bineq=[0.5, 2], aeq=aeq, beq=0, options=OPTIONS
    )
    columns = psocli.pso(
        bowl, 3, np.array(aineq), column(0.5, 2), [0, 1, -1], 0, column(-2, -2, -2), np.full((1, 3), 2), disc, OPTIONS
    )
    problem = {"fitnessfcn": bowl, "nvars": 3, "Aineq": aineq, "bineq": [0.5, 2], "Aeq": aeq, "Beq": [0]}
    as_one = psocli.pso(problem | {"lb": -2, "ub": 2, "nonlcon": disc, "options": OPTIONS})
    assert plain(by_place) == plain(by_name) == plain(columns) == plain(as_one)
    assert by_place[0] == pytest.approx([0.5, 0.375**0.5, 0.375**0.5], abs=0.02)


@pytest.mark.parametrize("absent", [[], None, np.array([]), np.empty((0, 2))], ids=repr)
def test_an_empty_argument_or_option_is_absent(absent):
    unset = dict.fromkeys(["InitialPopulation", "HybridFcn", "OutputFcns", "VelocityLimit", "PopInitRange"], absent)
    result = psocli.pso(sphere, 2, absent, absent, absent, absent, -2, 2, absent, OPTIONS | unset)
    assert plain(result) == plain(psocli.pso(sphere, 2, lb=-2, ub=2, options=OPTIONS))


def test_all_22_options_are_taken_under_the_papers_names():
    flags = []
    options = {
        "PopInitRange": np.array([[0, 0], [1, 1]]),
        "PopulationSize": 5,
        "Generations": 4.0,
        "TimeLimit": inf,
        "FitnessLimit": -inf,
        "StallGenLimit": 50,
        "StallTimeLimit": inf,
        "TolFun": 1e-6,
        "TolCon": 1e-6,
        "HybridFcn": [],
        "Display": "off",
        "OutputFcns": lambda options, state, flag: flags.append(flag),
        "PlotFcns": [],
        "Vectorized": "off",
        "InitialPopulation": [1, 1],
        "InitialVelocities": [0, 0],
        "InitialGeneration": 2,
        "PopInitBest": [0, 0],
        "CognitiveAttraction": 0.5,
        "SocialAttraction": 1.0,
        "VelocityLimit": column(1, 1),
        "BoundaryMethod": "absorb",
    }
    assert len(options) == 22
    _, fval, _, output = psocli.pso(sphere, 2, [], [], [], [], -2, 2, [], options | {"algorithm": "ebbesen"})
    assert (fval, output["funccount"], flags) == (0, 1 + 3 * 5, ["init", "iter", "iter", "done"])


def test_the_outputs_of_table_2(capfd, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    x, fval, exitflag, output = psocli.pso(sphere, 2, lb=1, ub=2, options=OPTIONS)
    assert (x.shape, fval, exitflag) == ((2,), sphere(x), 0)
    assert "generations = 15" in output["message"]
    expected = {"generations": 15, "funccount": 160, "failures": 0, "maxconstraint": 0, "feasible": True, "seed": 3}
    assert {name: output[name] for name in expected} == expected
    assert (output["run_dir"], list(tmp_path.iterdir()), capfd.readouterr()) == (None, [], ("", ""))


@pytest.mark.parametrize(
    ("problem", "kind"),
    [
        ({"nvars": 2}, "unconstrained"),
        (BOX, "boundconstraints"),
        (BOX | {"A": [[1, 1]], "b": [1]}, "linearconstraints"),
        (BOX | {"nonlcon": disc}, "nonlinearconstr"),
    ],
)
def test_problemtype(problem, kind):
    assert watch(problem=problem, pop_init_range=[0, 1], generations=0).output["problemtype"] == kind


def test_a_drawn_seed_is_reported_and_repeats_the_run():
    first = watch(seed=None, generations=3)
    assert np.array_equal(watch(seed=first.output["seed"], generations=3).calls, first.calls)


def test_maximizing_mirrors_minimizing_and_keeps_the_users_sign(tmp_path):
    low = watch(lambda x: sphere(x) - 3, fitness_limit=-2.999)
    high = watch(lambda x: 3 - sphere(x), BOX | {"goal": "maximize"}, fitness_limit=2.999, out=tmp_path)
    assert np.array_equal(high.calls, low.calls)
    assert (high.fval, high.states[-1].fval, high.exitflag) == (-low.fval, -low.fval, 2)
    assert np.array_equal(high.states[0].scores, -low.states[0].scores)
    assert float(table(tmp_path / "history.csv")[-1]["best"]) == high.fval


def test_a_file_that_is_edited_between_two_calls_is_imported_again(tmp_path):
    problem = {"fitness": "edited.py:f", "config_dir": str(tmp_path), "lb": [0], "ub": [1]}
    for value in (1, 2):
        (tmp_path / "edited.py").write_text(f"def f(x): return {value}")
        assert psocli.pso(problem, options={"max_evaluations": 3})[1] == value
