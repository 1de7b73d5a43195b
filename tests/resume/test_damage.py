"""The files of a run folder: as documented, damaged, or from the future."""

import json
import struct
from contextlib import suppress

import numpy as np
import pytest
from folder_support import OPTIONS, counted, shown
from hypothesis import given, settings
from hypothesis import strategies as st
from resume_support import (
    Counted,
    Notices,
    bumpy,
    contents,
    outcome,
    problem,
    records,
    restore,
    run,
)
from xxhash import xxh3_64_intdigest

from psocli import PsoError
from psocli.cli.status import status
from psocli.runner.stopping import Stop
from psocli.store.state import STOPS

SLOTS = ("checkpoint-a.bin", "checkpoint-b.bin")
CHECKPOINTS = (*SLOTS, "checkpoint-synced.bin")
MUTATING = settings(derandomize=True, database=None, deadline=None, max_examples=40)


def newest(files):
    return max(SLOTS, key=lambda name: struct.unpack_from("<Q", files[name], 20))


def unpacked(data):
    """By docs/run-folder.md, and not by the code under test."""
    _, _, _, sequence, length, _ = struct.unpack_from("<8sIQQQQ", data)
    return sequence, json.loads(data[44 : 44 + length]), data[44 + length :]


def packed(sequence, document, arrays, version=2):
    text = json.dumps(document).encode()
    body = struct.pack("<QQQ", sequence, len(text), len(arrays)) + text + arrays
    return struct.pack("<8sIQ", b"PSOCKPT\n", version, xxh3_64_intdigest(body, version)) + body


def test_the_checkpoint_is_laid_out_as_documented(sample, capfd):
    files, _, folder = sample
    _, document, arrays = unpacked(files[newest(files)])
    seen = shown(capfd, restore(files, folder), swarm=True)
    assert (seen["state"], seen["generation"], seen["funccount"]) == ("interrupted", 2, counted(sample[1]))
    for name in ("positions", "velocities", "personal_bests"):
        kind, shape, offset = document["search"]["swarm"][name]
        assert np.frombuffer(arrays, kind, 6, offset).reshape(shape).tolist() == seen[name]
    assert seen["fval"] == bumpy(np.array(seen["x"])) == document["counts"]["best"]["rank"][1]
    assert {stop.name for stop in Stop} == set(STOPS)


def test_status_counts_the_evaluations_in_the_journal(sample, capfd):
    status(restore(sample[0], sample[2]))
    assert "Saved since that generation: 2 evaluations" in capfd.readouterr().out


@pytest.mark.parametrize("damage", [lambda data: data[:200], lambda data: b"", lambda data: data[:-1] + b"!"])
def test_a_damaged_newest_checkpoint_falls_back_and_says_so(damage, sample):
    files, expected, folder = sample
    restore(files | {newest(files): damage(files[newest(files)])}, folder)
    run(folder, problem(fitness := Counted()), notices=(notices := Notices()), **OPTIONS)
    assert f"Damaged checkpoint: {newest(files)}. Falling back" in notices.text
    assert outcome(folder) == expected
    assert len(fitness.points) == expected[0]["output"]["funccount"] - counted(expected) - 2


def test_no_readable_checkpoint_is_an_error_that_touches_nothing(sample):
    files = sample[0] | dict.fromkeys(CHECKPOINTS, b"garbage")
    with pytest.raises(PsoError, match="no readable checkpoint") as caught:
        run(folder := restore(files, sample[2]), problem(), **OPTIONS)
    assert caught.value.exit_code == 1
    assert contents(folder) == files


@MUTATING
@given(
    st.sampled_from([*CHECKPOINTS, "journal.bin", "archive.bin"]),
    st.integers(0, 1999),
    st.binary(max_size=9),
    st.booleans(),
)
def test_damage_to_any_one_binary_file_changes_nothing(sample, name, place, junk, cut):
    files, expected, folder = sample
    data, place = files[name], place % (len(files[name]) + 1)
    restore(files | {name: data[:place] + junk + (b"" if cut else data[place + len(junk) :])}, folder)
    run(folder, problem(), **OPTIONS)
    assert outcome(folder) == expected


def places(value, path=()):
    yield path
    # Only the method knows which shapes the arrays of its private part may have.
    if isinstance(value, dict) or (isinstance(value, list) and "method" not in path):
        for key in value if isinstance(value, dict) else range(len(value)):
            yield from places(value[key], (*path, key))


JUNK = st.sampled_from([None, -1, 0, 3, 10**30, 0.5, float("nan"), True, "", "\0", "<i8", [], [[]], {}, {"a": 1}, ...])


def mutated(document, data):
    """With one part replaced by junk, or taken out."""
    root = {"": document}
    *path, last = data.draw(st.sampled_from(list(places(document, ("",)))))
    holder = root
    for key in path:
        holder = holder[key]
    holder[last] = data.draw(JUNK)
    if holder[last] is ...:
        del holder[last]
    return root.get("")


def look_and_resume(folder):
    """Either may refuse with an error of ours; any other exception would be a traceback."""
    with suppress(PsoError):
        status(folder, swarm=True)
    with suppress(PsoError):
        assert run(folder, problem(), **OPTIONS)["output"]["message"]


@settings(MUTATING, max_examples=80)
@given(st.data())
def test_a_checkpoint_with_nonsense_under_a_right_checksum_gives_no_traceback(sample, data):
    files, _, folder = sample
    sequence, document, arrays = unpacked(files[newest(files)])
    look_and_resume(
        restore(files | dict.fromkeys(CHECKPOINTS, packed(sequence, mutated(document, data), arrays)), folder)
    )


@MUTATING
@given(st.data())
def test_a_mutated_run_json_gives_no_traceback(sample, data):
    files, _, folder = sample
    text = json.dumps(mutated(json.loads(files["run.json"]), data)).encode()
    look_and_resume(restore(files | {"run.json": text[: data.draw(st.sampled_from([None, None, None, 40]))]}, folder))


@MUTATING
@given(st.sampled_from(["journal.bin", "archive.bin"]), st.integers(0, 99), st.integers(0, 999), st.integers(0, 255))
def test_a_record_with_nonsense_under_a_right_checksum_gives_no_traceback(sample, name, record, place, byte):
    files, _, folder = sample
    bodies = [bytearray(body) for body in records(files[name])]
    body = bodies[record % len(bodies)]
    body[place % min(len(body), 64)] = byte
    data = b"".join(struct.pack("<IQ", len(body), xxh3_64_intdigest(body, 2)) + body for body in bodies)
    look_and_resume(restore(files | {name: data}, folder))


@pytest.mark.parametrize("where", ["run.json", "checkpoint"])
def test_a_newer_format_is_refused(where, sample):
    files, _, folder = sample
    if where == "run.json":
        files = files | {where: json.dumps(json.loads(files[where]) | {"format": 3}).encode()}
    else:
        files = files | {newest(files): packed(*unpacked(files[newest(files)]), version=3)}
    for command in (status, lambda folder: run(folder, problem(), **OPTIONS)):
        with pytest.raises(PsoError, match=r"newer pso, in format version 3.*Upgrade"):
            command(restore(files, folder))
        assert contents(folder) == files


def test_a_run_goes_on_from_the_core_when_the_private_part_is_of_another_layout(sample):
    files, expected, folder = sample
    sequence, document, arrays = unpacked(files[newest(files)])
    document["search"]["method"] = {"layout": 999, "tabu": "unknown"}
    document["a field of a later release"] = 1
    restore(files | {newest(files): packed(sequence, document, arrays)}, folder)
    assert run(folder, problem(), notices=(notices := Notices()), **OPTIONS)["output"]["generations"] == 4
    assert outcome(folder)[1][:3] == expected[1][:3] and "Damaged" not in notices.text


def test_tables_that_were_edited_or_deleted_are_rebuilt(sample):
    files, expected, folder = sample
    restore(files | {"history.csv": files["history.csv"].replace(b"\n", b"\r\n")}, folder)
    (folder / "evaluations.csv").unlink()
    run(folder, problem(), notices=(notices := Notices()), **OPTIONS)
    assert outcome(folder) == expected
    assert "history.csv was changed" in notices.text and "evaluations.csv was changed" in notices.text
