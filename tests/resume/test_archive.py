"""The archive: what the engine sees after a resume, power cuts, edited tables, and the upgrade from format 1."""

import fcntl
import json
import math
import os
import random
import shutil
from unittest import mock

import pytest
from resume_support import (
    Counted,
    Killed,
    Notices,
    bumpy,
    contents,
    cut,
    dying,
    kills,
    outcome,
    problem,
    restore,
    resume,
    run,
    some,
)
from rig import wait_for
from support import ROOT, pso, pso_json, table, write

from psocli.cli.status import status
from psocli.evaluation.gateway import Gateway
from psocli.runner import preview
from psocli.store import latest, recorder
from psocli.store.folder import find
from psocli.views.report.sections import report_page

FEW = {"algorithm": "classic", "population_size": 5, "generations": 5, "boundary_method": "resample"}
LONG_STEP = FEW | {"generations": 2, "hybrid_fcn": "nelder-mead", "max_evaluations": 120}
GRID = {"variables": {name: {"min": -9, "max": 9, "type": "int"} for name in "ab"}}
RELEASED = ROOT / "tests/fixtures/released"


def rich(x):
    a, b = x.values() if isinstance(x, dict) else x.T
    return {"f": bumpy(x), "c": [a - 1.5] if not hasattr(a, "__len__") else a - 1.5, "sum": a + b}


def holed(x):
    return math.nan if x[0] < -1 else 1e10 if x[1] < -1 else rich(x)


CONSTRAINED = {"constraints": {"sum": {"max": 1}}, "aineq": [[1, -1]], "bineq": [1]}


@pytest.mark.parametrize(
    ("fitness", "more", "options"),
    [
        (holed, CONSTRAINED | {"nonlcon": lambda x: ([x @ x - 3], [])}, {"save_evaluations": False}),
        (rich, CONSTRAINED, {"vectorized": True, "reuse": "first"}),
        (rich, GRID, {}),
    ],
    ids=["failures", "vectorized with reuse", "discrete"],
)
def test_the_engine_sees_the_same_archive_after_a_kill(fitness, more, options, tmp_path):
    settings, folder, seen, call = (
        problem(fitness, config_dir=str(tmp_path), **more),
        tmp_path / "run",
        [],
        Gateway.__call__,
    )
    run(tmp_path / "first", settings, max_evaluations=15, seed=5, vectorized="reuse" in options)

    def watched(gateway, positions, *rest, **keywords):
        arrays = [
            (array.shape, array.tobytes()) for array in vars(gateway.archive.scores()).values() if array is not None
        ]
        seen.append((positions.tobytes(), gateway.archive.reused, arrays))
        return call(gateway, positions, *rest, **keywords)

    with mock.patch.object(Gateway, "__call__", watched):
        with kills(folder, share=0.3) as moments:
            run(folder, settings, max_evaluations=60, **options)
        whole, expected = seen[:], outcome(folder)
        assert whole[-1][1] == 15 * ("reuse" in options) and whole[-1][2][1][0][0] > 20
        for files, _ in some(moments, 7):
            seen.clear()
            run(restore(files, folder), settings, max_evaluations=60, **options)
            assert seen == whole[len(whole) - len(seen) :] and outcome(folder) == expected


@pytest.mark.parametrize("name", ["journal.bin", "archive.bin"])
@pytest.mark.parametrize("sync_seconds", [0, 3600])
@pytest.mark.parametrize(("more", "options"), [({}, LONG_STEP), (GRID, {"max_evaluations": 120})], ids=["step", "grid"])
def test_a_file_that_lost_its_end_changes_nothing(name, sync_seconds, more, options, tmp_path, monkeypatch):
    monkeypatch.setattr(recorder, "SYNC_SECONDS", sync_seconds)
    run(tmp_path / "whole", problem(**more), **options)
    with pytest.raises(Killed):
        run(folder := tmp_path / "run", problem(dying(bumpy, 70), **more), **options)
    (folder / name).write_bytes(cut((folder / name).read_bytes(), 40))
    run(folder, problem(**more), notices=(notices := Notices()), **options)
    assert outcome(folder) == outcome(tmp_path / "whole") and f"The end of {name} is missing" in notices.text


@pytest.mark.parametrize(
    ("more", "options"), [({}, LONG_STEP), (GRID, {"max_evaluations": 50}), ({}, {"max_evaluations": 60})], ids=str
)
def test_files_from_different_moments_give_the_same_run(more, options, tmp_path):
    folder, chance = tmp_path / "run", random.Random(1)
    with kills(folder, share=0.2) as moments:
        run(folder, problem(rich, **more), **options)
    expected, moments = outcome(folder), [files for files, _ in moments if "history.csv" in files][:-3]
    for _ in range(8):
        end = chance.randrange(len(moments))
        files = {name: moments[chance.choice([end, chance.randint(0, end)])].get(name, b"") for name in moments[end]}
        run(restore(files, folder), problem(rich, **more), **options)
        assert outcome(folder) == expected


def renamed(path):
    path.with_name("new").write_text(path.read_text().replace(",", ";"))
    path.with_name("new").replace(path)


@pytest.mark.parametrize("name", ["evaluations.csv", "history.csv"])
@pytest.mark.parametrize("edit", [renamed, lambda path: path.write_text("id\n"), os.unlink], ids=range(3))
def test_a_table_that_is_saved_during_or_after_the_run_ends_whole(name, edit, tmp_path):
    def spreadsheet(options, state, flag):
        if state.generation == 2:
            edit(state.run_dir / name)

    run(tmp_path / "whole", problem(rich), **FEW)
    for _ in range(2):
        run(tmp_path / "run", problem(rich), output_fcns=[spreadsheet], notices=(notices := Notices()), **FEW)
        assert outcome(tmp_path / "run") == outcome(tmp_path / "whole") and f"{name} was changed" in notices.text
        edit(tmp_path / "run" / name)


def test_the_evaluations_of_a_slow_generation_show_as_they_finish(tmp_path, monkeypatch, capfd):
    monkeypatch.setattr(preview, "SECONDS", 0.01)
    fitness, folder, looks = Counted(rich), tmp_path / "run", []

    def slow(x):
        if len(fitness.points) == 3 and len(looks) < 2:
            wait_for((folder / latest.NAME).exists)
            wait_for(lambda: len(table(folder / "evaluations.csv")) == 3)
            wait_for(lambda: json.loads((folder / latest.NAME).read_text())["latest"]["funccount"] == 3)
            status(folder, as_json=True)
            looks.append(json.loads(capfd.readouterr().out))
            if len(looks) == 1:
                raise Killed
        return fitness(x)

    with pytest.raises(Killed):
        run(folder, problem(slow), **FEW)
    run(folder, problem(slow), notices=(notices := Notices()), **FEW)
    run(tmp_path / "whole", problem(rich), **FEW)
    assert outcome(folder) == outcome(tmp_path / "whole") and "was changed" not in notices.text
    best = min(float(row["f"]) for row in outcome(folder)[2][:3] if float(row["maxconstraint"]) == 0)
    assert [(look["funccount"], look["fval"]) for look in looks] == [(3, best)] * 2


def test_a_file_system_that_answers_524_has_no_locks(tmp_path, monkeypatch):
    monkeypatch.setattr(fcntl, "flock", mock.Mock(side_effect=OSError(524, "Unknown error 524")))
    assert run(tmp_path, problem(), **FEW)["output"]["funccount"] == 30


def test_the_resume_command_of_a_folder_named_like_a_flag_works(tmp_path):
    write(tmp_path / "m.py", "def f(x): raise ValueError")
    write(tmp_path / "pso.yaml", "problem: {fitness: 'm.py:f', nvars: 1, lb: 0, ub: 1}")
    assert "pso resume ./-x" in pso("run", "pso.yaml", "--out=-x", cwd=tmp_path, code=3).stderr


def released(name, tmp_path):
    return shutil.copytree(RELEASED, tmp_path / "old") / name, json.loads((RELEASED / "answers.json").read_text())


def answer(result):
    return [result["x"], result["fval"], result["output"]["funccount"]]


@pytest.mark.parametrize("name", ["tabu", "hybrid"])
def test_the_papers_methods_come_to_the_answer_of_the_first_release(name, tmp_path):
    home = shutil.copytree(ROOT / "tests/fixtures/format-1", tmp_path / "old")
    x, fval, funccount = json.loads((RELEASED / "answers.json").read_text())[name]
    result = resume(home / name)
    assert (result["x"], result["fval"]) == (pytest.approx(x, rel=1e-6), pytest.approx(fval, rel=1e-3))
    assert result["output"]["funccount"] == funccount or name == "hybrid"  # SLSQP differs between SciPy's releases


def test_a_finished_run_of_format_1_is_shown_and_its_upgrade_survives_a_kill(tmp_path, capfd):
    folder, answers = released("finished", tmp_path)
    before, rows = contents(folder), table(folder / "evaluations.csv")
    status(folder)
    assert "finished" in capfd.readouterr().out and "Best value" in report_page(find(folder))
    assert contents(folder) == before and answer(resume(folder)) == answers["finished"]
    with kills(folder) as moments:
        assert answer(resume(folder, "generations=6")) == answers["extended"]
    expected = outcome(folder)
    assert all(old.items() <= new.items() for old, new in zip(rows, expected[2], strict=False))
    for files, _ in moments[:40]:
        resume(restore(files, folder), "generations=6")
        assert outcome(folder) == expected


def test_rows_that_a_table_of_format_1_has_lost_are_reported(tmp_path):
    folder, answers = released("finished", tmp_path)
    lines = (folder / "evaluations.csv").read_text().replace(",", ";").splitlines(keepends=True)
    (folder / "evaluations.csv").write_text("".join(lines[:-3]))
    assert answer(resume(folder, "generations=6", notices=(notices := Notices()))) == answers["extended"]
    assert "evaluations.csv lacks 3 of its rows" in notices.text
    assert len(table(folder / "evaluations.csv")) == answers["extended"][2] - 3


def test_a_comparison_of_format_1_is_extended(tmp_path):
    folder, answers = released("comparison", tmp_path)
    rows = pso_json("resume", folder, "--set", "generations=3", "--quiet")
    assert [row["best"] for row in rows] == answers["comparison"]
