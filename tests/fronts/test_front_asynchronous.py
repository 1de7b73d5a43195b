"""Fronts in asynchronous runs: on a virtual clock, where the order of arrival is fixed."""

import json

import numpy as np
import pytest
from front_support import area, bowls, dominated, objectives, two
from resume_support import Counted, Notices, kills, outcome, restore, some
from resume_support import run as run_synchronously
from support import table
from virtual import VirtualWorkers, log_normal

from psocli.config.load import load
from psocli.config.source import Source
from psocli.engine.pareto import progress
from psocli.session.running import Session
from psocli.store.folder import RunFolder


def run(folder, workers, problem, **options):
    """As `pso run --out folder --resume`, on those workers."""
    options = {"seed": 1, "asynchronous": True} | options
    session = Session(load(Source({"problem": problem, "options": options})), Notices())

    def lend(config, objective, *_):
        workers.objective = objective
        return workers

    session.open_backend, earlier = lend, RunFolder(folder)
    return (session.resume(earlier, force=False) if earlier.holds_run else session.start(folder)).document()


@pytest.mark.parametrize(("count", "budget"), [(4, 70), (20, 160)])
def test_all_workers_add_to_the_front(tmp_path, count, budget):
    workers = VirtualWorkers(count, log_normal(1))
    result = run(tmp_path / "run", workers, two(), max_evaluations=budget)
    rows = table(tmp_path / "run/evaluations.csv")
    every = np.array([[float(row["a"]), float(row["b"])] for row in rows])
    assert objectives(result).tolist() == sorted(every[~dominated(every, every)].tolist())
    assert area(objectives(result), [1, 1]) > 0.96 * 5 / 6
    assert len({(row["x1"], row["x2"]) for row in rows}) == budget
    assert workers.busy_share(0.6 * budget / count) > 0.9


@pytest.mark.parametrize(
    ("options", "count"), [({"max_evaluations": 36}, 3), ({"algorithm": "swarm", "generations": 4}, 5)]
)
def test_the_same_order_of_arrival_gives_the_same_front_after_a_kill(tmp_path, options, count):
    folder, workers, fitness = tmp_path / "run", VirtualWorkers(6, log_normal(2)), Counted(bowls)
    with kills(folder, share=0.2) as moments:
        run(folder, workers, two(fitness), **options)
    expected = outcome(folder), table(folder / "front.csv")
    for files, _ in some(moments, count):
        run(restore(files, folder), workers, two(fitness), **options)
        assert (outcome(folder), table(folder / "front.csv")) == expected


def test_a_run_may_switch_either_way_and_ends_by_itself(tmp_path, monkeypatch):
    monkeypatch.setattr(progress, "MIN_POINTS", 200)
    monkeypatch.setattr(progress, "TOLERANCE", 0.05)
    folder, workers = tmp_path / "run", VirtualWorkers(16, log_normal(3))
    first = run(folder, workers, two(), algorithm="swarm", max_evaluations=40)
    second = run_synchronously(folder, two(), algorithm="swarm", max_evaluations=200)
    third = run(folder, workers, two(), algorithm="swarm")
    assert area(objectives(first), [1, 1]) < area(objectives(second), [1, 1]) < area(objectives(third), [1, 1])
    assert "The front stopped improving" in third["output"]["message"]


def test_noise_is_warned_of(tmp_path):
    rng = np.random.default_rng(0)
    settings = two(lambda x: {name: value + 0.05 * rng.standard_normal() for name, value in bowls(x).items()})
    result = run(tmp_path / "run", VirtualWorkers(4, log_normal(1)), settings, max_evaluations=64)
    assert "not averaged out" in json.dumps(result["output"]["warnings"])
