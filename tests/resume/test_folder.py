"""Run folders in use: found, moved, copied, read-only or foreign."""

import errno
import json
import os
import re
import shutil
import sys
import tracemalloc
from pathlib import Path

import pytest
from folder_support import OPTIONS, shown
from resume_support import (
    bumpy,
    contents,
    outcome,
    problem,
    restore,
    resume,
    run,
)
from support import table, write

from psocli import ConfigError, PsoError
from psocli.cli.status import status
from psocli.store import checkpoint, recorder
from psocli.store.folder import find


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
