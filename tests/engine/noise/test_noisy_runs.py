"""Random results: they are found out, searched through and reported with an honest error bar."""

import zlib

import numpy as np
import pytest
from resume_support import Counted, kills, outcome, restore, run, some
from support import pso, pso_json, table, write

import psocli
from psocli.engine.noise.response_surface import ResponseSurface

BOX = {"nvars": 3, "lb": -3, "ub": 3}


def bowl(x):
    return 10 + sum((value - 1) ** 2 for value in (x.values() if isinstance(x, dict) else x))


def draw(seed):
    return np.random.default_rng(seed).standard_normal()


def noisy(x, evaluation_seed):
    return bowl(x) + draw(evaluation_seed)


def solve(fitness, budget, problem=BOX, **options):
    return psocli.pso(problem | {"fitness": fitness}, options={"seed": 1, "max_evaluations": budget} | options)


def test_the_answer_is_a_mean_of_fresh_evaluations_and_not_the_luckiest(tmp_path):
    x, fval, _, output = solve(noisy, 2000, out=tmp_path)
    stdev, stderr, repeats = output["noise"].values()
    last = table(tmp_path / "evaluations.csv")[-repeats:]
    assert {(row["x1"], row["x2"], row["x3"]) for row in last} == {tuple(map(repr, x.tolist()))}
    values = [float(row["f"]) for row in last]
    assert (fval, stdev, stderr) == pytest.approx([np.mean(values), np.std(values, ddof=1), stdev / repeats**0.5])
    assert bowl(x) < 10.1
    assert abs(fval - bowl(x)) < 3 * stderr
    assert output["funccount"] == 2000


@pytest.mark.parametrize("options", [{}, {"algorithm": "classic", "population_size": 8, "noisy": True}])
def test_fifty_evaluations_leave_room_for_an_error_bar(options):
    x, fval, _, output = solve(noisy, 50, **options)
    assert (output["funccount"], output["noise"]["repeats"]) == (50, 10)
    assert abs(fval - bowl(x)) < 3 * output["noise"]["stderr"]


def test_without_a_budget_it_ends():
    x, _, exitflag, output = solve(noisy, None)
    assert (exitflag, "noise" in output) == (1, True)
    assert bowl(x) < 10.1


@pytest.mark.parametrize(
    ("function", "repeats"),
    [
        pytest.param(bowl, 0, id="a bowl"),
        pytest.param(lambda x: np.exp(x[0]) + 10 * (x[1] - x[0] ** 2) ** 2 + np.cos(x[2]), 0, id="smooth"),
        pytest.param(lambda x: bowl(x) + draw(zlib.crc32(x.tobytes())), 1, id="jitter"),
    ],
)
def test_repeatable_values_cost_at_most_a_repeat(function, repeats):
    _, fval, _, output = solve(fitness := Counted(function), 120)
    assert len(fitness.points) - len(set(fitness.points)) == repeats
    assert "noise" not in output
    assert fval == min(function(np.array(point)) for point in fitness.points)


def test_the_summary_names_rounding(capsys):
    solve(lambda x: float(f"{bowl(x) + np.sin(3 * x).sum():.5e}"), 1500, display="final")
    assert "repeatable, and rounded to 6 digits" in " ".join(capsys.readouterr().out.split())


def test_noisy_false_keeps_the_least_value():
    assert "noise" not in solve(noisy, 100, noisy=False)[3]


def test_discrete_points_are_repeated():
    variables = {name: {"min": -2, "max": 2, "type": "int"} for name in "ab"}
    x, fval, _, output = solve(noisy, 400, {"variables": variables}, noisy=True)
    assert (x, output["funccount"]) == ({"a": 1, "b": 1}, 400)
    assert abs(fval - 10) < 3 * output["noise"]["stderr"]


def test_a_noisy_constraint_is_judged_by_its_mean(tmp_path):
    write(
        tmp_path / "model.py",
        """
        import numpy as np
        def cost(x, evaluation_seed):
            return {"mass": x[0] + x[1], "load": x[0] * x[1] + 0.1 * np.random.default_rng(evaluation_seed).normal()}
        """,
    )
    problem = "{fitness: 'model.py:cost', nvars: 2, lb: 0, ub: 5, minimize: mass, constraints: {load: {min: 4}}}"
    write(tmp_path / "pso.yaml", f"problem: {problem}\noptions: {{max_evaluations: 400, seed: 1}}\n")
    summary = " ".join(pso("run", "pso.yaml", "--out", "run", "-q", cwd=tmp_path).stdout.split())
    result = pso_json("resume", "run", cwd=tmp_path)
    assert 4 <= np.prod(result["x"]) < 4.3  # the luckiest sample has about 3.75
    assert result["fval"] < 4.15
    repeats = result["output"]["noise"]["repeats"]
    loads = [float(row["load"]) for row in table(tmp_path / "run/evaluations.csv")[-repeats:]]
    assert result["output"]["outputs"]["load"] == pytest.approx(np.mean(loads))
    assert "Chance that the mean meets load" in summary


@pytest.mark.parametrize(
    ("problem", "options"),
    [
        (BOX | {"nvars": 1}, {"max_evaluations": 90}),
        ({"variables": {"a": {"min": 0, "max": 3, "type": "int"}}}, {"max_evaluations": 70, "noisy": True}),
        (
            BOX,
            {"algorithm": "classic", "population_size": 4, "max_evaluations": 45, "noisy": True, "hybrid_fcn": "slsqp"},
        ),
    ],
    ids=["found out", "discrete", "hybrid"],
)
def test_a_kill_changes_nothing(problem, options, tmp_path):
    folder, seeds = tmp_path / "run", []

    def fitness(x, evaluation_seed):
        seeds.append(evaluation_seed)
        return noisy(x, evaluation_seed)

    with kills(folder, lambda: len(seeds), share=0.3) as moments:
        run(folder, problem | {"fitness": fitness}, **options)
    expected, total = outcome(folder), len(seeds)
    assert "noise" in expected[0]["output"]
    assert len(set(seeds)) == total
    for files, paid in some(moments, 5) + moments[-12::3]:
        seeds.clear()
        run(restore(files, folder), problem | {"fitness": fitness}, **options)
        assert outcome(folder) == expected
        assert paid + len(seeds) <= total + 1


def test_an_extended_run_is_confirmed_anew(tmp_path):
    first = run(tmp_path, BOX | {"fitness": noisy}, max_evaluations=60)
    second = run(tmp_path, BOX | {"fitness": noisy}, max_evaluations=600)
    assert second["output"]["funccount"] == 600
    assert second["output"]["noise"]["repeats"] > first["output"]["noise"]["repeats"]
    assert abs(second["fval"] - bowl(np.array(second["x"]))) < 3 * second["output"]["noise"]["stderr"]


def test_a_program_gets_the_same_seeds_on_any_number_of_workers():
    problem = BOX | {"command": ["sh", "-c", "echo 0.{{evaluation_seed}}"]}
    options = {"seed": 1, "max_evaluations": 30, "noisy": True}
    one, three, other = (psocli.pso(problem, options=options | more) for more in ({}, {"workers": 3}, {"seed": 2}))
    assert (one[0].tolist(), one[1], one[3]["noise"]) == (three[0].tolist(), three[1], three[3]["noise"])
    assert one[1] != other[1]


@pytest.mark.filterwarnings("ignore:Repeats of a noisy")
def test_workers_that_draw_the_same_numbers_are_warned_of(tmp_path):
    write(
        tmp_path / "model.py",
        """
        import random, time
        random.seed(1)
        def cost(x):
            time.sleep(0.02)
            return float(x[0] ** 2) + random.gauss(0, 1)
        """,
    )
    output = solve(f"{tmp_path}/model.py:cost", 60, BOX | {"nvars": 1}, noisy=True, workers=3)[3]
    assert any("evaluation_seed" in warning for warning in output["warnings"])


@pytest.mark.filterwarnings("ignore:The results are noisy")
def test_a_run_that_cannot_confirm_says_so():
    def stop(options, state, flag):
        state.stop_flag = True

    output = solve(noisy, 100, noisy=True, output_fcns=[stop])[3]
    assert "noise" not in output
    assert "single sample" in output["warnings"][0]


def test_a_response_surface_finds_a_quadratic_under_noise_with_outliers():
    rng = np.random.default_rng(1)
    z = rng.standard_normal((2000, 2))
    values = 5 + 2 * z[:, 0] + z[:, 0] ** 2 + z[:, 0] * z[:, 1] + 3 * z[:, 1] ** 2 + 0.1 * rng.standard_normal(2000)
    values[:20] += 50
    value, gradient = ResponseSurface(z, values[:, None])(np.array([1.0, -1.0]))
    assert (value[0], *gradient[0]) == pytest.approx([10, 3, -5], abs=0.08)


def test_a_point_without_free_variables_gets_its_error_bar():
    _, fval, _, output = solve(noisy, 45, {"lb": [1], "ub": [1]}, noisy=True)
    assert abs(fval - 10) < 3 * output["noise"]["stderr"]
