"""`pso options`, `pso init` and `pso check`."""

import json
import math
import re
import sys

import jsonschema
import pytest
import typer
import yaml
from config_support import from_python, read
from support import ROOT, pso, pso_json, write
from typer.testing import CliRunner

import psocli
from psocli.cli import main
from psocli.cli.app import app
from psocli.cli.check import examine
from psocli.cli.init import STARTER, init
from psocli.cli.options import options
from psocli.config.settings.options import Options
from psocli.errors import ConfigError, UserCodeError
from psocli.views.settings.cost import cost, planned_evaluations
from psocli.views.settings.json_schema import schema
from psocli.views.settings.reference import as_markdown, as_text

BOX = {"nvars": 2, "lb": 0, "ub": 5}


@pytest.mark.parametrize("command", [[], *([command.name] for command in app.registered_commands)], ids=str)
def test_help_shows_an_example(command):
    shown = CliRunner().invoke(app, [*command, "--help"])
    assert shown.exit_code == 0
    assert " ".join(["Example: pso", *command]) in shown.output


def test_options_lists_all_within_80_columns(capfd, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    options()
    text = capfd.readouterr().out
    assert max(map(len, text.splitlines())) < 80
    assert set(Options.model_fields) <= set(re.findall(r"^(\w+): ", text, re.MULTILINE))


def test_options_gives_each_algorithms_default():
    entries = {entry.partition(":")[0]: entry for entry in as_text(width=500).split("\n\n")}
    assert "24 (ebbesen)" in entries["population_size"]
    assert entries["anchors"].endswith("Only for mmd.\n    Default: 4")


def test_the_reference_page_is_current():
    page = (ROOT / "docs" / "options.md").read_text(encoding="utf-8")
    assert page == as_markdown(), "Run: python -m psocli.views.settings.reference > docs/options.md"


def test_the_printed_schema_is_valid_and_describes_every_option(capfd):
    options(as_schema=True)
    printed = json.loads(capfd.readouterr().out)
    jsonschema.Draft7Validator.check_schema(printed)
    properties = printed["properties"]["options"]["properties"]
    assert list(properties) == list(Options.model_fields)
    assert all(entry["description"] for entry in properties.values())


def faults(text):
    return list(jsonschema.Draft7Validator(schema()).iter_errors(yaml.safe_load(text)))


@pytest.mark.parametrize(
    "path", [*sorted((ROOT / "configs").rglob("*.yaml")), *STARTER.rglob("pso.yaml")], ids=lambda path: path.stem
)
def test_the_schema_accepts_the_examples_as_written_and_as_stored(tmp_path, path):
    assert not faults(path.read_bytes())
    assert not faults(read(tmp_path, path.read_bytes()).to_yaml())


@pytest.mark.parametrize(
    ("text", "count"),
    [
        ("{x-a: 1, problem: {A: [[1]], variables: {w: {Min: 1e-6}}}, options: {PopulationSize: 3, display: off}}", 0),
        ("options: {populaton_size: 3}", 1),
        ("options: {PopulationSize: many}", 1),
        ("options: {topology: star, tol_fun: -1}", 2),
        ("problem: {variables: {w: {type: text}}}", 1),
    ],
)
def test_the_schema_tells_spellings_from_mistakes(text, count):
    assert len(faults(text)) == count


def test_init_then_check_then_run(tmp_path):
    init(tmp_path / "my can")
    assert "radius  1 to 10" in pso("check", "my can/pso.yaml", cwd=tmp_path).stdout
    assert sorted(path.name for path in tmp_path.rglob("*")) == ["fitness.py", "my can", "pso.yaml"]
    result = pso_json("run", "my can/pso.yaml", "--seed", 1, cwd=tmp_path)
    assert result["fval"] == pytest.approx(3 * (2 * math.pi * 330**2) ** (1 / 3), rel=1e-3)


def test_the_program_starter_shows_its_lines_and_keeps_its_files(tmp_path):
    init(tmp_path, program=True)
    done = pso("check", "pso.yaml", "--keep", "trial", cwd=tmp_path)
    assert done.stderr == ""
    for part in (
        "width   10 to 100, written with 6 digits, from 40",
        "mass = 47.1\n               standard output:2: total mass 4.710000E+01 kg",  # 7850 * 0.04 * 0.1 * 1.5
        "beam.out:7: 5 1.500000E+00-3.214286E-03",
        "slenderness = 2.5, from height / width",
        "tip = -0.003214286, at least -0.012: met",  # P L^3 / 3 E I
    ):
        assert part in done.stdout
    assert "WIDTH    4.00000e-02\n" in (tmp_path / "trial/beam.inp").read_text()
    assert "not an empty folder" in pso("check", "pso.yaml", "--keep", "trial", cwd=tmp_path, code=2).stderr


def test_check_keeps_the_files_of_a_failure_and_warns_first(tmp_path, capfd):
    write(tmp_path / "deck", "{{x1}}")
    config = from_python({**BOX, "fitness": None, "command": ["false"], "templates": [tmp_path / "deck"]})
    with pytest.raises(UserCodeError, match=r"Its files are in .*kept"):
        examine(config, tmp_path / "kept")
    assert 0 <= float((tmp_path / "kept/deck").read_text()) <= 5
    assert "Warning: deck gets {{x1}} at full length" in capfd.readouterr().err


def test_check_shows_variables_outputs_and_limits(capfd):
    variables = {
        "gap": {"min": 0, "max": 2, "step": 0.1, "start": 0.3},
        "t": {"min": 1, "max": 9, "size": 2, "start": [2, 3]},
        "r": {"choices": [47, 10, 22], "start": 22},
    }
    problem = {"fitness": lambda x: {"f": 1, "gain": x["r"], "mesh": "fine"}, "variables": variables}
    examine(from_python(problem | {"constraints": {"gain": {"min": 19, "max": 21}}}))
    text = capfd.readouterr().out
    for part in (
        "gap   0 to 2, in steps of 0.1, from 0.3",
        "t[1]  1 to 9, from 3",
        "one of 10, 22, 47, in order, from 22",
        "mesh = 'fine'",
        "gain = 22, at least 19 and at most 21: violated",
    ):
        assert part in text


def test_on_windows_one_line_names_wsl(monkeypatch):
    monkeypatch.setattr(sys, "platform", "win32")
    with pytest.raises(SystemExit, match="WSL"):
        main()


def test_the_starters_commented_settings_are_valid(tmp_path):
    text = re.sub(r"(?m)^( +)# (\w+: )", r"\1\2", (STARTER / "pso.yaml").read_text())
    config = read(tmp_path, text)
    assert (len(config.problem.variables), config.options.workers) == (5, 4)


@pytest.mark.parametrize("name", ["pso.yaml", "fitness.py"])
def test_init_never_overwrites(tmp_path, name):
    mine = write(tmp_path / name, "mine")
    with pytest.raises(ConfigError, match=name):
        init(tmp_path)
    with pytest.raises(ConfigError, match="A file is in the way"):
        init(mine / "below")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


def checked(problem, **settings):
    """The points at which the fitness was called."""
    calls = []

    def fitness(x):
        calls.append(x)
        return total(x)

    examine(from_python({**BOX, "fitness": fitness, **problem}, seed=1, **settings))
    return calls


def total(x):
    return x.sum(axis=-1)


def test_check_evaluates_the_start_point_and_keeps_the_users_sign(capfd):
    calls = checked({"goal": "maximize", "aineq": [[2, -1]], "bineq": -1}, initial_population=[[1, 2], [3, 3]])
    assert [x.tolist() for x in calls] == [[1, 2]]
    text = capfd.readouterr().out
    assert all(part in text for part in ("2 x1 - x2 <= -1", "x1=1, x2=2 (given)", "fitness 3\n", "violated here by 1"))


def test_check_gives_a_vectorized_fitness_one_row():
    assert [x.shape for x in checked({}, vectorized=True)] == [(1, 2)]


@pytest.mark.parametrize("method", ["penalize", "absorb", "nearest"])
def test_check_keeps_the_promise_of_feasible_points(method):
    problem = {"nonlcon": lambda x: ([x[0] - 0.01], []), "aeq": [[1, 1]], "beq": 1}
    [x] = checked(problem, boundary_method=method, initial_population=[[4, 4]])
    assert x[0] <= 0.01 + 1e-6 and x.sum() == pytest.approx(1, abs=1e-6)


def test_check_exits_with_4_if_no_point_may_be_evaluated(capfd):
    config = from_python(
        {**BOX, "fitness": pytest.fail, "aineq": [1, 1], "bineq": -1}, boundary_method="absorb", seed=1
    )
    with pytest.raises(typer.Exit) as caught:
        examine(config)
    assert caught.value.exit_code == 4
    assert "No feasible point was found" in capfd.readouterr().err


def test_check_reports_a_failure_at_once_whatever_the_policy():
    calls = []
    with pytest.raises(UserCodeError, match=r"x = \[1.0, 2.0\]: ZeroDivisionError"):
        checked({"fitness": lambda x: calls.append(x) or 1 / 0}, on_error="skip", retries=3, initial_population=[1, 2])
    assert len(calls) == 1


def test_check_reports_no_number():
    with pytest.raises(UserCodeError, match="The fitness at this point is nan"):
        checked({"fitness": lambda x: math.nan})


def test_check_of_a_command_leaves_nothing_behind(tmp_path):
    write(tmp_path / "pso.yaml", "problem: {command: [sh, -c, 'touch made; echo $0', '{{x1}}'], lb: [0], ub: [5]}")
    done = pso("check", "pso.yaml", "--set", "initial_population=[2.5]", cwd=tmp_path, env={"TMPDIR": str(tmp_path)})
    assert "fitness 2.5\n" in done.stdout
    assert [path.name for path in tmp_path.iterdir()] == ["pso.yaml"]


@pytest.mark.parametrize("algorithm", ["classic", "tabu", "mmd"])
def test_the_planned_evaluations_are_close_above_a_runs(algorithm):
    settings = {"algorithm": algorithm, "generations": 3, "boundary_method": "resample", "seed": 1}
    spent = psocli.pso({**BOX, "fitness": total, "options": settings})[3]["funccount"]
    assert spent <= planned_evaluations(from_python(BOX, **settings).options) <= 1.1 * spent


@pytest.mark.parametrize(
    ("settings", "at_once", "expected"),
    [
        ({"max_evaluations": 3600}, 1, "3,600 evaluations take about 3.0 h"),
        ({"max_evaluations": 3600, "population_size": 4}, 9, "3,600 evaluations, 4 at a time, take about 45 min"),
        ({"max_evaluations": 3600, "time_limit": 60}, 1, "about 20 evaluations fit in 60 s"),
        ({"algorithm": "classic", "generations": 9, "vectorized": True}, 1, "in batches, take 30 s to 20 min"),
        ({}, 1, "every 1,000 evaluations take about 50 min"),
    ],
)
def test_cost_of_evaluations_that_take_three_seconds(settings, at_once, expected):
    assert expected in cost(from_python(BOX, **settings).options, 3.0, at_once)
