"""A kill, or a full disk, before and in the middle of each write."""

import errno
import os

import pytest
from resume_support import Counted, before_each_write, bumpy, contents, kills, outcome, problem, restore, run, some

from psocli import PsoError
from psocli.store import recorder

SMALL = {"algorithm": "classic", "population_size": 3, "generations": 2}
MIXED = {"n": {"min": -3, "max": 3, "type": "int"}, "k": {"choices": [0.1, 0.5, 2]}, "r": {"min": -1, "max": 1}}


def disc(x):
    return [x @ x - 0.2], []


def brittle(x):
    if x[0] < 0:
        raise ValueError("no mesh")
    return bumpy(x)


def by_hand(fun, x0):
    for step in range(8):
        fun(x0 + 0.01 * step)


def stop_at_three(options, state, flag):
    state.stop_flag = flag == "iter" and state.generation == 3


CASES = {
    "swarm": ({}, SMALL),
    "vectorized": ({}, SMALL | {"vectorized": True, "generations": 4}),
    "budget within a batch": ({}, SMALL | {"generations": 9, "max_evaluations": 8}),
    "stall, then hybrid": ({}, SMALL | {"generations": 30, "stall_gen_limit": 2, "tol_fun": 9, "hybrid_fcn": "slsqp"}),
    "hybrid out of budget": ({}, SMALL | {"generations": 30, "max_evaluations": 25, "hybrid_fcn": "nelder-mead"}),
    "own hybrid": ({}, SMALL | {"hybrid_fcn": by_hand}),
    "stop flag": ({}, SMALL | {"generations": 9, "vectorized": True, "output_fcns": [stop_at_three]}),
    "nonlcon": ({"nonlcon": disc}, SMALL | {"algorithm": "ebbesen", "boundary_method": "absorb"}),
    "skipped failures": ({}, SMALL | {"on_error": "skip"}),
    "tabu": ({}, SMALL | {"algorithm": "tabu"}),
    "auto": ({}, {"max_evaluations": 150}),
    "auto with constraints": ({"nonlcon": disc}, {"max_evaluations": 80}),
    "discrete": ({"variables": MIXED}, {"max_evaluations": 60}),
}


def assert_each_resumes(moments, folder, go, fitness, *, in_flight=1):
    """`go` takes each moment to the outcome in `folder`, and pays for no more than was in flight."""
    expected, total = outcome(folder), len(fitness.points)
    for files, paid in moments:
        fitness.points.clear()
        go(restore(files, folder))
        assert outcome(folder) == expected
        assert total <= paid + len(fitness.points) <= total + in_flight


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("sync_seconds", [0, 3600], ids=["journal emptied", "journal kept"])
def test_a_kill_changes_nothing(case, sync_seconds, tmp_path, monkeypatch):
    monkeypatch.setattr(recorder, "SYNC_SECONDS", sync_seconds)
    (more, options), folder, fitness = CASES[case], tmp_path / "run", Counted()
    fitness.function = brittle if "on_error" in options else bumpy

    def go(folder):
        run(folder, problem(fitness, **more), **options)

    with kills(folder, lambda: len(fitness.points)) as moments:
        go(folder)
    chosen = moments if case in ("swarm", "stop flag") else some(moments, 9) + moments[-8::2]
    assert_each_resumes(chosen, folder, go, fitness, in_flight=3 if options.get("vectorized") else 1)


@pytest.mark.parametrize(
    ("before", "more", "after"),
    [
        ({}, {}, {"generations": 3}),
        ({"generations": 9, "max_evaluations": 7}, {}, {"generations": 9, "max_evaluations": 11}),
        ({}, {"ub": 0}, {"generations": 4}),
    ],
    ids=["generations", "an open batch", "new bounds"],
)
def test_a_kill_while_extending_changes_nothing(before, more, after, tmp_path):
    folder, fitness = tmp_path / "run", Counted()
    run(folder, problem(fitness), **SMALL | before)

    def go(folder):
        run(folder, problem(fitness, **more), force=True, **SMALL | after)

    with kills(folder, lambda: len(fitness.points)) as moments:
        go(folder)
    assert_each_resumes(moments[:14] + some(moments[14:], 6), folder, go, fitness)


def test_a_full_disk_at_any_write_is_explained_and_loses_nothing(tmp_path):
    writes, options = [], SMALL | {"generations": 0, "hybrid_fcn": by_hand}
    with before_each_write(writes.append):
        run(tmp_path / "whole", problem(), **options)
    for room in range(len(writes) - 2):  # the last two only tidy up
        folder, fitness, left = tmp_path / str(room), Counted(), iter(range(room))

        def fill(tear, left=left):
            if next(left, None) is None:
                tear()
                raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

        with before_each_write(fill), pytest.raises(PsoError, match="The disk is full") as caught:
            run(folder, problem(fitness), **options)
        assert caught.value.exit_code == 1
        run(folder, problem(fitness), **options)
        assert outcome(folder) == outcome(tmp_path / "whole")
        assert len(fitness.points) <= 3 + 7 + 1
        assert contents(folder).keys() == contents(tmp_path / "whole").keys()
