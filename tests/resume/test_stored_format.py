"""Every release must open and resume the run folders that earlier ones wrote."""

import json
import runpy
import shutil

import pytest
from resume_support import Notices, resume
from support import ROOT, table

from psocli.cli.status import status
from psocli.store import checkpoint

FIXTURES = ROOT / "tests/fixtures"
FOLDERS = sorted(path.parent for path in FIXTURES.glob("format-*/*/run.json"))
PHASES = {"swarm", "tabu", "bfgs", "slsqp", "coordinates", "cmaes", "crossover", "neighbours", "hybrid"}


def test_the_present_format_has_a_folder_for_each_phase():
    assert {folder.name for folder in FOLDERS if folder.parent.name == f"format-{checkpoint.VERSION}"} == PHASES


@pytest.mark.parametrize("replayable", [True, False], ids=["as it is", "as if the replay took another path"])
@pytest.mark.parametrize("stored", FOLDERS, ids=lambda folder: f"{folder.parent.name}-{folder.name}")
def test_a_stored_run_is_opened_and_resumed(stored, replayable, tmp_path, capfd):
    folder = shutil.copytree(stored, tmp_path / stored.name)
    model = runpy.run_path(shutil.copy(stored.parent / "model.py", tmp_path))
    before = table(folder / "history.csv")
    assert before[-1]["phase"] == stored.name

    status(folder, as_json=True)
    seen = json.loads(capfd.readouterr().out)
    assert (seen["state"], seen["generation"]) == ("interrupted", len(before) - 1)
    assert (seen["funccount"], seen["fval"]) == (int(before[-1]["funccount"]), float(before[-1]["best"]))

    if not replayable:
        (folder / "journal.bin").unlink()
    budget = seen["funccount"] + 40
    result = resume(folder, f"max_evaluations={budget}", notices=(notices := Notices()))
    assert not notices.text
    assert table(folder / "history.csv")[: len(before)] == before
    assert seen["funccount"] < result["output"]["funccount"] <= budget
    assert [int(row["id"]) for row in table(folder / "evaluations.csv")] == [
        number + 1 for number in range(result["output"]["funccount"])
    ]
    fitness = json.loads(json.loads((folder / "run.json").read_text())["settings"]["fitness"]).partition(":")[2]
    assert result["fval"] == model[fitness](result["x"])
    assert result["fval"] <= seen["fval"] or float(before[-1]["maxconstraint"]) > 1e-6
