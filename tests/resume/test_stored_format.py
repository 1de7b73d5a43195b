"""Every release must open and resume the run folders that earlier ones wrote."""

import json
import runpy
import shutil
import struct
from unittest import mock

import numpy as np
import pytest
from resume_support import Notices, resume
from support import ROOT, table

from psocli.cli.status import status
from psocli.objective.call import Objective
from psocli.store import checkpoint, upgrade
from psocli.store.codec import Encoder

FIXTURES = ROOT / "tests/fixtures"
FOLDERS = sorted(path.parent for path in FIXTURES.glob("format-*/*/run.json"))
PHASES = {"swarm", "tabu", "bfgs", "slsqp", "coordinates", "cmaes", "crossover", "hops", "neighbours", "hybrid"}
each_folder = pytest.mark.parametrize("stored", FOLDERS, ids=lambda folder: f"{folder.parent.name}-{folder.name}")


def newest_document(folder):
    """Read by the table in docs/run-folder.md, and not by the package."""
    files = [path.read_bytes() for path in folder.glob("checkpoint-*.bin")]
    data = max(files, key=lambda data: struct.unpack_from("<Q", data, 20))
    length = struct.unpack_from("<Q", data, 28)[0]
    return json.loads(data[44 : 44 + length]), data[44 + length :]


def leaves(value, arrays, path=""):
    """Every value of a document by its path, with each array's bytes in place of its offset."""
    if isinstance(value, dict):
        return {key: leaf for name in value for key, leaf in leaves(value[name], arrays, f"{path}.{name}").items()}
    if isinstance(value, list) and len(value) == 3 and value[0] in ("<f8", "<c16", "<i8", "|b1"):
        dtype, shape, offset = value
        return {path: (dtype, shape, arrays[offset:][: np.dtype(dtype).itemsize * int(np.prod(shape))])}
    return {path: repr(float(value) if type(value) is int and abs(value) < 2**53 else value)}


def journalled_ids(folder):
    data, ids = (folder / "journal.bin").read_bytes(), set()
    while data:
        length, _, _, id, _, rows = struct.unpack_from("<IQQQII", data)
        ids, data = ids | set(range(id, id + rows) if id else ()), data[12 + length :]
    return ids


def test_the_present_format_has_a_folder_for_each_phase():
    assert {folder.name for folder in FOLDERS if folder.parent.name == f"format-{checkpoint.VERSION}"} == PHASES


@each_folder
def test_every_stored_key_comes_back_with_its_value(stored):
    document, arrays, _ = Encoder().encode(checkpoint.load(stored).state)
    again = leaves(json.loads(document), b"".join(array.tobytes() for array in arrays))
    document, arrays = newest_document(stored)
    upgrade.checkpoint(document, int(stored.parent.name.removeprefix("format-")))
    expected = leaves(document, arrays)
    assert {path: again.get(path) for path in expected} == expected


@each_folder
def test_journalled_answers_are_not_paid_for_again(stored, tmp_path):
    folder = shutil.copytree(stored, tmp_path / stored.name)
    shutil.copy(stored.parent / "model.py", tmp_path)
    with mock.patch.object(Objective, "__call__", autospec=True, side_effect=Objective.__call__) as calls:
        funccount = resume(folder)["output"]["funccount"]
    paid = [call.args[1].id for call in calls.call_args_list if call.args[1].id]
    assert paid == list(range(max(journalled_ids(stored)) + 1, funccount + 1))


@pytest.mark.parametrize("replayable", [True, False], ids=["as it is", "as if the replay took another path"])
@each_folder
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
