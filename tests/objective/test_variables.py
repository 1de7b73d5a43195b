import itertools
import math

import numpy as np
import pressure_vessel
import pytest
from support import ROOT, table

import psocli
from psocli.config.settings.algorithms import DEFAULTS
from psocli.config.source import Source

MIXED = {
    "width": {"min": 0.1, "max": 2},
    "teeth": {"min": 12, "max": 60, "type": "int"},
    "rate": {"min": 1e-6, "max": 1, "scale": "log"},
    "material": {"choices": ["steel", "brass", "=SUM(A1)"]},
    "pitch": {"choices": [2.5, 1, 4]},
    "fixed": {"min": 3, "max": 3, "type": "int"},
}
GRID = {"n": {"min": 1, "max": 6, "type": "int"}, "m": {"choices": ["a", "b", "c"]}}


def gear(x):
    smooth = (x["width"] - 1) ** 2 + ((x["teeth"] - 30) / 10) ** 2 + (np.log10(x["rate"]) + 4) ** 2
    return smooth + (x["material"] != "brass") + abs(x["pitch"] - 2.5)


def recording(function):
    def recorded(x):
        recorded.seen.append(tuple(x.values()))
        return function(x)

    recorded.seen = []
    return recorded


@pytest.mark.parametrize("algorithm", DEFAULTS)
def test_every_algorithm_takes_named_variables_with_constraints(algorithm):
    problem = {"fitness": (cost := recording(gear)), "variables": MIXED, "aineq": [[-1, 0, 0, 0, 0, 0]], "bineq": -1.2}
    problem["nonlcon"] = lambda x: ([x["teeth"] - 25], [])
    x, fval, _, output = psocli.pso(problem, options={"algorithm": algorithm, "seed": 1, "max_evaluations": 600})
    assert len(set(cost.seen)) == len(cost.seen) == output["funccount"]
    for width, teeth, rate, material, pitch, fixed in cost.seen:
        assert 0.1 <= width <= 2 and 1e-6 <= rate <= 1 and fixed == 3
        assert type(teeth) is int and 12 <= teeth <= 60
        assert material in MIXED["material"]["choices"] and repr(pitch) in ("2.5", "1", "4")
    assert x["width"] >= 1.2 - 1e-6 and x["teeth"] <= 25
    assert fval == gear(x) < 2.5  # the optimum is 0.29, and one feasible point in twenty is below 2.5


def test_the_default_finds_the_mixed_optimum():
    x, fval, _, _ = psocli.pso({"fitness": gear, "variables": MIXED}, options={"seed": 1, "max_evaluations": 2000})
    assert (x["teeth"], x["material"], x["pitch"]) == (30, "brass", 2.5)
    assert x["rate"] == pytest.approx(1e-4, rel=1e-3)
    assert fval < 1e-8


def test_a_vectorized_function_gets_an_array_for_each_name():
    options = {"algorithm": "classic", "seed": 1, "generations": 5}
    single, batched = (
        psocli.pso({"fitness": gear, "variables": MIXED}, options=options | {"vectorized": on}) for on in (False, True)
    )
    assert (batched[0], batched[3]) == (single[0], single[3])


@pytest.mark.parametrize("algorithm", ["auto", "swarm", "classic", "msa"])
def test_a_small_space_ends_when_it_is_exhausted(algorithm):
    cost = recording(lambda x: abs(x["n"] - 4) + (x["m"] == "c") + 2 * (x["m"] == "a"))
    options = {"algorithm": algorithm, "seed": 2, "max_evaluations": 10_000}
    x, fval, exitflag, output = psocli.pso({"fitness": cost, "variables": GRID}, options=options)
    assert sorted(cost.seen) == list(itertools.product(range(1, 7), "abc"))
    assert (x, fval, exitflag) == ({"n": 4, "m": "b"}, 0, 1)
    assert "Every possible point" in output["message"]


@pytest.mark.parametrize(("boundary", "solver"), [("absorb", "slsqp"), ("rank", "nelder-mead")])
def test_a_point_is_paid_for_once_whether_or_not_nonlcon_came_with_it(boundary, solver):
    variables = {"n": GRID["n"], "w": {"min": 0, "max": 1}}
    cost = recording(lambda x: {"f": x["n"] + x["w"], "c": [x["w"] - 2]})  # best at a bound, where points repeat
    problem = {"fitness": cost, "variables": variables, "nonlcon": lambda x: ([2 - x["n"]], [])}
    options = {"algorithm": "classic", "generations": 8, "seed": 1, "boundary_method": boundary, "hybrid_fcn": solver}
    x, _, _, output = psocli.pso(problem, options=options)
    assert len(set(cost.seen)) == len(cost.seen) == output["funccount"]
    assert x == {"n": 2, "w": pytest.approx(0, abs=1e-6)}


def test_the_table_has_each_point_once_after_a_resume_and_no_formula(tmp_path):
    cost = recording(lambda x: 1 / 0 if len(cost.seen) == 57 else gear(x))
    options = {"algorithm": "classic", "seed": 1, "max_evaluations": 100, "out": tmp_path, "resume": True}
    with pytest.raises(psocli.UserCodeError):
        psocli.pso({"fitness": cost, "variables": MIXED}, options=options)
    psocli.pso({"fitness": cost, "variables": MIXED}, options=options)
    rows = table(tmp_path / "evaluations.csv")
    assert [int(row["id"]) for row in rows] == list(range(1, 101))
    assert [(float(row["width"]), int(row["teeth"])) for row in rows] == [x[:2] for x in dict.fromkeys(cost.seen)]
    assert len(cost.seen) == 101
    assert {row["material"] for row in rows} == {"steel", "brass", "'=SUM(A1)"}


def test_answers_in_the_journal_are_counted_once_when_a_resume_takes_another_path(tmp_path):
    variables = {"n": {"min": 1, "max": 30, "type": "int"}}
    cost = recording(lambda x: 1 / 0 if len(cost.seen) == 12 else (x["n"] - 11) ** 2)
    options = {"algorithm": "classic", "seed": 1, "generations": 20, "out": tmp_path, "resume": True}
    with pytest.raises(psocli.UserCodeError):
        psocli.pso({"fitness": cost, "variables": variables}, options=options)
    options["initial_population"] = [[n] for n in range(30, 0, -1)]
    output = psocli.pso({"fitness": cost, "variables": variables}, options=options)[3]
    assert [int(row["n"]) for row in table(tmp_path / "evaluations.csv")] == list(range(30, 0, -1))
    assert (output["funccount"], len(cost.seen)) == (30, 31)


def test_the_pressure_vessel_has_its_published_optimum():
    radius = 13 / 16 / 0.0193
    best = {"shell": 13, "head": 7, "radius": radius, "length": 1_296_000 / (math.pi * radius**2) - 4 / 3 * radius}
    assert pressure_vessel.cost(best) == pytest.approx(6059.714, abs=1e-3)
    assert max(pressure_vessel.limits(best)[0]) == pytest.approx(0, abs=1e-9)


def test_the_default_solves_the_pressure_vessel():
    data = Source.read(ROOT / "configs/pressure_vessel.yaml").data
    problem, options = data["problem"] | {"config_dir": ROOT / "configs"}, data["options"]
    results = [psocli.pso(problem, options=options | {"seed": seed, "fitness_limit": 6059.72}) for seed in range(10)]
    assert sum(exitflag == 2 for _, _, exitflag, _ in results) >= 9


def test_a_step_gives_decimal_values_and_stays_within_the_range():
    cost = recording(lambda x: abs(x["gap"] - 0.3))
    variables = {"gap": {"min": 0, "max": 0.75, "step": 0.1}}
    x, fval, _, _ = psocli.pso({"fitness": cost, "variables": variables}, options={"seed": 1, "max_evaluations": 99})
    assert sorted(gap for (gap,) in cost.seen) == [0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7]
    assert (x, fval) == ({"gap": 0.3}, 0)


def test_a_size_makes_an_array_with_a_column_for_each_element(tmp_path):
    problem = {
        "fitness": lambda x: ((x["t"] - [2, 3, 4]) ** 2).sum(),
        "variables": {"t": {"min": 1, "max": 9, "size": 3}},
    }
    options = {"seed": 1, "max_evaluations": 200, "out": tmp_path, "save_evaluations": True}
    assert psocli.pso(problem, options=options)[0]["t"] == pytest.approx([2, 3, 4], abs=1e-2)
    assert {"t[0]", "t[1]", "t[2]"} <= set(table(tmp_path / "evaluations.csv")[0])


@pytest.mark.parametrize("algorithm", ["auto", "classic"])
def test_the_start_is_evaluated_first_and_exactly(algorithm):
    starts = {"width": 0.7, "teeth": 13, "rate": 0.003, "material": "steel", "pitch": 4, "fixed": 3}
    variables = {name: MIXED[name] | {"start": start} for name, start in starts.items()}
    cost = recording(gear)
    psocli.pso(
        {"fitness": cost, "variables": variables}, options={"algorithm": algorithm, "max_evaluations": 5, "seed": 1}
    )
    assert cost.seen[0] == tuple(starts.values())


def test_numeric_choices_are_searched_in_their_order():
    shuffled = np.random.default_rng(1).permutation(200).tolist()
    problem = {"fitness": lambda x: (x["a"] - 77) ** 2 + (x["b"] - 141) ** 2}
    problem["variables"] = {name: {"choices": shuffled} for name in "ab"}
    assert psocli.pso(problem, options={"seed": 1, "max_evaluations": 400})[0] == {"a": 77, "b": 141}
