"""Asynchronous runs on a virtual clock that are killed, damaged or changed, and resumed."""

import shutil

import numpy as np
import pytest
from asynchronous_support import MIXED, WHOLE, decay, ids, run, uneven
from resume_support import (
    Counted,
    Killed,
    bumpy,
    contents,
    dying,
    kills,
    outcome,
    problem,
    restore,
    resume,
    some,
)
from support import ROOT, table

from psocli.store import archive, checkpoint, journal, recorder

pytestmark = pytest.mark.usefixtures("all_workers")


def disc(x):
    return [x @ x - 0.2], []


def brittle(x):
    if x[0] < 0:
        raise ValueError("no mesh")
    return bumpy(x)


def limited(x):
    """A bare 1e10 stands for failure."""
    return 1e10 if x[0] < 1 else {"f": bumpy(x), "c": [x[1] - 1]}


CASES = {
    "residuals": (decay, {}, {"max_evaluations": 70}),
    "auto": (bumpy, {}, {"max_evaluations": 50}),
    "swarm": (bumpy, {}, {"algorithm": "swarm", "max_evaluations": 70}),
    "generations": (bumpy, {}, {"algorithm": "swarm", "generations": 3}),
    "stall": (bumpy, {}, {"algorithm": "swarm", "stall_gen_limit": 2, "tol_fun": 9}),
    "nonlcon": (bumpy, {"nonlcon": disc}, {"algorithm": "swarm", "boundary_method": "penalize", "max_evaluations": 40}),
    "failures": (brittle, {}, {"algorithm": "swarm", "on_error": "skip", "max_evaluations": 50}),
    "bare numbers": (limited, {}, {"algorithm": "swarm", "max_evaluations": 50}),
    "mixed": (bumpy, {"variables": MIXED}, {"max_evaluations": 40}),
    "whole numbers": (bumpy, {"variables": WHOLE}, {"algorithm": "swarm", "max_evaluations": 70}),
    "noise": (bumpy, {"variables": WHOLE}, {"algorithm": "swarm", "max_evaluations": 60, "noisy": True}),
    "hybrid": (bumpy, {}, {"algorithm": "swarm", "max_evaluations": 50, "hybrid_fcn": "nelder-mead"}),
}


@pytest.mark.parametrize("case", CASES)
def test_the_same_order_of_arrival_gives_the_same_run_whenever_it_is_killed(case, tmp_path, monkeypatch):
    monkeypatch.setattr(recorder, "SYNC_SECONDS", 3600 * (len(case) % 2))  # the journal is kept, or emptied
    (function, more, options), folder, workers = CASES[case], tmp_path / "run", uneven()
    fitness = Counted(function)
    with kills(folder, lambda: len(fitness.points), share=0.2) as moments:
        run(folder, workers, problem(fitness, **more), **options)
    expected, total, arrivals = outcome(folder), len(fitness.points), ids(folder)
    assert arrivals != sorted(arrivals) == list(range(1, total + 1))
    assert total <= options.get("max_evaluations", total)
    for files, paid in some(moments, 6) + moments[-3:-2]:
        fitness.points.clear()
        run(restore(files, folder), workers, problem(fitness, **more), **options)
        assert outcome(folder) == expected
        assert total <= paid + len(fitness.points) <= total + 1


def test_after_a_power_cut_the_journal_answers_for_points_that_no_checkpoint_knows(tmp_path, monkeypatch):
    monkeypatch.setattr(recorder, "SYNC_SECONDS", 3600)
    workers, fitness, options = uneven(), Counted(), {"algorithm": "swarm", "max_evaluations": 90}
    run(tmp_path / "whole", workers, problem(), **options)
    with pytest.raises(Killed):
        run(tmp_path / "run", workers, problem(dying(bumpy, 61)), **options)
    for name in ("checkpoint-a.bin", "checkpoint-b.bin"):
        (tmp_path / "run" / name).write_bytes(b"torn")
    run(tmp_path / "run", workers, problem(fitness), **options)
    assert len(fitness.points) == 30
    assert outcome(tmp_path / "run") == outcome(tmp_path / "whole")


@pytest.mark.parametrize("variables", [{}, {"variables": MIXED}], ids=["real", "mixed"])
def test_a_resume_may_switch_either_way_and_change_the_workers(tmp_path, variables):
    fitness, options = Counted(), {"algorithm": "swarm", "max_evaluations": 150}
    for asynchronous, count in ((True, 16), (False, 3), (True, 40), (True, 2)):
        with pytest.raises(Killed):
            run(tmp_path, uneven(count), problem(dying(fitness, 30), **variables), asynchronous=asynchronous, **options)
    run(tmp_path, uneven(), problem(fitness, **variables), asynchronous=False, **options)
    assert sorted(ids(tmp_path)) == list(range(1, 151))
    assert sorted(float(row["f"]) for row in table(tmp_path / "evaluations.csv")) == sorted(
        bumpy(np.array(point)) for point in fitness.points
    )


@pytest.mark.parametrize("smaller", [31, 34, 44])
def test_a_smaller_budget_holds_for_the_pending_points_too(tmp_path, smaller):
    with pytest.raises(Killed):
        run(tmp_path, uneven(), problem(dying(bumpy, 31)), algorithm="swarm", max_evaluations=99)
    for limit in (smaller, 60):
        assert (
            run(tmp_path, uneven(), problem(), algorithm="swarm", max_evaluations=limit).state.counts.funccount == limit
        )
    assert sorted(ids(tmp_path)) == list(range(1, 61))


def test_new_bounds_write_off_what_was_under_way(tmp_path):
    options = {"algorithm": "swarm", "max_evaluations": 120}
    with pytest.raises(Killed):
        run(tmp_path, uneven(), problem(dying(bumpy, 31)), **options)
    result = run(tmp_path, uneven(), problem(ub=-1), force=True, **options).document()
    assert max(result["x"]) <= -1
    assert sorted(ids(tmp_path)) == list(range(1, 121))
    assert (
        result["output"]["failures"]
        == sum("under way" in row["reason"] for row in table(tmp_path / "evaluations.csv"))
        > 0
    )


def test_a_lost_archive_is_restored_from_a_table_in_the_order_of_arrival(tmp_path):
    run(tmp_path, uneven(), problem(), algorithm="swarm", max_evaluations=60)
    before = ids(tmp_path)
    restore({name: data for name, data in contents(tmp_path).items() if name != archive.NAME}, tmp_path)
    state = run(tmp_path, uneven(), problem(), algorithm="swarm", max_evaluations=70).state
    assert [id for _, block in archive.read_blocks(tmp_path, state) for id in block.ids.tolist()][:60] == before


def test_a_stored_run_of_this_format_goes_on_with_its_searches(tmp_path):
    """It was killed at the 45th answer of 16 virtual workers. Leave it alone once the format has been released."""
    shutil.copytree(ROOT / "tests/fixtures/asynchronous-2", tmp_path, dirs_exist_ok=True)
    before = checkpoint.load(tmp_path / "run")
    assert not before.dropped
    assert before.state.search.method.lanes.regions
    paid = {record.id: record.outcome.values.f[0] for record, _, _ in journal.read(tmp_path / "run")}
    assert len(paid) > before.state.counts.funccount
    assert resume(tmp_path / "run")["fval"] == pytest.approx(0, abs=1e-6)
    values = {int(row["id"]): float(row["f"]) for row in table(tmp_path / "run/evaluations.csv")}
    assert sorted(values) == list(range(1, 131))
    assert paid.items() <= values.items()
