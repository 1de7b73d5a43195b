"""Evaluations of earlier runs and of tables, known from the start."""

import shutil

import numpy as np
import pytest
from resume_support import Counted, Killed, contents, dying, outcome, problem, resume, run
from support import ROOT, table, write

from psocli import ConfigError

FEW = {"algorithm": "classic", "population_size": 5, "boundary_method": "resample", "inertia": 0.6}
AB = {"a": {"min": 0, "max": 4}, "b": {"min": 0, "max": 4}}


def beam(x):
    return {"mass": x["a"] + x["b"], "tip": 1 / (0.1 + x["a"] * x["b"])}


def named(fitness=beam, limit=1, **more):
    return problem(fitness, variables=AB, minimize="mass", constraints={"tip": {"max": limit}}) | more


@pytest.mark.parametrize("source", ["first", "first/evaluations.csv"])
def test_the_best_row_under_todays_bounds_and_limits_is_the_answer(source, tmp_path):
    run(tmp_path / "first", named(), max_evaluations=80, **FEW)
    rows = [
        {key: float(row[key]) for key in ("a", "b", "mass", "tip")} for row in table(tmp_path / "first/evaluations.csv")
    ]
    stiff = sorted((row for row in rows if row["tip"] <= 0.5), key=lambda row: row["mass"])
    least = stiff[0]["a"] + 0.01  # which rules out the lightest of them
    best = next(row for row in stiff if row["a"] >= least)
    narrower = named(limit=0.5, variables={"b": AB["b"], "a": {"min": least, "max": 4}})
    result = run(None, narrower, reuse=str(tmp_path / source), initial_population=[[4, 4]], max_evaluations=1, **FEW)
    assert result["x"] == {"a": best["a"], "b": best["b"]} and result["output"]["outputs"]["tip"] == best["tip"]
    assert (result["output"]["reused"], result["output"]["funccount"]) == (80, 1)


@pytest.mark.parametrize(
    "more",
    [{}, {"nonlcon": lambda x: ([x[0] - 1], [])}, {"variables": {"r": {"min": 1e-3, "max": 2, "scale": "log"}}}],
    ids=["plain", "nonlcon", "log"],
)
def test_known_points_are_not_evaluated_again(more, tmp_path):
    run(tmp_path / "first", problem(**more), generations=3, **FEW)
    direct = run(None, problem(every := Counted(), **more), generations=6, **FEW)
    result = run(
        tmp_path / "second", problem(new := Counted(), **more), generations=6, reuse=str(tmp_path / "first"), **FEW
    )
    assert new.points == every.points[20:] and result["output"]["funccount"] == 15
    assert (result["x"], result["fval"]) == (direct["x"], direct["fval"])


def test_a_resume_needs_no_source_and_a_third_run_knows_both(tmp_path):
    run(tmp_path / "first", problem(), max_evaluations=30, seed=7)
    options = {"max_evaluations": 40, "reuse": str(tmp_path / "first")}
    run(tmp_path / "whole", problem(), **options)
    with pytest.raises(Killed):
        run(tmp_path / "run", problem(dying(Counted(), 25)), **options)
    shutil.rmtree(tmp_path / "first")
    run(tmp_path / "run", problem(), **options)
    assert outcome(tmp_path / "run") == outcome(tmp_path / "whole")
    assert run(None, problem(), max_evaluations=1, reuse=str(tmp_path / "run"))["output"]["reused"] == 70


def test_the_unfinished_generation_of_a_killed_run_is_reused(tmp_path):
    with pytest.raises(Killed):
        run(tmp_path, problem(dying(Counted(), 9)), **FEW)
    assert run(None, problem(), max_evaluations=1, reuse=str(tmp_path), seed=2)["output"]["reused"] == 8


def test_words_go_by_value_and_a_known_space_is_exhausted(tmp_path):
    def settings(fitness, words):
        return problem(fitness, variables={"m": {"choices": words}, "n": {"min": 1, "max": 3, "type": "int"}})

    def cost(x):
        return len(x["m"]) + x["n"]

    run(tmp_path, settings(cost, ["ti", "steel", "iron"]))
    result = run(None, settings(new := Counted(cost), ["copper", "iron", "steel"]), reuse=str(tmp_path))
    assert sorted(new.points) == [("copper", n) for n in (1, 2, 3)]
    assert (result["x"], result["output"]["reused"], result["exitflag"]) == ({"m": "iron", "n": 1}, 6, 1)
    assert result["output"]["warnings"][0].startswith("3 of the points")


def test_another_source_needs_force(tmp_path):
    write(tmp_path / "reused_model.py", "def f(x): return float(x @ x)")
    settings = problem("reused_model.py:f", config_dir=str(tmp_path))
    run(tmp_path / "first", settings, generations=1, **FEW)
    write(tmp_path / "reused_model.py", "def f(x): return float(x @ x)  # edited")
    with pytest.raises(ConfigError, match=r"reused_model\.py differs.*--force"):
        run(tmp_path / "second", settings, reuse="first", **FEW)
    assert not (tmp_path / "second").exists()
    result = run(tmp_path / "second", settings, reuse="first", force=True, generations=1, **FEW)
    assert result["output"]["reused"] == 10 and "although" in result["output"]["warnings"][0]


def test_a_changed_nonlcon_judges_the_reused_points(tmp_path):
    run(tmp_path, problem(lambda x: x[0], nonlcon=lambda x: ([-1 - x[0]], [])), max_evaluations=60, **FEW)
    expected = min(f for row in table(tmp_path / "evaluations.csv") if (f := float(row["f"])) >= -0.5)
    settings = problem(lambda x: x[0], nonlcon=lambda x: ([-0.5 - x[0]], []))
    assert (
        run(None, settings, reuse=str(tmp_path), initial_population=[2, 2], max_evaluations=1, **FEW)["fval"]
        == expected
    )


@pytest.mark.parametrize(
    "text",
    [
        "a,b,mass,tip\n1.5,1,2.5,0.625\n0.5,1,1.5,1.67\n3,3,,\n",
        "\ufeffMy DOE\r\n\r\nNo;Tip (m);B;A;Mass [kg];note\r\n1;0,625;1;1,5;2,5;ok\r\n"
        "2;1,67;1;0,5;1,5;\r\n3;#N/A;3;3;#N/A;\r\n",
    ],
)
def test_a_table_as_people_save_it(text, tmp_path):
    (path := tmp_path / "doe.csv").write_bytes(text.encode())
    result = run(None, named(), reuse=str(path), initial_population=[4, 4], max_evaluations=1, **FEW)
    assert (result["x"], result["fval"], result["output"]["reused"]) == ({"a": 1.5, "b": 1}, 2.5, 3)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("a,b,mass\n1,1,2\n", "no column tip"),
        ("1,1,2,1\n", "no column a, b"),
        ("a,b,mass,tip\n1,1,two,1\n", r"doe\.csv:2: mass = 'two' is not a number"),
    ],
)
def test_a_bad_table_is_refused_with_its_cause(text, words, tmp_path):
    with pytest.raises(ConfigError, match=words):
        run(None, named(), reuse=str(write(tmp_path / "doe.csv", text)))


def test_rows_without_the_constraints_that_the_fitness_returns_are_set_aside(tmp_path):
    settings = problem(lambda x: {"f": x[0], "c": [-x[0]]})
    result = run(None, settings, reuse=str(write(tmp_path / "doe.csv", "x1,x2,f\n-2,0,-2\n")), max_evaluations=80)
    assert result["fval"] > -1e-5 and "set aside" in result["output"]["warnings"][0]
    path = write(tmp_path / "doe.csv", "x1,x2,f,c[0]\n-2,0,-2,2\n0,0,0,0\n")
    assert run(None, settings, reuse=str(path), max_evaluations=3)["x"] == [0, 0]


@pytest.mark.parametrize("name", ["format-1/slsqp", "released/finished", "released/comparison"])
def test_folders_of_format_1_are_reused_and_left_alone(name, tmp_path):
    home = shutil.copytree(ROOT / "tests/fixtures" / name.partition("/")[0], tmp_path / "old")
    folder, nonlcon = home / name.partition("/")[2], {} if "comparison" in name else {"nonlcon": "model.py:disc"}
    before = contents(folder)
    rows = [row for path in folder.rglob("evaluations.csv") for row in table(path)]
    settings = problem("model.py:valley", config_dir=str(home), **nonlcon)
    result = run(None, settings, reuse=str(folder), initial_population=[-0.7, -0.7], max_evaluations=1, **FEW)
    assert result["fval"] == min(float(row["f"]) for row in rows if float(row["maxconstraint"]) <= 1e-6)
    assert result["output"]["reused"] == len({(row["x1"], row["x2"]) for row in rows})
    assert contents(folder) == before and np.isfinite(result["x"]).all()


def test_reuse_cannot_be_added_to_a_run(tmp_path):
    write(tmp_path / "plain_model.py", "def f(x): return float(x @ x)")
    run(tmp_path / "run", problem("plain_model.py:f", config_dir=str(tmp_path)), generations=1, **FEW)
    with pytest.raises(ConfigError, match="reuse changed"):
        resume(tmp_path / "run", "reuse=doe.csv")
