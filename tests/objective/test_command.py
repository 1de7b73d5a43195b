import json
import math
import sys
import tempfile
import tracemalloc
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from rig import UNIT, evaluate, run, shell
from support import ROOT, table, write

import psocli
from psocli.backends.factory import open_backend
from psocli.config.load import load
from psocli.config.source import Source
from psocli.objective.jobs import Job
from psocli.objective.program import parse_result
from psocli.objective.returns import BadReturn
from psocli.session.user_code import UserCode


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("1.5D+02", 150),
        (" -.25d-1\r", -0.025),
        ("0.1000-119", 1e-120),
        ("-Infinity", -math.inf),
        ('{"f": 1.5D+02, "c": [-1.0d0]}', {"f": 150, "c": [-1]}),
        (
            '{"f": .500, "c": [5., -.25, +2, 007, 1.0-100], "mesh": "3d2 .5"}',
            {"f": 0.5, "c": [5, -0.25, 2, 7, 1e-100], "mesh": "3d2 .5"},
        ),
        ('{\n  "f": -inf,\n  "ok": true\n}', {"f": -math.inf, "ok": True}),
    ],
)
def test_results_as_programs_write_them(text, value):
    assert parse_result(text, "It") == value


@pytest.mark.parametrize("text", ["", "12-100", "f = 3", "1 2", '{"f": 1'])
def test_anything_else_is_no_result(text):
    with pytest.raises(BadReturn, match="must be a number or JSON"):
        parse_result(text, "It")


@pytest.mark.parametrize("text", ["nan", '{"f": nan}', '{"f": -NaN}', "-1.#IND00"])
def test_nan_as_programs_write_it(text):
    result = parse_result(text, "It")
    assert math.isnan(result["f"] if isinstance(result, dict) else result)


@pytest.mark.parametrize("form", ["{}", '{{"f": {}}}', '{{"f": {}, "c": [1,2]}}'])
@pytest.mark.parametrize(("text", "cause"), [("1,5", "decimal comma"), ("********", "overflows its field")])
def test_a_refusal_names_its_cause(form, text, cause):
    with pytest.raises(BadReturn, match=cause):
        parse_result(form.format(text), "It")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("in_file", [False, True])
def test_json_over_several_lines_in_any_encoding(tmp_path, encoding, in_file):
    log = "" if in_file else 'step 1 in \u00b5s\r\n{"f": 9}\r\n'
    (tmp_path / "result").write_bytes(
        (log + '{\r\n "f": 2.5,\r\n "parts": [\r\n  {"a": 1}\r\n ]\r\n}\r\n').encode(encoding)
    )
    problem = {
        "command": shell('cp "$1" out; cat out', "{{config_dir}}/result"),
        "result_file": "out" if in_file else None,
    }
    assert evaluate(tmp_path, problem).values.f == [2.5]


def test_commands_run_in_turn_in_one_folder_with_their_environment(tmp_path, monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "1")
    build = shell("printf '#!/bin/sh\\necho $GAP$OPENBLAS_NUM_THREADS' > made; chmod +x made; echo building")
    problem = {"command": [build, ["./made"]], "env": {"GAP": "{{a*3:.1f}}", "OMP_NUM_THREADS": 4}}
    assert evaluate(tmp_path, problem).values.f == [1.54]
    assert (tmp_path / "000001/stdout.txt").read_text() == "building\n1.54\n"
    assert "false ended" in evaluate(tmp_path, {"command": [["false"], ["touch", "late"]]}).error
    assert not (tmp_path / "000001/late").exists()


def test_a_function_reads_the_files_after_the_program(tmp_path):
    def read(x, folder, gain):
        return {"area": gain * float((folder / "out").read_text()) + x["a"]}

    problem = UNIT | {
        "command": shell("echo $1 > out; echo peak 7", "{{a}}"),
        "fitness": read,
        "outputs": {"peak": {"after": "peak"}, "total": {"formula": "area + peak"}},
        "minimize": "total",
        "args": {"gain": 10},
    }
    x, fval, _, _ = run(problem, workers=2)
    assert fval == pytest.approx(11 * x["a"] + 7)


@pytest.mark.parametrize(
    ("problem", "message"),
    [
        ({"result_file": "case/out"}, "did not write case/out"),
        ({"outputs": {"f": {"file": "case/out", "after": "f"}}}, "f was not found. The command left no readable"),
    ],
)
def test_an_old_result_among_the_templates_is_never_read(tmp_path, problem, message):
    old = write(tmp_path / "case/out", "5" if "result_file" in problem else "f 5")
    problem = problem | {"templates": ["case"]}
    assert message in evaluate(tmp_path, problem | {"command": ["true"]}).error
    assert evaluate(tmp_path, problem | {"command": ["cp", str(old), "case/out"]}).values.f == [5]


def test_the_reason_has_the_programs_own_error_line(tmp_path):
    log = "echo 'error = 1.0e-3'; echo '0 errors'; echo ' *ERROR reading *SOLID SECTION'; echo ' *ERROR in gen3d'"
    reason = evaluate(tmp_path, {"command": shell(f"{log}; exit 201")}).error.splitlines()[0]
    assert reason == "sh ended with exit status 201: *ERROR reading *SOLID SECTION"


def test_a_full_disk_stops_the_run_and_the_point_is_tried_again(tmp_path):
    script = f"if [ $2 = 3 ] && rm {write(tmp_path / 'full', '')}; then echo 'No space left on device' >&2; exit 1; fi"
    problem = UNIT | {"command": shell(f"{script}; echo $1", "{{a}}", "{{evaluation_id}}")}
    with pytest.raises(psocli.PsoError, match="The disk is full"):
        run(problem, on_error="skip", out=tmp_path / "run")
    output = run(problem, on_error="skip", out=tmp_path / "run", resume=True)[3]
    assert (output["funccount"], output["failures"]) == (12, 0)


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs /dev/full")
def test_a_result_written_to_a_full_disk_is_not_trusted(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "TemporaryFile", lambda dir: Path("/dev/full").open("wb"))  # noqa: SIM115
    assert evaluate(tmp_path, {"command": ["echo", "1.5"]}).disk_full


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
        ({"command": ["true"], "templates": ["{{config_dir:d}}/plain"]}, "cannot read"),
        ({"command": ["true"], "result_file": "{{config_dir:d}}"}, "cannot write .* in that format"),
        ({"command": ["./absent"]}, "no such program"),
        ({"command": ["./plain"]}, "not executable"),
        ({"command": ["echo {{a}}"]}, "not passed to a shell"),
        ({"command": "ccx truss && echo 1"}, r"\[\[ccx, truss\], \[echo, 1\]\]"),
        ({"command": "sim < in > out"}, r'\[sh, -c, "sim < in > out"\]'),
        ({"command": [["true"], ["absent-program"]]}, r"command\[1\]\[0\].*no such program"),
        ({"command": ["true"], "env": {"A": "{{b}}"}}, r"env.A.*is not a variable"),
        ({"command": ["true"], "fitness": lambda x: 1}, r"f\(x, folder"),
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
