"""What the report concludes from the evaluations, against closed forms."""

import base64
import math
import re
import shutil
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest

import psocli
from psocli.store.folder import RunFolder
from psocli.views.charts import canvas
from psocli.views.report import evaluations, runners_up
from psocli.views.report.sections import SECTIONS, read_run, report_page

BOX = {"lb": [-5] * 3, "ub": [5] * 3}
SWARM = {"algorithm": "classic", "seed": 1, "population_size": 20, "generations": 40, "save_evaluations": True}


@pytest.fixture(autouse=True)
def undrawn(request, monkeypatch):
    if "drawn" not in request.node.name:
        monkeypatch.setattr(canvas, "render", lambda *_: b"")


def run_of(folder, problem, **options):
    psocli.pso(problem, options={**SWARM, "out": folder, **options})
    return read_run(RunFolder(folder))


def section(run, title):
    """Its table, by the first cell of each row, and all its text."""
    root = ElementTree.Element("section")
    with np.errstate(all="ignore"):
        root.extend(SECTIONS[title](run))
    rows = [["".join(cell.itertext()).strip() for cell in row] for row in root.iter("tr")]
    return {row[0]: row[1:] for row in rows[1:]}, "".join(root.itertext())


def number(cell):
    return float(re.match(r"[-+.\de]+", cell)[0])


def bowl(x):
    return 10 + 0.1 * (x[0] + 2) ** 2 + 40 * (x[1] - 1) ** 2


@pytest.mark.parametrize("sign", [1, -1])
def test_variables_are_ranked_and_their_room_is_that_of_the_formula(tmp_path, sign):
    goal = "minimize" if sign > 0 else "maximize"
    run = run_of(tmp_path, {"fitness": lambda x: sign * bowl(x), **BOX, "goal": goal}, hybrid_fcn="slsqp")
    rows, text = section(run, "Sensitivity")
    assert list(rows) == ["x2", "x1", "x3"]
    assert "worse by 0.1." in text
    assert [number(cell) for cell in rows["x2"]] == pytest.approx([40, 0.95, 1, 1.05], abs=0.003)
    assert [number(cell) for cell in rows["x1"]] == pytest.approx([0.1, -3, -2, -1], abs=0.06)
    assert "(its bound)" in rows["x3"][1] and "(its bound)" in rows["x3"][3]
    others = run.evaluations.x[runners_up.find(run)]
    assert np.abs(others[:, :2] - [-2, 1]).max(axis=1).min() >= 0.999  # not copies with another x3


def test_room_ends_where_a_constraint_breaks(tmp_path):
    def fitness(x):
        return {"mass": 100 + x["a"] + 0.01 * x["b"] ** 2, "sag": 6 / x["a"], "heat": 3 + x["b"]}

    problem = {
        "fitness": fitness,
        "variables": {"a": {"min": 1, "max": 31}, "b": {"min": -5, "max": 5}},
        "minimize": "mass",
        "constraints": {"sag": {"max": 2}, "heat": {"max": 4}},
        "aineq": [[0, -1]],
        "bineq": [2],
    }
    run = run_of(tmp_path, problem, algorithm="auto", max_evaluations=60, population_size=10)
    rows, _ = section(run, "Sensitivity")
    assert rows["a"][1:] == ["no room (sag)", "3", "4 (worse value)"]
    assert (rows["b"][1], rows["b"][3]) == ("-2 (aineq[0])", "1 (heat)")
    rows, _ = section(run, "Constraints")
    assert rows["sag"][0].endswith("(at most 2)") and rows["sag"][1:] == ["0%", "active"]
    assert (number(rows["heat"][1]), rows["heat"][2]) == (pytest.approx(25, abs=1), "not active")


def test_words_and_whole_numbers_move_by_whole_values(tmp_path):
    def fitness(x):
        return 50 + {"oak": 0, "ash": 0.1, "elm": 9}[x["wood"]] + 0.1 * (x["n"] - 6) ** 2

    variables = {"wood": {"choices": ["elm", "oak", "ash"]}, "n": {"min": 0, "max": 20, "type": "int"}}
    rows, _ = section(run_of(tmp_path, {"fitness": fitness, "variables": variables}), "Sensitivity")
    assert rows["wood"] == ["9", "", "oak", "as good: ash"]
    assert rows["n"] == ["0.4", "4 (worse value)", "6", "8 (worse value)"]


def test_few_or_patternless_evaluations_give_no_ranking(tmp_path):
    rows, text = section(run_of(tmp_path / "few", {"fitness": bowl, **BOX}, max_evaluations=12), "Sensitivity")
    assert not rows
    assert "too few to tell: 12 distinct points" in text
    hashed = {"fitness": lambda x: math.sin(1e9 * x.sum()), **BOX}
    rows, text = section(run_of(tmp_path / "rough", hashed, generations=4), "Sensitivity")
    assert not rows
    assert "too rough" in text


def test_runners_up_are_distinct_feasible_and_have_their_outputs(tmp_path):
    def fitness(x):
        return {"f": abs(x[0]), "c": [x[0] - 3.5], "cost": 2 * x[0]}

    points = [[0.5], [0.010000000000000002], [-2], [-2.5], [4], [3], [-4.5]]
    options = {"initial_population": points, "population_size": 7, "generations": 0}
    run = run_of(tmp_path, {"fitness": fitness, "lb": [-5], "ub": [5]}, **options)
    rows, _ = section(run, "Runners-up")
    assert (rows["x1"], rows["cost"]) == (["0.01", "-2", "3", "-4.5"], ["0.02", "-4", "6", "-9"])
    assert rows["Evaluation"] == ["2", "3", "6", "7"]
    assert section(run, "Variables")[0]["x1"][0] == "0.01"


def test_values_from_before_a_change_of_the_problem_are_left_out(tmp_path):
    run_of(tmp_path, {"fitness": bowl, **BOX}, generations=1)
    narrower = {"fitness": bowl, **BOX, "lb": [4] * 3}
    found = run_of(tmp_path, narrower, generations=3, resume=True, force=True).evaluations
    assert found.ids.min() == 41
    assert found.x.min() >= 4


def test_a_huge_run_is_sampled_and_keeps_its_best(tmp_path, monkeypatch):
    monkeypatch.setattr(evaluations, "MAX_NUMBERS", 500)
    run = run_of(tmp_path, {"fitness": bowl, **BOX})
    assert len(run.evaluations) <= 84
    assert run.evaluations.scores.f.min() == run.solution.fval
    assert f"{len(run.evaluations)} of 820 evaluations" in section(run, "Where it looked")[1]


def test_many_evaluations_are_drawn_small_and_empty_panels_are_left_out(tmp_path):
    def fitness(x):
        return {"f": np.sin(50 * x).sum(axis=1), "c": x[:, :1] - 9}

    run_of(tmp_path, {"fitness": fitness, **BOX}, vectorized=True, population_size=500, generations=39)
    html = report_page(RunFolder(tmp_path))
    assert len(html) < 900_000
    pictures = "".join(base64.b64decode(data).decode() for data in re.findall(r'base64,([^"]+)', html))
    assert "<image" in pictures
    assert "Violation" not in pictures
    assert "Failures" not in html


def test_a_folder_of_format_1_is_analysed_from_its_table(tmp_path):
    shutil.copytree(Path(__file__).parents[1] / "fixtures/format-1/cmaes", tmp_path / "run")
    run = read_run(RunFolder(tmp_path / "run"))
    assert len(run.evaluations) == run.state.counts.funccount > 200
    assert set(section(run, "Sensitivity")[0]) == set(run.solution.names)


def test_a_noisy_run_is_regressed_and_its_lucky_values_are_not_taken_at_face_value(tmp_path):
    def fitness(x, evaluation_seed):
        return 10 + 4 * (x[0] - 1) ** 2 + 0.25 * x[1] ** 2 + np.random.default_rng(evaluation_seed).normal()

    run = run_of(
        tmp_path,
        {"fitness": fitness, **BOX},
        algorithm="auto",
        noisy=True,
        generations=None,
        population_size=None,
        max_evaluations=300,
    )
    rows, text = section(run, "Sensitivity")
    assert next(iter(rows)) == "x1"
    assert f"worse by {run.noise:.2g}." in text
    assert 0.3 < number(rows["x1"][1]) < 0.9 and 1.1 < number(rows["x1"][3]) < 1.7  # 0.5 and 1.5 in truth
    rows, text = section(run, "Runners-up")
    assert "Worse by" not in rows
    assert "one noisy evaluation" in text


def test_a_fit_is_drawn_with_the_errors_and_the_correlation_of_linear_regression(tmp_path):
    t = np.linspace(0, 3, 40)
    design, data = np.column_stack([np.ones(40), t]), 1 + 2 * t + 0.3 * np.sin(3 * t)
    problem = {"fitness": lambda x: {"residuals": design @ x - data}, "lb": [-5, -5], "ub": [5, 5]}
    rows, text = section(run_of(tmp_path, problem, algorithm="auto", max_evaluations=80), "Fit")
    x, (squares,), *_ = np.linalg.lstsq(design, data)
    covariance = np.linalg.inv(design.T @ design) * squares / 38
    errors = np.sqrt(covariance.diagonal())
    assert rows["x1"][0] == f"{x[0]:.3f} +- {errors[0]:.3f}"
    assert rows["x2"] == [f"{covariance[0, 1] / errors.prod():.2f}"]  # the later table's row
    assert f"root mean square is {math.sqrt(squares / 40):.3g}," in text
    assert "may miss a trend" in text
