"""Run folders that are damaged, moved, read-only, foreign or from the future."""

import errno
import json
import os
import re
import shutil
import struct
import sys
import tracemalloc
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from resume_support import (
    Counted,
    Killed,
    Notices,
    bumpy,
    contents,
    dying,
    outcome,
    problem,
    records,
    restore,
    resume,
    run,
)
from support import table, write
from xxhash import xxh3_64_intdigest

from psocli import ConfigError, PsoError
from psocli.cli.status import status
from psocli.runner.stopping import Stop
from psocli.store import checkpoint, recorder
from psocli.store.folder import find
from psocli.store.state import STOPS

OPTIONS = {"algorithm": "tabu", "population_size": 3, "tabu_neighbours": 1, "generations": 4}
SLOTS = ("checkpoint-a.bin", "checkpoint-b.bin")
CHECKPOINTS = (*SLOTS, "checkpoint-synced.bin")
MUTATING = settings(derandomize=True, database=None, deadline=None, max_examples=40)


class Sample(tuple):
    def __repr__(self):
        return "sample"


@pytest.fixture(scope="module")
def sample(tmp_path_factory):
    """The files of a run that died in its generation 3, the outcome it should come to, and a place to try."""
    root = tmp_path_factory.mktemp("sample")
    run(root / "whole", problem(), **OPTIONS)
    with pytest.raises(Killed):
        run(root / "run", problem(dying(bumpy, counted(outcome(root / "whole")) + 3)), **OPTIONS)
    return Sample((contents(root / "run"), outcome(root / "whole"), root / "run"))


def counted(expected):
    """The evaluations in the sample's checkpoint. Its journal has two more."""
    return int(expected[1][2]["funccount"])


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


def shown(capfd, path, **flags):
    capfd.readouterr()
    status(path, as_json=True, **flags)
    return json.loads(capfd.readouterr().out)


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


def project(root):
    """A finished run beside its model."""
    write(root / "model.py", "def f(x): return float(x @ x)")
    run(root / "runs/a", problem("model.py:f", config_dir=str(root)), **OPTIONS)
    return root / "runs/a"


def test_a_run_folder_alone_may_be_moved(tmp_path):
    moved = project(tmp_path / "here").rename(tmp_path / "elsewhere")
    result = resume(moved)
    assert result == json.loads((moved / "result.json").read_text()) and result["output"]["run_dir"] == str(moved)
    assert resume(moved, "generations=6")["output"]["generations"] == 6


def test_a_copied_project_uses_its_own_files(tmp_path):
    original = contents(folder := project(tmp_path / "here"))
    shutil.copytree(tmp_path / "here", tmp_path / "there")
    assert resume(tmp_path / "there/runs/a", "generations=5")["output"]["generations"] == 5
    write(tmp_path / "there/model.py", "def f(x): return 0.0")
    with pytest.raises(ConfigError, match=r"model\.py was edited"):
        resume(tmp_path / "there/runs/a", "generations=6")
    assert contents(folder) == original


def test_a_finished_run_is_shown_without_its_model(tmp_path):
    folder = project(tmp_path)
    (tmp_path / "model.py").unlink()
    assert resume(folder)["output"]["generations"] == 4
    with pytest.raises(ConfigError, match="there is no file"):
        resume(folder, "generations=6")
    assert (folder / "result.json").exists()


def test_a_read_only_folder_is_shown_but_not_extended(tmp_path, monkeypatch):
    folder, real = project(tmp_path), os.open
    before = contents(folder)

    def read_only(path, flags, *rest, **keywords):  # permissions would not stop root
        if flags & (os.O_WRONLY | os.O_RDWR):
            raise OSError(errno.EROFS, os.strerror(errno.EROFS))
        return real(path, flags, *rest, **keywords)

    monkeypatch.setattr(os, "open", read_only)
    assert resume(folder) == json.loads(before["result.json"])
    with pytest.raises(PsoError, match=r"Cannot write in .*Read-only"):
        resume(folder, "generations=6")
    assert contents(folder) == before


def test_status_runs_none_of_the_folders_code(tmp_path, capfd):
    folder = project(tmp_path)
    trap = f"open({str(tmp_path / 'sprung')!r}, 'w')\n"
    for name in ("model.py", "trap.py", "trap_package/__init__.py"):
        write(tmp_path / name, trap)
    config = (folder / "config.yaml").read_text()
    variants = [
        config,
        config.replace("model.py:f", "trap_package.inner:f"),
        config.replace("output_fcns: []", "output_fcns: [trap.py:f]").replace("hybrid_fcn: null", "hybrid_fcn: trap:f"),
        re.sub("fitness: .*", f"command: [{sys.executable}, '{tmp_path / 'trap.py'}']", config),
    ]
    assert len(set(variants)) == 4
    for text in variants:
        (folder / "config.yaml").write_text(text)
        assert shown(capfd, folder)["state"] == "finished"
    (folder / "config.yaml").write_text(f"problem: !!python/object/apply:exec [{json.dumps(trap)}]")
    with pytest.raises(ConfigError):
        status(folder)
    assert not (tmp_path / "sprung").exists()


def test_status_shows_control_characters_as_text(sample, capfd):
    status(restore(sample[0] | {"failure.txt": b"bad \x1b[2J news"}, sample[2]))
    assert r"bad \x1b[2J news" in capfd.readouterr().out


def test_the_default_folder_is_the_newest_unfinished_one(tmp_path, monkeypatch, sample):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(ConfigError, match="no run under runs/"):
        find(None)
    run(Path("runs/finished"), problem(), **OPTIONS)
    for age, name in enumerate(["finished", "open", "older"]):
        if age:
            restore(sample[0], Path("runs", name))
        os.utime(f"runs/{name}/run.json", (1000 - age, 1000 - age))
    assert (find(None).path.name, find(None, prefer_unfinished=True).path.name) == ("finished", "open")


@pytest.mark.parametrize("name", ["config.yaml", "history.csv", "evaluations.csv", "comparison.json"])
def test_a_new_run_overwrites_nothing(name, tmp_path):
    write(tmp_path / name, "mine")
    with pytest.raises(ConfigError, match="Choose another folder"):
        run(tmp_path, problem(), **OPTIONS)
    assert contents(tmp_path) == {name: b"mine"}


def test_a_fitness_may_change_directory(tmp_path, monkeypatch, sample):
    monkeypatch.chdir(tmp_path)
    (away := tmp_path / "away").mkdir()
    run(Path("run"), problem(lambda x: os.chdir(away) or bumpy(x)), **OPTIONS)
    assert outcome(tmp_path / "run") == sample[1] and not list(away.iterdir())


def test_memory_journal_and_checkpoint_stay_flat(tmp_path, monkeypatch):
    monkeypatch.setattr(recorder, "SYNC_SECONDS", 0)
    sizes, falling = {}, iter(range(0, -(10**6), -1))

    def measure(options, state, flag):
        if state.generation in (50, 250):
            on_disk = sum((tmp_path / name).stat().st_size for name in ("journal.bin", checkpoint.SYNCED))
            sizes[state.generation] = tracemalloc.take_snapshot().filter_traces([ours]), on_disk

    ours = tracemalloc.Filter(True, str(Path(checkpoint.__file__).parents[1] / "*"))
    options = {"algorithm": "classic", "population_size": 2, "generations": 250, "stall_gen_limit": 20}
    tracemalloc.start()
    try:
        run(tmp_path, problem(lambda x: next(falling)), output_fcns=[measure], **options)
    finally:
        tracemalloc.stop()
    (early, early_disk), (late, late_disk) = sizes.values()
    assert sum(change.size_diff for change in late.compare_to(early, "filename")) < 200 * 24  # a float each
    assert late_disk - early_disk <= checkpoint.PADDING
    assert len(table(tmp_path / "history.csv")) == 251
