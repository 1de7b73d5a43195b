"""Asynchronous runs on real processes, where a thread keeps the answers."""

import json
import os
import signal
import subprocess
from collections import Counter

import pytest
from rig import calls, launch, lines, model, run, survivors, wait_for
from support import ENV, PSO, table, write

from psocli import UserCodeError
from psocli.engine.surrogate import trust_region
from psocli.store import journal

FREE = {"algorithm": "swarm", "asynchronous": True, "generations": None, "population_size": None}


def ids(folder):
    return sorted(int(row["id"]) for row in table(folder / "run/evaluations.csv"))


def journalled(folder):
    return {record.id for record, _, _ in journal.read(folder / "run")}


def gated(folder, gate):
    """A command whose evaluations wait until the shell condition `gate` holds. Its id is $1."""
    script = f"echo $$ >> {folder}/pids; until {gate}; do sleep 0.02; done; echo $1 $$ >> {folder}/calls; echo 0.$1"
    return {"command": ["sh", "-c", script, "sh", "{{evaluation_id}}"], "lb": [0], "ub": [1]}


def test_answers_are_journalled_while_a_model_is_being_fitted(tmp_path, monkeypatch):
    """Evaluation 2 cannot end before the first fit begins, and that fit cannot end before it is in the journal."""
    ask = trust_region.ask

    def slowly(*arguments, **keywords):
        if not (tmp_path / "fitting").exists():
            assert 2 not in journalled(tmp_path)
            (tmp_path / "fitting").touch()
            wait_for(lambda: 2 in journalled(tmp_path))
        return ask(*arguments, **keywords)

    monkeypatch.setattr(trust_region, "ask", slowly)
    problem = gated(tmp_path, f"[ $1 != 2 -o -e {tmp_path}/fitting ]")
    run(problem, out=tmp_path / "run", workers=2, max_evaluations=10, **FREE | {"algorithm": "auto"})
    assert (tmp_path / "fitting").exists()
    assert ids(tmp_path) == sorted(calls(tmp_path)) == list(range(1, 11))
    assert [path.name for path in (tmp_path / "run/evaluations").iterdir()] == ["000001"]  # the best


@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGTERM])
def test_a_kill_loses_only_what_was_under_way_and_status_shows_it(tmp_path, number):
    problem = gated(tmp_path, f"[ $1 != 2 -a $1 -lt 15 -o -e {tmp_path}/go ]")
    process = launch(tmp_path, problem, workers=3, max_evaluations=20, **FREE)

    def status():
        shown = subprocess.run([*PSO, "status", tmp_path / "run", "--json"], env=ENV, capture_output=True, check=True)
        return json.loads(shown.stdout)

    try:
        wait_for(lambda: len(lines(tmp_path / "run/evaluations.csv")) == 14, process)
        wait_for(lambda: status()["workers"]["busy"] == 3, process)
        assert status()["funccount"] == 13
    finally:
        os.kill(process.pid, number)
    assert process.wait() in (-number, 128 + number)
    wait_for(lambda: not survivors(tmp_path))
    (tmp_path / "go").touch()
    subprocess.run([*PSO, "resume", tmp_path / "run"], env=ENV, capture_output=True, check=True)
    assert ids(tmp_path) == sorted(calls(tmp_path)) == list(range(1, 21))


def test_workers_may_die_and_failures_are_retried_or_skipped(tmp_path):
    faults = {2: "segfault", 5: "oom1", 7: "raise", 9: "raise1"}
    run(
        model(tmp_path, faults), out=tmp_path / "run", workers=2, max_evaluations=16, on_error="skip", retries=1, **FREE
    )
    rows = table(tmp_path / "run/evaluations.csv")
    assert sorted(int(row["id"]) for row in rows if row["status"] == "failed") == [2, 7]
    assert ids(tmp_path) == sorted([*calls(tmp_path), 2, 7]) == list(range(1, 17))
    assert not survivors(tmp_path)


def test_a_failure_that_stops_the_run_keeps_the_others(tmp_path):
    problem, options = model(tmp_path, {6: "raise1"}), {"workers": 2, "max_evaluations": 400, **FREE}
    with pytest.raises(UserCodeError, match="Evaluation 6 failed"):
        run(problem, out=tmp_path / "run", **options)
    assert len(calls(tmp_path)) < 399
    subprocess.run([*PSO, "resume", tmp_path / "run"], env=ENV, capture_output=True, check=True)
    assert Counter(calls(tmp_path)) == Counter(ids(tmp_path)) == Counter(range(1, 401))


def test_nonlcon_is_asked_on_the_workers_while_one_of_them_is_held_up(tmp_path):
    source = f"""
        import os, time
        def cost(x, evaluation_id):
            assert x @ x <= 0.25 + 1e-6
            if evaluation_id == 12:
                open("{tmp_path}/go", "w").close()
            while evaluation_id == 1 and not os.path.exists("{tmp_path}/go"):
                time.sleep(0.02)
            return x.sum()
        def disc(x):
            assert os.getpid() != {os.getpid()}
            return [x @ x - 0.25], []
        """
    path = write(tmp_path / "disc.py", source)
    problem = {"fitness": f"{path}:cost", "nonlcon": f"{path}:disc", "lb": [-1, -1], "ub": [1, 1]}
    _, fval, _, output, *_ = run(problem, workers=2, max_evaluations=60, boundary_method="absorb", **FREE)
    assert output["funccount"] == 60
    assert fval == pytest.approx(-(0.5**0.5), abs=0.05)
