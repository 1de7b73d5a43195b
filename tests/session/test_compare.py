"""`pso compare`. What needs no process of its own is tested through `Comparison`."""

import json
import math
import os
import shutil
import signal
import sys

import numpy as np
import pytest
from support import pso, table, write

import psocli
from psocli.config.source import Source
from psocli.config.variations import split, vary
from psocli.errors import ConfigError, PsoError, UserCodeError
from psocli.session.comparing import Comparison
from psocli.store.comparison import ComparisonFolder, Trial, find_comparison
from psocli.views.charts import comparison as chart
from psocli.views.progress.comparison import ComparisonProgress
from psocli.views.results import comparison
from psocli.views.results.comparison import VariantSummary

FITNESS = """
    import os
    from pathlib import Path

    HERE = Path(__file__).parent
    if "MARK_IMPORTS" in os.environ:
        (HERE / f"imported-{os.getpid()}").touch()

    def f(x, offset=0, broken=False):
        calls = HERE / "calls"
        if calls.exists() and calls.stat().st_size == int(os.environ.get("STOP_AT", -1)):
            os.kill(os.getpid(), int(os.environ["SIGNAL"]))
        if broken and not (HERE / "mended").exists():
            raise ValueError("no licence")
        with calls.open("a") as file:
            file.write(".")
        if "NOISY" in os.environ:
            print("noise")
        return offset + float(x @ x)
"""
CONFIG = """
    problem: {fitness: "model.py:f", nvars: 2, lb: -5, ub: 5}
    options: {algorithm: classic, population_size: 5, generations: 3, seed: 7}
"""
CALLS = 5 * 4  # of one run
FIGURES = ["best", "worst", "mean", "median", "variance", "evaluations", "time", "feasible", "failed", "runs"]


@pytest.fixture(autouse=True)
def project(tmp_path, monkeypatch):
    write(tmp_path / "model.py", FITNESS)
    write(tmp_path / "pso.yaml", CONFIG)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", sys.path[:])
    monkeypatch.setattr(chart, "png", lambda results: b"")  # slow, and drawn by the tests that look at it
    return tmp_path


def settings(project, *variations, sets=()):
    source = Source.read(project / "pso.yaml")
    for assignment in sets:
        source.assign(assignment)
    return vary(source, list(variations))


def compare(project, *variations, sets=(), runs=3, out="out", force=False):
    turn = Comparison(settings(project, *variations, sets=sets), runs, ComparisonProgress(quiet=True))
    folder = ComparisonFolder(project / out)
    results = turn.resume(folder, force=force) if folder.holds_comparison else turn.start(folder.path)
    return [standing.row() for standing in results]


def timeless(rows):
    return [{key: value for key, value in row.items() if key != "time"} for row in rows]


def calls(project):
    return (project / "calls").stat().st_size


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("a, b,c", ["a", "b", "c"]),
        ("[1,[2,3]],{kind: linear, end: 0.2},0.5", ["[1,[2,3]]", "{kind: linear, end: 0.2}", "0.5"]),
        ("""'a,b',"]\\",",it's,o'clock""", ["'a,b'", '"]\\","', "it's", "o'clock"]),
    ],
)
def test_values_split_at_outer_commas(text, values):
    assert split(text) == values


def test_statistics_are_those_of_single_runs_with_the_same_seeds(project):
    rows = compare(project, "algorithm=classic,msa", "problem.args.offset=0,-100", runs=4)
    assert [(row["algorithm"], row["problem.args.offset"]) for row in rows] == [
        ("classic", 0),
        ("classic", -100),
        ("msa", 0),
        ("msa", -100),
    ]
    for row in rows:
        options = {"algorithm": row["algorithm"], "population_size": 5, "generations": 3}
        values = row["problem.args.offset"] + np.array(
            [psocli.pso(lambda x: x @ x, 2, lb=-5, ub=5, options=options | {"seed": s})[1] for s in (7, 8, 9, 10)]
        )
        expected = [values.min(), values.max(), values.mean(), np.median(values), values.var(ddof=1), CALLS]
        assert [row[name] for name in FIGURES[:6]] == pytest.approx(expected)
    assert [float(row["median"]) for row in table(project / "out/compare.csv")] == [row["median"] for row in rows]
    assert [row["seed"] for row in table(project / "out/runs.csv")] == ["7", "8", "9", "10"] * 4


def test_a_drawn_seed_is_shared(project):
    assert len({s.config.options.seed for s in settings(project, "init=uniform,sobol", sets=["seed="])}) == 1


def test_a_mapping_for_a_section_changes_several_keys(project):
    first, second = settings(project, "options={algorithm: mmd, anchors: 2},{velocity_limit: inf}")
    assert (first.config.options.anchors, first.config.options.population_size) == (2, 5)
    assert (second.config.options.algorithm, second.config.options.velocity_limit) == ("classic", math.inf)
    assert VariantSummary(second, [Trial(1, project, "failed")]).row()["options"] == {"velocity_limit": "inf"}


@pytest.mark.parametrize(
    ("variations", "sets", "words"),
    [
        (["algorithm"], [], "KEY=a,b"),
        (["algorithm=mmd,"], [], "no empty value"),
        (["algorithm=mmd,mmd"], [], "repeated"),
        (["algoritm=mmd,msa"], [], "Did you mean algorithm"),
        (["algorithm=classic,msb"], [], "Did you mean msa"),
        (["algorithm=classic,mmd"], ["inertia=0.5"], "setting algorithm=mmd"),
        (["seed=1,2"], [], "--runs"),
        (["options=mmd"], [], "mapping"),
        (["generations=1,2"], ["generations=3"], "also given by --set"),
        (["generations=1,2", "Generations=3"], [], "also given by --vary"),
        (["problem.fitness=model.py:f,model.py:g"], [], "has no g"),
    ],
)
def test_a_bad_setting_is_refused_before_anything_is_written(project, variations, sets, words):
    with pytest.raises(ConfigError, match=words):
        compare(project, *variations, sets=sets)
    assert sorted(path.name for path in project.iterdir()) == ["model.py", "pso.yaml"]


def mixed(project, goal):
    def trial(status, *steps):
        fval = steps[-1][1] if steps else -50.0
        return Trial(1, project, status, fval, 0, 40, 2.0, 0, np.array(steps, float).reshape(-1, 2))

    trials = [trial("feasible", (10, 2.0)), trial("feasible", (20, 4.0)), trial("feasible", (10, 9.0))]
    trials += [trial("infeasible"), Trial(1, project, "failed")]
    return VariantSummary(settings(project, f"problem.goal={goal}")[0], trials)


@pytest.mark.parametrize(("goal", "best", "worst"), [("minimize", 2, 9), ("maximize", 9, 2)])
def test_only_feasible_runs_give_values(project, goal, best, worst):
    standing = mixed(project, goal)
    assert [standing.row()[name] for name in FIGURES] == [best, worst, 5, 4, 13, 40, 2, 0.6, 1, 5]
    assert comparison.table([standing]).splitlines()[1].split()[-2:] == ["3/5", "1"]
    # In the plot the other two rank last: the median exists once three runs have a value, and is their worst.
    assert chart.quartiles(standing, np.array([15, 20]))[1] == pytest.approx([math.nan, worst], nan_ok=True)


def test_a_maximum_keeps_its_sign(project):
    (row,) = compare(project, sets=["problem.goal=maximize"])
    assert 50 >= row["best"] >= row["worst"] > 10


def test_failed_runs_are_counted_and_tried_again(project, capsys):
    good, bad = compare(project, "problem.args.broken=false,true")
    assert (bad["failed"], bad["feasible"], bad["best"], good["failed"]) == (3, 0, None, 0)
    assert capsys.readouterr().err.count("Traceback") == 1
    assert not ComparisonFolder(project / "out").plan().finished
    (project / "mended").touch()
    again = compare(project, "problem.args.broken=false,true")
    assert [row["mean"] for row in again] == [good["mean"]] * 2
    assert calls(project) == 6 * CALLS


def test_a_comparison_that_only_fails_gives_up(project):
    with pytest.raises(UserCodeError, match="3 runs have failed"):
        compare(project, sets=["problem.args.broken=true"], runs=50)


def test_more_runs_and_a_larger_budget_repeat_nothing(project):
    compare(project, "algorithm=msa,mmd", runs=2)
    extended = compare(project, "algorithm=msa,mmd", sets=["generations=7"], runs=3)
    assert calls(project) == 6 * 5 * 8
    assert timeless(extended) == timeless(compare(project, "algorithm=msa,mmd", sets=["generations=7"], out="fresh"))


@pytest.mark.parametrize(
    ("variation", "sets", "words"),
    [
        ("init=uniform", [], "another --vary"),
        ("init=uniform,gaussian", ["inertia=0.7"], "inertia was"),
        ("init=uniform,gaussian", ["generations=2"], "generations was 3"),
        ("init=uniform,gaussian", ["seed=8"], "seed was 7"),
    ],
)
def test_runs_with_different_settings_never_share_a_row(project, variation, sets, words):
    compare(project, "init=uniform,gaussian", runs=1)
    with pytest.raises(ConfigError, match=words):
        compare(project, variation, sets=sets)


def test_an_edit_needs_force_once(project):
    before = compare(project)
    write(project / "model.py", FITNESS + "    # edited\n")
    with pytest.raises(ConfigError, match=r"model\.py.*--force"):
        compare(project)
    assert compare(project, force=True) == compare(project) == before


def test_a_damaged_run_is_named_and_can_be_repeated(project):
    before = compare(project)
    for path in (project / "out/1/seed-8").iterdir():
        path.write_bytes(b"\0")
    with pytest.raises(PsoError, match=r"delete .*seed-8"):
        compare(project)
    shutil.rmtree(project / "out/1/seed-8")
    assert timeless(compare(project)) == timeless(before)


def test_a_taken_folder_is_refused(project):
    compare(project, runs=1)
    for out, words in (("out", "--resume"), ("out/1/seed-7", "single run"), ("pso.yaml", "is a file")):
        with pytest.raises(ConfigError, match=words):
            Comparison(settings(project), 1, ComparisonProgress(quiet=True)).start(project / out)


def test_only_an_unfinished_comparison_goes_before_a_newer_run(project):
    compare(project, sets=["problem.args.broken=true"], runs=1, out="runs/a")
    psocli.pso(np.sum, 1, lb=0, ub=1, options={"max_evaluations": 5, "out": "runs/b"})
    assert find_comparison(None).path.name == "a"
    (project / "mended").touch()
    compare(project, sets=["problem.args.broken=true"], runs=1, out="runs/a")
    psocli.pso(np.sum, 1, lb=0, ub=1, options={"max_evaluations": 5, "out": "runs/c"})
    assert find_comparison(None) is None


def test_short_runs_are_not_synced(project, monkeypatch):
    syncs = []
    monkeypatch.setattr(os, "fsync", syncs.append)
    monkeypatch.setattr("psocli.session.comparing.SHORT_SECONDS", 1e6)
    compare(project, runs=1, out="one")
    one = len(syncs)
    compare(project, runs=5, out="five")
    assert len(syncs) == 2 * one


def test_one_set_of_workers_serves_all_runs(project, monkeypatch):
    expected = compare(project, "algorithm=classic,mmd")
    monkeypatch.setenv("MARK_IMPORTS", "1")
    assert timeless(compare(project, "algorithm=classic,mmd", sets=["workers=2"], out="two")) == timeless(expected)
    assert len(list(project.glob("imported-*"))) == 2


def test_signals_in_the_middle_of_runs_lose_nothing(project):
    expected = compare(project, "algorithm=classic,mmd")
    (project / "calls").unlink()
    line = ("compare", "pso.yaml", "--vary", "algorithm=classic,mmd", "--runs", 3, "--out", "my runs", "--resume")

    def stop(number, at):
        return {"SIGNAL": str(int(number)), "STOP_AT": str(at)}

    stopped = pso(*line, env=stop(signal.SIGTERM, CALLS + 7), code=143)
    assert "pso resume 'my runs'" in stopped.stderr
    assert stopped.stdout == ""
    pso(*line, env=stop(signal.SIGKILL, 3 * CALLS + 12), code=-9)
    (project / "elsewhere").mkdir()
    moved = (project / "my runs").rename(project / "elsewhere/moved")
    done = pso("resume", "moved", "--json", cwd=moved.parent, env={"NOISY": "1"})
    rows = json.loads(done.stdout)
    assert list(rows[0]) == ["algorithm", *FIGURES]
    assert timeless(rows) == timeless(expected)
    assert calls(project) == 6 * CALLS
    assert (moved / "convergence.png").read_bytes().startswith(b"\x89PNG")


def test_no_feasible_run_gives_a_table_and_exit_code_4(project):
    impossible = ("--set", "problem.aineq=[[1, 0]]", "--set", "problem.bineq=[-6]")
    done = pso("compare", "pso.yaml", "--runs", 2, "--quiet", *impossible, code=4)
    header, row, _ = done.stdout.splitlines()
    assert header.split() == ["Best", "Worst", "Mean", "Median", "Variance", "Evaluations", "Time", "Feasible"]
    assert (row.split()[:6], row.split()[-1]) == (["-"] * 5 + [str(CALLS)], "0/2")
    assert done.stderr == ""
    assert len(list(project.glob("runs/pso-compare-*/compare.csv"))) == 1
