"""Residuals on their way from the user's code to the run folder."""

import json
import sys
import tracemalloc

import numpy as np
import pytest
from fit_support import BOX, T, Y, decay, fit, misfit, stderr, values
from resume_support import Counted, kills, outcome, restore, some
from support import ROOT, pso, table, write

from psocli.errors import UserCodeError
from psocli.evaluation import batch
from psocli.views.results.fit import known_digits

STEPPED = BOX | {"b": {"min": -5, "max": 5, "step": 0.5}}


def stored_residuals(folder):
    return np.array([float(row["residual"]) for row in table(folder / "residuals.csv")])


def test_the_folder_has_the_residuals_at_x(tmp_path):
    for budget in (10, 60):  # and a longer run measures anew
        result = fit(folder=tmp_path, budget=budget)
        assert stored_residuals(tmp_path).tolist() == misfit(result["x"])["residuals"].tolist()
        assert result["fval"] == pytest.approx(np.sum(stored_residuals(tmp_path) ** 2), rel=1e-14)
        assert np.isfinite(stderr(result)).all() == (budget == 60)


def test_vectorized_and_parallel_runs_give_the_same_answer():
    def together(x):
        return {"residuals": decay(T, *(column[:, None] for column in x.values())) - Y}

    plain = fit(budget=60)
    assert fit(together, budget=60, options={"vectorized": True}) == plain
    assert fit(budget=60, options={"workers": 2}) == plain


def test_stderr_is_shaped_like_x():
    variables = {"p": {"min": 0, "max": 5, "size": 2}, "b": {"min": 1, "max": 1}}
    errors = fit(lambda x: {"residuals": decay(T, *x["p"], x["b"]) - Y}, variables)["output"]["fit"]["stderr"]
    assert list(errors) == ["p", "b"] and len(errors["p"]) == 2 and min(errors["p"]) > 0 and errors["b"] is None


def test_with_f_they_are_not_fitted(tmp_path):
    result = fit(lambda x: misfit(x) | {"f": x["a"]}, folder=tmp_path, budget=30)
    assert result["fval"] == result["x"]["a"] and "fit" not in result["output"]
    assert 'Leave out "f"' in result["output"]["warnings"][0] and not (tmp_path / "residuals.csv").exists()


def test_their_sum_may_be_limited_while_an_output_is_minimized():
    result = fit(lambda x: misfit(x) | {"size": x["a"]}, budget=40, minimize="size", constraints={"f": {"max": 30}})
    assert np.sum(misfit(result["x"])["residuals"] ** 2) <= 30.0001 and "fit" not in result["output"]


@pytest.mark.parametrize(
    ("fitness", "more", "message"),
    [
        (misfit, {"goal": "maximize"}, "the goal is to maximize"),
        (lambda x: {"residuals": np.ones(3 + (x["a"] > 5))}, {}, "One point gave [34] residuals, and another [34]"),
        (lambda x: {"residuals": []}, {}, "The residuals are empty"),
        (lambda x: {"residuals": [1j]}, {}, "The residuals must be real numbers"),
        (lambda x: np.ones(4), {}, '"residuals"'),
        (lambda x: {"residuals": np.ones((40, 2))}, {"options": {"vectorized": True}}, "must have shape"),
    ],
)
def test_bad_residuals_are_refused(fitness, more, message):
    with pytest.raises(UserCodeError, match=message):
        fit(fitness, **more)


@pytest.mark.parametrize("fails", [lambda x, id: x["a"] > 5, lambda x, id: id <= 8], ids=["a region", "at first"])
def test_a_bare_number_is_a_failure_and_cannot_win(fails):
    result = fit(lambda x, evaluation_id: -1.0 if fails(x, evaluation_id) else misfit(x))
    assert result["fval"] == pytest.approx(fit()["fval"]) and result["output"]["failures"] > 0


@pytest.mark.parametrize("variables", [BOX, STEPPED], ids=["continuous", "discrete"])
def test_a_kill_at_any_moment_changes_nothing(variables, tmp_path):
    folder, counted = tmp_path / "run", Counted(misfit)
    with kills(folder, lambda: len(counted.points), share=0.3) as moments:
        fit(counted, variables, folder, 60)
    whole, residuals, total = outcome(folder), stored_residuals(folder).tolist(), len(counted.points)
    started = [moment for moment in moments if "run.json" in moment[0]]
    for files, paid in [*some(started, 8), *started[-14::3]]:
        fit(again := Counted(misfit), variables, restore(files, folder), 60)
        assert outcome(folder) == whole and stored_residuals(folder).tolist() == residuals
        assert paid + len(again.points) <= total + 1


def test_a_reused_optimum_gets_its_errors_and_a_search_goes_on_from_reused_points(tmp_path):
    first = fit(folder=tmp_path / "first", options={"save_evaluations": True})
    second = fit(folder=tmp_path / "second", budget=30, options={"reuse": str(tmp_path / "first"), "seed": 2})
    assert stderr(second) == pytest.approx(stderr(first), rel=1e-3) and len(stored_residuals(tmp_path / "second")) == 30
    write(tmp_path / "near.csv", "a,k,b,f\n3.1,0.8,1,0.2\n")
    third = fit(budget=20, options={"reuse": str(tmp_path / "near.csv")})
    assert values(third) == pytest.approx(values(first), rel=2e-3)


@pytest.mark.parametrize(("variables", "options"), [(STEPPED, {}), (BOX, {"algorithm": "classic"})])
def test_memory_does_not_grow_with_the_run(variables, options, monkeypatch):
    monkeypatch.setattr(batch, "MAX_RESIDUALS", 1000)
    copies, held = 500, []

    def long(x):
        held.append(tracemalloc.get_traced_memory()[0])
        return {"residuals": np.tile(misfit(x)["residuals"], copies)}

    fit(budget=30, variables=variables)  # for the imports
    tracemalloc.start()
    try:
        result = fit(long, variables, budget=300, options=options | {"population_size": 100})
    finally:
        tracemalloc.stop()
    assert max(held) - held[0] < 70 * 8 * 30 * copies and np.isfinite(stderr(result)).any()


def test_a_program_prints_them_and_the_summary_rounds_and_explains(tmp_path):
    write(
        tmp_path / "line.py",
        """
        import json
        p = json.load(open("params.json"))
        data = [(0, 1.1), (1, 2.9), (2, 5.2), (3, 6.8), (4, 9.1), (5, 11.0)]
        print(json.dumps({"residuals": [p["slope"] * t + p["u"] + p["v"] - y for t, y in data]}))
        """,
    )
    variables = {name: {"min": -9, "max": 9} for name in ("slope", "u", "v")}
    problem = {"command": [sys.executable, "-SI", "{{config_dir}}/line.py"], "variables": variables}
    write(tmp_path / "pso.yaml", json.dumps({"problem": problem, "options": {"max_evaluations": 36, "seed": 1}}))
    assert "the sum of squares of 6 residuals" in pso("check", "pso.yaml", cwd=tmp_path).stdout
    summary = " ".join(pso("run", "pso.yaml", cwd=tmp_path).stdout.split())
    assert "slope = 1.991 +- 0.045" in summary and "cannot tell apart u, v" in summary  # by hand: 1.9914, 0.0452
    assert summary.count("+-") == 1 and "not determined by the data" in summary


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (0.41449, 0.0220499, "0.414 +- 0.022"),
        (1.4, 0.0999, "1.40 +- 0.10"),
        (12345.6, 789, "12350 +- 790"),
        (-1e-5, 0.3, "0.00 +- 0.30"),
        (2.00049e-9, 3.14e-12, "2.0005e-09 +- 0.0031e-09"),
        (2.5, 0.0, "2.5 +- 0"),
    ],
)
def test_known_digits(value, error, text):
    assert known_digits(value, error) == text


def test_the_fermenter_example(tmp_path):
    result = json.loads(pso("run", ROOT / "configs/fermenter.yaml", "--set", "seed=3", "--json", cwd=tmp_path).stdout)
    assert result["fval"] < 1.05 * 30.34 and result["output"]["funccount"] <= 100
    assert stderr(result) == pytest.approx([0.02205, 0.523, 0.00531, 0.001285, 0.01214], rel=0.02)  # from curve_fit
