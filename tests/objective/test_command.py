import json
import math
import sys
import tempfile
import tracemalloc
from contextlib import closing

import numpy as np
import pytest
from rig import run
from support import ROOT, table, write

import psocli
from psocli.backends.factory import open_backend
from psocli.config.load import load
from psocli.config.source import Source
from psocli.objective.jobs import Job
from psocli.objective.program import parse_result
from psocli.objective.returns import BadReturn
from psocli.session.user_code import UserCode

UNIT = {"variables": {"a": {"min": 0, "max": 1}}}


def shell(script, *arguments):
    return ["sh", "-c", script, "sh", *arguments]


def evaluate(folder, problem, x=(0.5,)):
    """One evaluation in this process, in folder/000001."""
    config = load(Source({"problem": UNIT | {"config_dir": folder} | problem}))
    objective = UserCode(config).objective
    objective.program = objective.program._replace(root=folder)
    return objective(Job(1, "fitness", np.array([x], float), 0))


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("1.5D+02", 150),
        (" -.25d-1\r", -0.025),
        ("0.1000-119", 1e-120),
        ("-Infinity", -math.inf),
        ('{"f": 1.5D+02, "c": [-1.0d0]}', {"f": 150, "c": [-1]}),
    ],
)
def test_results_as_programs_write_them(text, value):
    assert parse_result(text, "It") == value


@pytest.mark.parametrize("text", ["", "********", "1,5", "12-100", "f = 3", "1 2", '{"f": 1'])
def test_anything_else_is_no_result(text):
    with pytest.raises(BadReturn, match="must be a number or JSON"):
        parse_result(text, "It")


def test_values_pass_whole_and_exactly(tmp_path):
    awkward = "two words; $(echo x) 'q' {{a}} *"
    problem = {
        "command": shell('printf "%s\\n" "$@"; echo 1; echo', "{{a}}", "--m={{ m }}", "{{n}}", "{{evaluation_id}}"),
        "variables": {**UNIT["variables"], "m": {"choices": [awkward, "b"]}, "n": {"min": 0, "max": 9, "type": "int"}},
        "args": {"mesh": [1, 2]},
    }
    assert evaluate(tmp_path, problem, (0.1 + 0.2, 0, 7)).values.f == [1]
    printed = (tmp_path / "000001/stdout.txt").read_text().splitlines()
    assert printed[:4] == ["0.30000000000000004", f"--m={awkward}", "7", "1"]
    params = json.loads((tmp_path / "000001/params.json").read_text())
    assert params == {"a": 0.1 + 0.2, "m": awkward, "n": 7, "mesh": [1, 2]}


def test_templates_keep_all_but_their_placeholders(tmp_path):
    write(tmp_path / "decks/run.sh", "#!/bin/sh\necho {{a}} > out.txt\n").chmod(0o755)
    write(tmp_path / "system/inner/dict", "load {{load}}; table {{1, 2}};")
    (tmp_path / "latin.inp").write_bytes(b"\xb5m {{a}}\r\n")
    (tmp_path / "mesh.bin").write_bytes(b"\0{{a}}")
    templates = ["decks/run.sh", "system", "latin.inp", "mesh.bin"]
    problem = {"command": ["./run.sh"], "templates": templates, "result_file": "out.txt", "args": {"load": 3}}
    assert evaluate(tmp_path, problem).values.f == [0.5]
    assert (tmp_path / "000001/system/inner/dict").read_text() == "load 3; table {{1, 2}};"
    assert (tmp_path / "000001/latin.inp").read_bytes() == b"\xb5m 0.5\r\n"
    assert (tmp_path / "000001/mesh.bin").read_bytes() == b"\0{{a}}"


def test_the_result_of_an_earlier_try_is_not_read(tmp_path):
    write(tmp_path / "000001/out.txt", "1")
    assert "left no readable out.txt" in evaluate(tmp_path, {"command": ["true"], "result_file": "out.txt"}).error


def test_huge_output_stays_out_of_memory(tmp_path):
    problem = {"command": shell("head -c 100000000 /dev/zero; echo; echo 4")}
    tracemalloc.start()
    outcome = evaluate(tmp_path, problem)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    (tmp_path / "000001/stdout.txt").unlink()
    assert outcome.values.f == [4]
    assert peak < 30e6


@pytest.mark.parametrize(
    ("problem", "message"),
    [
        ({"command": ["echo", "{{aa}}"]}, r"command\[1\].*\{\{aa\}\} is not a variable.*Did you mean a\?"),
        ({"command": ["true"], "templates": ["deck.inp"]}, r"line 2 of deck.inp, \{\{b\}\}"),
        ({"command": ["true"], "templates": ["absent.inp"]}, "cannot read .*absent.inp"),
        ({"command": ["true"], "templates": ["plain", "./plain"]}, "would overwrite another plain"),
        ({"command": ["./absent"]}, "no such program"),
        ({"command": ["./plain"]}, "not executable"),
        ({"command": ["echo {{a}}"]}, "not passed to a shell"),
        ({"command": ["true"], "result_file": "{{config_dir}}/out"}, "evaluation's own folder"),
        ({"command": ["true"], "args": {"a": 1}}, "also the name of a variable"),
    ],
)
def test_slips_are_refused_before_anything_is_written(tmp_path, problem, message):
    write(tmp_path / "deck.inp", "{{a}}\n{{b}}")
    write(tmp_path / "plain", "text")
    with pytest.raises(psocli.ConfigError, match=message):
        run(UNIT | problem | {"config_dir": tmp_path}, out=tmp_path / "run")
    assert not (tmp_path / "run").exists()


def test_a_failure_shows_its_status_last_words_and_folder(tmp_path):
    with pytest.raises(psocli.UserCodeError) as caught:
        run(UNIT | {"command": shell("seq 1000 >&2; exit 12")}, out=tmp_path)
    message = str(caught.value)
    assert "exit status 12" in message
    assert "  999\n  1000\n" in message
    assert "  900\n" not in message
    assert str(tmp_path / "evaluations/000001") in message
    assert (tmp_path / "evaluations/000001/params.json").exists()


def test_a_script_named_from_the_config_folder_gets_a_hint(tmp_path):
    write(tmp_path / "sim.sh", "echo 1")
    assert "write {{config_dir}}/sim.sh" in evaluate(tmp_path, {"command": ["sh", "sim.sh"]}).error


@pytest.mark.parametrize("keep", [False, True])
def test_the_best_and_the_failed_folders_stay(tmp_path, keep):
    command = shell("test $2 != 3 && echo $1", "{{a}}", "{{evaluation_id}}")
    problem = UNIT | {"command": command, "nonlcon": lambda x: ([0.3 - x["a"]], [])}
    x, fval, _, _ = run(problem, on_error="skip", workers=2, keep_folders=keep, out=tmp_path)
    assert 0.3 <= fval == x["a"]
    best = next(int(row["id"]) for row in table(tmp_path / "evaluations.csv") if row["f"] == repr(fval))
    kept = {int(folder.name) for folder in (tmp_path / "evaluations").iterdir()}
    assert kept == (set(range(1, 13)) if keep else {3, best})


def test_without_a_run_folder_nothing_is_left(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    config = load(Source({"problem": UNIT | {"command": ["echo", "{{a}}"]}}))
    with closing(open_backend(config, UserCode(config).objective, None)) as backend:
        [(_, outcome)] = backend.run(iter([Job(1, "fitness", np.array([[0.25]]), 0)]))
    assert (outcome.values.f, list(tmp_path.iterdir())) == ([0.25], [])


def test_an_edited_template_is_noticed_on_resume(tmp_path):
    problem = UNIT | {"command": ["cat", "deck"], "templates": [write(tmp_path / "deck", "{{a}}")]}
    run(problem, out=tmp_path / "run", generations=0)
    write(tmp_path / "deck", "-{{a}}")
    with pytest.raises(psocli.ConfigError, match="deck was edited"):
        run(problem, out=tmp_path / "run", resume=True)


def test_the_beam_example_gives_the_textbook_values(tmp_path):
    problem = Source.read(ROOT / "configs/beam.yaml").data["problem"] | {"config_dir": ROOT / "configs"}
    problem["command"][0] = sys.executable
    outcome = evaluate(tmp_path, problem, (0.02, 0.1, 0))  # steel: I = 1.667e-6, so 90 MPa and 6.429 mm
    assert outcome.values.f == pytest.approx([23.55])
    assert outcome.values.c[0] == pytest.approx([90 / 235 - 1, 0.6429 - 1, 0], abs=1e-4)
