"""Every release must open and resume the run folders that earlier ones wrote."""

import json
import runpy
import shutil
import struct
from unittest import mock

import numpy as np
import pytest
from resume_support import Notices, records, resume
from support import ROOT, table

from psocli.cli.status import status
from psocli.objective.call import Objective
from psocli.store import checkpoint, upgrade
from psocli.store.codec import Encoder

FIXTURES = ROOT / "tests/fixtures"
FOLDERS = sorted(path.parent for path in FIXTURES.glob("format-*/*/run.json"))
PHASES = set(runpy.run_path(str(FIXTURES / "make_run_folders.py"))["RUNS"])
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


def version(folder):
    return int(folder.parent.name.removeprefix("format-"))


def journalled_ids(folder):
    layout, ids = "<8xQ4xI" if version(folder) == 1 else "<9xQ20xI", set()
    for body in records((folder / "journal.bin").read_bytes()):
        id, rows = struct.unpack_from(layout, body)
        ids |= set(range(id, id + rows) if id else ())
    return ids


def is_dropped(folder):
    """Whether it holds state of `auto` or `swarm` that this release does not read."""
    search = newest_document(folder)[0]["search"]
    ours = json.loads(json.loads((folder / "run.json").read_text())["settings"]["algorithm"]) in ("auto", "swarm")
    return ours and search.get("method", search.get("private"))["layout"] != checkpoint.LAYOUT


def copy_models(stored, target):
    """Returns what they define."""
    files = [shutil.copy(path, target) for path in stored.parent.glob("*.py")]
    return {name: value for file in files for name, value in runpy.run_path(file).items()}


def test_the_present_format_has_a_folder_for_each_phase():
    assert {folder.name for folder in FOLDERS if version(folder) == checkpoint.VERSION} == PHASES


@each_folder
def test_every_stored_key_comes_back_with_its_value(stored):
    document, arrays, _ = Encoder().encode(checkpoint.load(stored).state)
    again = leaves(json.loads(document), b"".join(arrays))
    document, arrays = newest_document(stored)
    upgrade.checkpoint(document, version(stored))
    expected = leaves(document, arrays)
    if document["search"]["method"]["layout"] != checkpoint.LAYOUT:
        expected = {path: leaf for path, leaf in expected.items() if ".method." not in path or ".tabu" in path}
    assert {path: again.get(path) for path in expected} == expected


@each_folder
def test_journalled_answers_are_not_paid_for_again(stored, tmp_path):
    folder = shutil.copytree(stored, tmp_path / stored.name)
    copy_models(stored, tmp_path)
    with mock.patch.object(Objective, "__call__", autospec=True, side_effect=Objective.__call__) as calls:
        funccount = resume(folder)["output"]["funccount"]
    paid = [call.args[1].id for call in calls.call_args_list if call.args[1].id]
    # The last digits of a model's points depend on the processor, so elsewhere their replay asks for others.
    astray = is_dropped(stored) or stored.name in ("surrogate", "regression", "gauss-newton")
    known = checkpoint.load(stored).state.counts.funccount if astray else max(journalled_ids(stored))
    free = set(range(paid[0], funccount + 1)) - set(paid)  # on another path, a journalled point may be met later
    assert paid[0] > known and paid == sorted(set(paid)) and len(free) <= max(journalled_ids(stored)) - known
    assert paid[0] <= max(journalled_ids(stored)) + 1


@pytest.mark.parametrize("replayable", [True, False], ids=["as it is", "with the state of auto in another layout"])
@each_folder
def test_a_stored_run_is_opened_and_resumed(stored, replayable, tmp_path, capfd, monkeypatch):
    folder = shutil.copytree(stored, tmp_path / stored.name)
    model = copy_models(stored, tmp_path)
    before = table(folder / "history.csv")
    assert before[-1]["phase"] == stored.name

    status(folder, as_json=True)
    seen = json.loads(capfd.readouterr().out)
    assert (seen["state"], seen["generation"]) == ("interrupted", len(before) - 1)
    assert (seen["funccount"], seen["fval"]) == (int(before[-1]["funccount"]), float(before[-1]["best"]))

    if not replayable:
        monkeypatch.setattr(checkpoint, "LAYOUT", checkpoint.LAYOUT + 1)
    budget = seen["funccount"] + 40
    result = resume(folder, f"max_evaluations={budget}", notices=(notices := Notices()))
    assert "the unfinished generation is lost" in notices.text if is_dropped(stored) else not notices.text
    assert table(folder / "history.csv")[: len(before)] == before
    earlier = table(stored / "evaluations.csv")[: seen["funccount"]]
    assert all(old.items() <= new.items() for old, new in zip(earlier, table(folder / "evaluations.csv"), strict=False))
    assert seen["funccount"] < result["output"]["funccount"] <= budget
    assert [int(row["id"]) for row in table(folder / "evaluations.csv")] == [
        number + 1 for number in range(result["output"]["funccount"])
    ]
    fitness = json.loads(json.loads((folder / "run.json").read_text())["settings"]["fitness"]).partition(":")[2]
    value = model[fitness](result["x"])
    assert result["fval"] == (np.square(value["residuals"]).sum() if "fit" in result["output"] else value)
    estimated = "noise" in result["output"]  # then it is not the least value that is reported
    assert estimated or result["fval"] <= seen["fval"] or float(before[-1]["maxconstraint"]) > 1e-6
