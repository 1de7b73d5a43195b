"""The closing summary: what it calls active, and that the commands it suggests do what it says."""

import itertools
import json
import math
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from support import ENV, pso, write

import psocli
from psocli.store.history import row_at


@pytest.fixture
def summarize(capsys):
    """The summary of a run, with its wrapped lines joined."""

    def run(problem, **options):
        psocli.pso({**problem, "options": {"algorithm": "classic", "seed": 1, "display": "final", **options}})
        return " ".join(capsys.readouterr().out.split())

    return run


def sphere(x):
    return float(x @ x)


def start_at(*x):
    """Options that make `x` the answer, if it is the best point of the first population."""
    return {"initial_population": [list(x)], "generations": 0}


def test_it_gives_the_answer_by_name_and_the_facts_of_the_run(summarize, tmp_path):
    variables = {
        "width": {"min": 0.1, "max": 2},
        "teeth": {"min": 12, "max": 60, "type": "int"},
        "metal": {"choices": ["steel", "brass"]},
        "gap": {"min": 3, "max": 3},
    }

    def merit(x):
        return 7.5 - abs(x["width"] - 1.25) - x["teeth"] - (x["metal"] == "brass")

    problem = {"fitness": merit, "variables": variables, "goal": "maximize"}
    text = summarize(problem, **start_at(1.25, 12, "steel", 3), out=tmp_path / "run")
    assert text.startswith(
        "Best value: -4.5 (maximized) width = 1.25 teeth = 12 on its lower bound metal = steel gap = 3 fixed "
        "Bounds: active: teeth (lower) Stopped: The limit of generations = 0 was reached. "
        "Evaluations: 40 in 0 generations; none failed Time: "
    )
    assert f"Seed: 1 (algorithm classic) Folder: {tmp_path / 'run'}" in text


def test_thousands_of_variables_are_cut(summarize):
    text = summarize({"fitness": sphere, "nvars": 3000, "lb": 1, "ub": 2}, **start_at(*[1] * 3000))
    assert "x10 = 1 on its lower bound and 2990 more" in text
    assert "x4 (lower) and 2996 more" in text
    assert len(text) < 1200


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
def test_active_bounds_do_not_depend_on_units(summarize, unit):
    best = np.array([1 + 1e-9, 1.001, 0, 2]) * unit
    problem = {"fitness": lambda x: sphere(x - best), "lb": [unit, unit, 0, -math.inf], "ub": 2 * unit}
    text = summarize(problem, **start_at(*best), pop_init_range=[0, 2 * unit])
    assert "Bounds: active: x1 (lower), x3 (lower), x4 (upper) Stopped" in text


def test_a_log_variable_is_not_on_its_bound_for_being_small(summarize):
    variables = {name: {"min": 1e-12, "max": 1, "scale": "log"} for name in "ab"}
    problem = {"fitness": lambda x: abs(x["a"] / 1e-11 - 1) + x["b"] / 1e-12, "variables": variables}
    assert "Bounds: active: b (lower) Stopped" in summarize(problem, **start_at(1e-11, 1e-12))


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
def test_active_constraints_do_not_depend_on_units(summarize, unit):
    best = np.array([1 - 1e-7, 1 - 1e-7])
    problem = {
        "fitness": lambda x: sphere(x - best),
        "lb": [-3, -3],
        "ub": [3, 3],
        "aineq": [[unit, 0], [unit, unit]],
        "bineq": [2 * unit, 2 * unit],
        "nonlcon": lambda x: ([unit * (x[1] ** 2 - 1), unit * (x[0] - 1.1)], []),
    }
    text = summarize(problem, **start_at(*best))
    assert "Constraints: active: aineq[1], c[0]; not active: aineq[0], c[1] Stopped" in text


def test_an_infeasible_answer_names_its_worst_constraint_first(summarize):
    problem = {"fitness": lambda x: {"f": 1, "c": [2, -1], "ceq": [0, -5]}, "lb": [0], "ub": [1]}
    text = summarize(problem, generations=1)
    assert text.startswith("Best value: 1 (infeasible: violation 5)")
    assert "violated: ceq[1] by 5, c[0] by 2; equalities met: ceq[0]; not active: c[1]" in text
    assert "Check that ceq[1] can hold" in text


@pytest.mark.parametrize(("scale", "offset"), [(1, 0), (1e-12, 0), (1, 1e9)])
def test_only_an_unsettled_search_is_told_to_go_on(summarize, tmp_path, scale, offset):
    problem = {"fitness": lambda x: offset + scale * (x * x).sum(axis=1), "lb": -5, "ub": 5}
    options = {"vectorized": True, "inertia": 0.5, "cognitive_attraction": 1.5, "social_attraction": 1.5}
    early = summarize({**problem, "nvars": 20}, generations=15, out=tmp_path / "early", **options)
    assert "still improving" in early
    assert early.endswith("generations=30, resume=True")
    late = summarize({**problem, "nvars": 2}, generations=150, out=tmp_path / "late", **options)
    assert late.endswith("late")


def test_without_a_history_the_last_improvement_counts(summarize):
    calls = itertools.count()
    problem = {"lb": [0], "ub": [1]}
    text = summarize({**problem, "fitness": lambda x: -next(calls)}, generations=10)
    assert "still improving in generation 10." in text
    assert "improving" not in summarize({**problem, "fitness": lambda x: 0}, generations=10)


def test_a_stall_on_a_tiny_objective_is_doubted(summarize, tmp_path):
    options = {"tol_fun": 1e-6, "stall_gen_limit": 3, "generations": 200, "population_size": 8}
    problem = {"lb": [-9, -9], "ub": 9}
    tiny = summarize({**problem, "fitness": lambda x: 1e-12 * sphere(x)}, **options, out=tmp_path / "tiny")
    assert "tol_fun is coarse" in tiny
    assert "coarse" not in summarize({**problem, "fitness": sphere}, **options, out=tmp_path / "plain")


def test_many_failures_are_pointed_out(summarize, tmp_path):
    problem = {"fitness": lambda x: math.nan if x[0] > 0 else 1.0, "lb": [-1], "ub": [1]}
    points = {"initial_population": [[-0.5], [0.1], [0.2], [0.3]], "population_size": 4, "generations": 0}
    text = summarize(problem, **points, out=tmp_path)
    assert "75% of the evaluations failed" in text
    assert text.endswith(f"pso report {tmp_path}")


def test_names_cannot_steer_the_terminal(summarize):
    variables = {"a\x1b[2J\nBest": {"min": 1, "max": 2}, "[bold]b": {"choices": ["\x1b]0;x\x07"]}}
    text = summarize({"fitness": lambda x: 0, "variables": variables}, generations=0)
    assert text.isprintable()
    assert r"a\x1b[2J\nBest = " in text
    assert r"[bold]b = \x1b]0;x\x07" in text


def test_the_folder_of_the_best_simulation_is_named(summarize, tmp_path):
    problem = {"command": ["echo", "{{w}}"], "variables": {"w": {"min": 0, "max": 1}}}
    text = summarize(problem, initial_population=[[0.5], [0.25]], population_size=2, generations=0, out=tmp_path)
    folder = Path(text.partition("Best files: ")[2].split()[0])
    assert json.loads((folder / "params.json").read_text()) == {"w": 0.25}


def test_the_suggested_commands_work(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    write(tmp_path / "bowl.py", "def f(x): return (x['a'] - 1.5) ** 2 + (x['b'] - 0.5) ** 2")
    problem = {"fitness": "bowl.py:f", "variables": {name: {"min": 0, "max": 1} for name in "ab"}}
    options = {"algorithm": "classic", "seed": 1, "generations": 4, "initial_population": [[1, 0.5]]}
    psocli.pso(problem, options={**options, "display": "final", "out": "my run"})
    lines = capsys.readouterr().out.splitlines()
    longer, wider = (shlex.split(line)[1:] for line in lines if line.startswith("  pso "))
    assert json.loads(pso(*longer, "--json", cwd=tmp_path).stdout)["output"]["generations"] == 8
    assert json.loads(pso(*wider, "--json", cwd=tmp_path).stdout)["x"]["a"] == pytest.approx(1.5, abs=0.1)


def test_a_moment_is_found_in_a_long_history(tmp_path):
    rows = "".join(f"{i},swarm,{10 * i + 10},{-i or ''},,0.0,1.0\n" for i in range(5000))
    write(tmp_path / "history.csv", f"header\n{rows}5000,swarm,50")
    assert row_at(tmp_path, 12349) == (12340, -1233, 0)
    assert row_at(tmp_path, 1e9) == (50000, -4999, 0)
    assert math.isnan(row_at(tmp_path, 0).best)


def test_the_summary_costs_no_heavy_import():
    code = (
        "import sys, psocli.views.results.summary, psocli.views.plots; print({'rich', 'matplotlib'} & {*sys.modules})"
    )
    assert subprocess.check_output([sys.executable, "-c", code], env=ENV, text=True) == "set()\n"
