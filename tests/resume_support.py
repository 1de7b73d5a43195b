"""Running in this process as the commands do, and looking at a folder at each moment of its writing."""

import copy
import json
import os
import random
import shutil
import struct
from contextlib import contextmanager
from unittest import mock

import numpy as np
from support import table

from psocli.cli.shared import override
from psocli.config.load import load
from psocli.config.source import Source
from psocli.session.resuming import lift_default_generations
from psocli.session.running import Session
from psocli.store.folder import RunFolder, find
from psocli.views.progress.plain import Progress


class Notices(Progress):
    def __init__(self):
        self.text = ""

    def notice(self, text):
        self.text += f"{text}\n"


class Counted:
    """A fitness that keeps the points it was asked for."""

    def __init__(self, function=None):
        self.function, self.points = function or bumpy, []

    def __call__(self, x):
        self.points += [tuple(x.values())] if isinstance(x, dict) else list(map(tuple, np.atleast_2d(x).tolist()))
        return self.function(x)


def bumpy(x):
    x = np.array(list(x.values()), float) if isinstance(x, dict) else x
    return ((x - 0.3) ** 2 + 0.3 * np.sin(5 * x)).sum(axis=-1)


def problem(fitness=bumpy, **more):
    return {"fitness": fitness} | ({} if "variables" in more else {"nvars": 2, "lb": -2, "ub": 2}) | more


def run(folder, problem, *, force=False, notices=None, **options):
    """As `pso run --out folder --resume`."""
    config = load(Source({"problem": problem, "options": {"seed": 1} | options}))
    session = Session(config, notices or Notices())
    if folder is None:
        return session.run_in_memory(force=force).document()
    earlier = RunFolder(folder)
    return (
        session.resume(earlier, force=force) if earlier.holds_run else session.start(folder, force=force)
    ).document()


def resume(path, *assignments, force=False, notices=None):
    """As `pso resume path --set ...`."""
    folder = find(path)
    stored = folder.source()
    source = override(copy.copy(stored), list(assignments))
    lift_default_generations(stored, source)
    return Session(load(source), notices or Notices()).resume(folder, force=force).document()


def outcome(folder):
    """All that two equal runs have in common."""
    result = json.loads((folder / "result.json").read_text())
    del result["output"]["run_dir"]
    # A test's fitness dies in one call and not in the next, which a resume rightly takes for another function.
    result["output"]["warnings"] = [text for text in result["output"]["warnings"] if "The function given" not in text]
    evaluations = folder / "evaluations.csv"
    return result, table(folder / "history.csv"), table(evaluations) if evaluations.exists() else None


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.is_file()}


def records(data):
    """The bodies of a journal or an archive, by docs/run-folder.md."""
    while data:
        (length,) = struct.unpack_from("<I", data)
        yield data[12 : 12 + length]
        data = data[12 + length :]


def cut(data, count):
    """Without its last `count` records."""
    return data[: sum(12 + len(body) for body in list(records(data))[:-count])]


def restore(files, folder):
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir()
    for name, data in files.items():
        (folder / name).write_bytes(data)
    return folder


@contextmanager
def before_each_write(action):
    """Calls `action(tear)` before each change of a file. `tear` does the first half of the change, if it has one."""

    def watched(name):
        real = getattr(os, name)

        def call(*arguments, **keywords):
            def tear():
                if name == "pwritev":
                    descriptor, buffers, offset = arguments
                    data = b"".join(map(bytes, buffers))
                    real(descriptor, [data[: len(data) // 2]], offset)

            action(tear)
            return real(*arguments, **keywords)

        return call

    with mock.patch.multiple(os, **{name: watched(name) for name in ("pwritev", "ftruncate", "replace", "unlink")}):
        yield


@contextmanager
def kills(folder, paid=lambda: 0, share=1.0):
    """Collects what a kill would leave in `folder`, before and within a `share` of the writes, with `paid()`."""
    moments, chance = [], random.Random(0)

    def look():
        files = contents(folder) if folder.is_dir() else {}
        if not moments or moments[-1][0] != files:
            moments.append((files, paid()))

    def action(tear):
        if chance.random() < share:
            look()
            tear()
            look()

    with before_each_write(action):
        yield moments


def some(moments, count, seed=0):
    """A seeded sample, in order."""
    chosen = np.random.default_rng(seed).permutation(len(moments))[:count]
    return [moments[index] for index in sorted(chosen)]


class Killed(BaseException):
    pass


def dying(function, call):
    """`function`, but the run ends as if killed at its `call`-th call."""
    calls = iter(range(1, 10**9))

    def fitness(x):
        if next(calls) == call:
            raise Killed
        return function(x)

    return fitness
