"""Asynchronous searches on a virtual clock, where the order of arrival is the test's to choose."""

import numpy as np
import pytest
from asynchronous_support import DECAY, MIXED, TIMES, WHOLE, decay, ids, run, uneven
from resume_support import (
    Counted,
    Notices,
    bumpy,
    problem,
)
from scipy.optimize import curve_fit
from support import table
from virtual import VirtualWorkers, log_normal, solve

from psocli import ConfigError, UserCodeError
from psocli.config.load import load
from psocli.config.source import Source
from psocli.store import archive
from psocli.views.results.summary import summary
from psocli.views.settings.cost import cost

pytestmark = pytest.mark.usefixtures("all_workers")


def bowl(x):
    return float(((x - np.linspace(-1, 1, len(x))) ** 2 * np.arange(1, len(x) + 1)).sum())


def test_quick_bare_numbers_are_the_ones_that_count_as_failed(tmp_path):
    def fitness(x, evaluation_id):
        return 1e10 if evaluation_id in (3, 7, 8, 12) else {"f": bumpy(x), "c": [x[1] - 1]}

    workers = VirtualWorkers(16, lambda id: 0.1 if id in (3, 7, 8, 12) else 1)
    result = run(tmp_path, workers, problem(fitness), algorithm="swarm", max_evaluations=30).document()
    assert [int(row["id"]) for row in table(tmp_path / "evaluations.csv") if row["status"] != "ok"] == [3, 7, 8, 12]
    assert result["output"]["failures"] == 4


def test_quick_failures_do_not_end_a_run_whose_slow_evaluations_succeed():
    def fitness(x, evaluation_id):
        return bumpy(x) if evaluation_id == 2 else np.nan

    workers = VirtualWorkers(4, lambda id: 1000 if id == 2 else 1)
    assert solve(workers, problem(fitness), seed=1, asynchronous=True, max_evaluations=300).counts.best_id == 2
    with pytest.raises(UserCodeError, match="No evaluation gave a number"):
        solve(uneven(), problem(lambda x: np.nan), seed=1, asynchronous=True)


def test_a_straggler_holds_nothing_up_and_is_waited_for():
    workers = VirtualWorkers(8, lambda id: 100 if id == 3 else 1 + id % 3 / 10)
    state = solve(workers, problem(), seed=1, asynchronous=True, algorithm="swarm", time_limit=30)
    assert workers.busy_share(30) == pytest.approx(1)
    assert (workers.now, state.counts.funccount, state.stop) == (100, len(workers.spans), "TIME_LIMIT")
    assert max(start for start, _ in workers.spans.values()) < 30


def test_workers_that_join_get_points_and_those_that_leave_are_not_missed():
    workers = uneven(2)

    def fitness(x):
        workers.capacity = 2 if workers.now < 5 else 64 if workers.now < 10 else 3
        return bumpy(x)

    state = solve(workers, problem(fitness), seed=1, asynchronous=True, algorithm="swarm", time_limit=60)
    busy = [sum(start <= moment < end for start, end in workers.spans.values()) for moment in (4, 9, 50)]
    assert busy == [2, 64, 3]
    assert state.counts.funccount == len(workers.spans)


def test_by_the_clock_it_is_far_ahead_of_a_synchronous_run():
    box = {"fitness": bowl, "nvars": 6, "lb": -4, "ub": 5}
    ahead, behind = (solve(uneven(32), box, seed=1, asynchronous=way, time_limit=5) for way in (True, False))
    assert ahead.counts.best.f < 1e-4 < 0.1 < behind.counts.best.f
    assert ahead.counts.funccount > 4 * behind.counts.funccount


def ring(x):
    return {"f": x.sum(), "c": [x @ x - 3]}


@pytest.mark.parametrize(
    ("more", "options", "best"),
    [
        ({"fitness": ring, "nvars": 3}, {"max_evaluations": 120}, -3),
        ({"fitness": np.sum, "nonlcon": lambda x: ([], [x @ x - 2])}, {"max_evaluations": 100}, -2),
        ({"fitness": lambda x: x @ x, "aeq": [[1, 1]], "beq": 1}, {"max_evaluations": 60}, 0.5),
        ({"fitness": lambda x: 1e10 if x @ x > 2 else bowl(1.1 * x)}, {"max_evaluations": 90}, 0),
        ({"fitness": bowl, "nvars": 3}, {"algorithm": "swarm", "max_evaluations": 1500}, 0),
        ({"fitness": lambda x: (x * x).sum(axis=1) + 1}, {"vectorized": True, "max_evaluations": 50}, 1),
    ],
    ids=["inequality", "equality", "linear", "wall", "swarm", "vectorized"],
)
def test_known_optima(more, options, best):
    found = solve(uneven(), problem() | more, seed=2, asynchronous=True, **options).counts.best
    assert found.feasible
    assert found.f == pytest.approx(best, abs=2e-3)


def test_mixed_variables_reach_their_optimum_and_no_point_is_paid_for_twice():
    fitness = Counted(lambda x: (x["n"] - 2) ** 2 + (x["k"] - 0.5) ** 2 + (x["r"] - 0.25) ** 2)
    state = solve(uneven(), problem(fitness, variables=MIXED), seed=1, asynchronous=True, max_evaluations=90)
    assert state.counts.best.f < 1e-5
    assert len(set(fitness.points)) == len(fitness.points) == 90


@pytest.mark.parametrize(("more", "points"), [({}, 125), ({"aineq": [[1, 1, 1]], "bineq": 2}, 10)])
def test_a_small_space_is_gone_through_once(more, points):
    fitness, options = Counted(), {"algorithm": "swarm", "boundary_method": "penalize", "max_evaluations": 999}
    state = solve(uneven(), problem(fitness, variables=WHOLE, **more), seed=1, asynchronous=True, **options)
    assert len(set(fitness.points)) == len(fitness.points) == points
    assert state.stop in ("EXHAUSTED", "VERDICT")


@pytest.mark.parametrize("count", [2, 16])
def test_a_fit_agrees_with_curve_fit(tmp_path, count):
    best, covariance = curve_fit(lambda t, a, k: a * np.exp(-k * t), TIMES, DECAY)
    result = run(tmp_path, uneven(count), problem(decay), max_evaluations=50 + 8 * count).document()
    assert result["x"] == pytest.approx(best, rel=1e-4)
    assert result["output"]["fit"]["stderr"] == pytest.approx(np.sqrt(covariance.diagonal()), rel=0.02)
    assert "gauss-newton" in {row["phase"] for row in table(tmp_path / "history.csv")}


def test_a_small_budget_is_not_spent_all_at_once(monkeypatch):
    monkeypatch.undo()
    workers, notices = uneven(100), Notices()
    state = solve(workers, problem(bowl), notices, seed=1, asynchronous=True, max_evaluations=48)
    assert sum(start == 0 for start, _ in workers.spans.values()) == 6
    assert notices.text.count("Only 6 of the 100 workers") == 1
    assert state.counts.best.f < 1e-4


def shaky(x, evaluation_seed):
    x = np.array(list(x.values())) if isinstance(x, dict) else x
    return 10 + ((x - 1) ** 2).sum() + 0.3 * np.random.default_rng(evaluation_seed).standard_normal()


@pytest.mark.parametrize(
    ("more", "options"),
    [
        ({}, {"max_evaluations": 400}),
        ({}, {"time_limit": 120, "algorithm": "swarm", "noisy": True}),
        ({"variables": WHOLE}, {"max_evaluations": 300, "noisy": True}),
    ],
    ids=["found out", "by the clock", "discrete"],
)
def test_under_noise_the_answer_is_confirmed(more, options):
    state = solve(uneven(), problem(shaky, **more), seed=1, asynchronous=True, **options)
    truth, noise = 10 + ((state.counts.best.position - 1) ** 2).sum(), state.closing.noise
    assert truth < 10.25
    assert noise.stdevs[0] == pytest.approx(0.3, rel=0.6)
    assert abs(state.counts.best.f - truth) < 3 * noise.stderrs[0]
    assert state.counts.funccount == options.get("max_evaluations", state.counts.funccount)


def test_without_a_budget_it_stops_by_itself():
    state = solve(
        uneven(32),
        problem(lambda x: round(bowl(x), 3), nvars=1),
        seed=1,
        asynchronous=True,
        algorithm="swarm",
        population_size=8,
    )
    assert "stopped improving" in state.search.stop_message
    assert state.counts.best.f == 0


def test_searches_that_agree_end_an_easy_run_without_a_budget():
    state = solve(uneven(), problem(bowl), seed=1, asynchronous=True)
    assert (state.stop, state.counts.best.f < 1e-10, state.counts.funccount < 1000) == ("VERDICT", True, True)


def test_start_points_go_first_and_reused_ones_are_not_repeated(tmp_path):
    fitness, starts = Counted(), {"initial_population": [[0.5, 1], [1, 0.25]], "max_evaluations": 12}
    run(tmp_path / "first", VirtualWorkers(4, lambda id: 1), problem(fitness), **starts)
    assert fitness.points[:2] == [(0.5, 1), (1, 0.25)]
    run(tmp_path / "second", uneven(4), problem(fitness), force=True, reuse=[str(tmp_path / "first")], **starts)
    assert len(set(fitness.points)) == len(fitness.points) == 24


@pytest.mark.parametrize("generations", [0, 3])
def test_the_limit_on_generations_includes_what_was_under_way(generations):
    state = solve(uneven(), problem(), seed=1, asynchronous=True, algorithm="swarm", generations=generations)
    assert (state.generation, state.stop) == (generations, "GENERATIONS")


def test_the_papers_methods_refuse_the_option():
    with pytest.raises(ConfigError, match=r"asynchronous.*generations.*auto, swarm"):
        solve(uneven(), problem(), algorithm="classic", asynchronous=True)


@pytest.mark.parametrize(("count", "asynchronous", "hints"), [(64, False, 1), (2, False, 0), (64, True, 0)])
def test_mostly_idle_workers_are_remarked_on_once(count, asynchronous, hints):
    workers, notices = VirtualWorkers(count, lambda id: 10 * log_normal(1)(id)), Notices()
    state = solve(workers, problem(), notices, seed=1, asynchronous=asynchronous, algorithm="swarm", time_limit=200)
    assert notices.text.count("`asynchronous: true`") == hints
    assert state.workers.share == pytest.approx(workers.busy_share(workers.now))


def test_the_summary_has_the_busy_share_and_the_archive_has_when_each_evaluation_ended(tmp_path):
    result = run(tmp_path, uneven(), problem(), algorithm="swarm", max_evaluations=40)
    assert f"Workers:     16, busy {result.state.workers.share:.0%} of the time, asynchronous" in summary(result)
    ends = archive.read_ends(tmp_path, result.state.archive_bytes)
    assert sorted(ends, key=ends.get) == ids(tmp_path)


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"max_evaluations": 2100}, ["4 at a time, take about 26 min", "true, 100 at a time, they take about 63 s"]),
        ({"time_limit": 60, "asynchronous": True}, ["2,000 evaluations, 100 at", "false, 4 at a time, about 80 fit"]),
    ],
)
def test_check_estimates_both_ways(options, expected):
    text = cost(load(Source({"problem": problem(), "options": options})).options, 3.0, 100)
    assert [part for part in expected if part in text] == expected
