import json
import os
import signal
import subprocess
import sys
import threading
from contextlib import closing

import numpy as np
import pytest
from rig import callers, calls, is_gone, launch, lines, model, run, survivors, wait_for
from support import pso_json, table, write

import psocli
from psocli.backends.factory import open_backend
from psocli.backends.processes.pool import cores
from psocli.config.load import load
from psocli.config.source import Source
from psocli.objective.jobs import Job
from psocli.session.user_code import UserCode

BOX = {"lb": [-1, -1], "ub": [1, 1]}


def test_workers_give_the_serial_run_and_import_once_each(tmp_path):
    write(
        tmp_path / "stubborn.py",
        f"""
        import os, threading
        lock = threading.Lock()  # cannot be pickled
        def note(name):
            with lock, open("{tmp_path}/" + name, "a") as file:
                print(os.getpid(), file=file)
        note("imports")
        def cost(x):
            return x[0] ** 2 + 3 * x[1] ** 2 + x[0] * x[1]
        def limits(x):
            note("limits")
            return [0.5 - x[0] - x[1]], []
        """,
    )
    problem = {"fitness": "stubborn.py:cost", "nonlcon": "stubborn.py:limits", "config_dir": tmp_path, **BOX}
    options = {"seed": 3, "max_evaluations": 150}
    psocli.pso(problem, options=options | {"out": tmp_path / "serial"})
    (tmp_path / "limits").unlink()
    psocli.pso(problem, options=options | {"out": tmp_path / "three", "workers": 3})
    for name in ("history.csv", "evaluations.csv"):
        assert table(tmp_path / "three" / name) == table(tmp_path / "serial" / name)
    main, *workers = lines(tmp_path / "imports")
    assert main == str(os.getpid())
    assert sorted(workers) == sorted(set(lines(tmp_path / "limits")))
    assert len(workers) == 3
    assert all(is_gone(int(pid)) for pid in workers)


def test_a_vectorized_closure_is_split_over_workers():
    centre = np.array([0.2, -0.4])
    problem = {"fitness": lambda x: ((x - centre) ** 2).sum(axis=1), **BOX}
    serial, split = (run(problem, vectorized=True, population_size=7, workers=count) for count in (None, 2))
    assert (split[0].tolist(), split[1:]) == (serial[0].tolist(), serial[1:])


def test_each_kind_of_failure_is_recorded_with_its_reason_and_the_run_goes_on(tmp_path):
    faults = {2: "raise", 4: "exit", 5: "_exit", 7: "segfault", 9: "oom"}
    _, fval, _, output = run(model(tmp_path, faults), on_error="skip", out=tmp_path / "run")
    rows = table(tmp_path / "run/evaluations.csv")
    assert {int(row["id"]): row["reason"] for row in rows if row["status"] == "failed"} == {
        2: "ValueError: no convergence",
        4: "SystemExit: 7",
        5: "The worker ended with exit status 9.",
        7: "The worker was killed by SIGSEGV (a segmentation fault).",
        9: "The worker was killed by SIGKILL (most often for lack of memory).",
    }
    assert (output["funccount"], output["failures"]) == (12, 5)
    assert fval == min(float(row["f"]) for row in rows if row["status"] == "ok")


def test_retries_leave_no_trace_in_the_answer(tmp_path):
    clean = run(model(tmp_path / "clean"))
    mended = run(model(tmp_path / "flaky", {3: "raise1", 6: "segfault1"}), retries=1, workers=2)
    assert mended[1:] == clean[1:]
    assert sorted(calls(tmp_path / "flaky")) == list(range(1, 13))


def test_a_crash_stops_the_run_and_names_the_point_and_the_line(tmp_path):
    with pytest.raises(psocli.UserCodeError, match=r"(?s)Evaluation 3 failed at x = \[.*SIGSEGV.*model.py") as caught:
        run(model(tmp_path, {3: "segfault"}), workers=1)
    assert "psocli" not in str(caught.value)


def test_a_timeout_ends_the_whole_process_tree(tmp_path):
    left = []
    watch = [lambda options, state, flag: left.extend(p for p in lines(tmp_path / "pids") if not is_gone(int(p)))]
    run(model(tmp_path, {2: "hang"}), eval_timeout=3, on_error="skip", output_fcns=watch, out=tmp_path / "run")
    failed = [row for row in table(tmp_path / "run/evaluations.csv") if row["status"] != "ok"]
    assert [(row["id"], row["f"], row["reason"][:19]) for row in failed] == [("2", "", "Timed out after 3 s")]
    assert (len(lines(tmp_path / "pids")), left) == (3, [])


def test_start_up_is_not_timed_and_an_idle_worker_may_die(tmp_path):
    source = f"""
        import os, time
        if os.getpid() != {os.getpid()} and not os.path.exists("{tmp_path}/warm"):
            time.sleep(2.5)
        def cost(x):
            open("{tmp_path}/warm", "w").close()
            return os.getpid()
        """
    problem = {"fitness": f"{write(tmp_path / 'slow_start.py', source)}:cost", **BOX}
    config = load(Source({"problem": problem, "options": {"eval_timeout": 2}}))
    job = Job(1, "fitness", np.zeros((1, 2)), 0)
    with closing(open_backend(config, UserCode(config).objective, None)) as backend:
        [(_, first)] = backend.run(iter([job]))
        assert first.error == ""
        os.kill(int(first.values.f[0]), signal.SIGKILL)
        wait_for(lambda: is_gone(int(first.values.f[0])))
        [(_, second)] = backend.run(iter([job]))
    assert second.error == ""
    assert second.values.f[0] != first.values.f[0]


def test_a_run_in_which_everything_fails_stops_early():
    tries = []
    with pytest.raises(psocli.UserCodeError, match=r"(?s)No evaluation gave a number.*ZeroDivisionError"):
        run({"fitness": lambda x: tries.append(x) or 1 / 0, **BOX}, on_error="skip", generations=10_000)
    assert 4 < len(tries) < 100  # and the closure stayed in this process


def test_skipping_keeps_the_good_rows_of_a_vectorized_batch(tmp_path):
    def cost(x):
        if (x[:, 0] > 0).any():
            raise ValueError
        return x[:, 1]

    run({"fitness": cost, **BOX}, vectorized=True, on_error="skip", save_evaluations=True, out=tmp_path)
    rows = table(tmp_path / "evaluations.csv")
    assert {(float(row["x1"]) > 0, row["status"]) for row in rows} == {(True, "failed"), (False, "ok")}


def test_workers_share_the_cores_and_keep_off_standard_output(monkeypatch, capfd):
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
        monkeypatch.delenv(name, raising=False)
    problem = {"fitness": lambda x: print("chatter") or int(os.environ["OPENBLAS_NUM_THREADS"]), **BOX}
    assert run(problem, workers=2)[1] == max(1, cores() // 2)
    out, err = capfd.readouterr()
    assert (out, err.count("chatter")) == ("", 12)


def test_what_cannot_reach_a_worker_is_refused(tmp_path):
    lock = threading.Lock()
    with pytest.raises(psocli.ConfigError, match="cannot be sent to a worker"):
        run({"fitness": lambda x: lock.locked(), **BOX}, workers=2, out=tmp_path / "run")
    assert not (tmp_path / "run").exists()
    file = write(tmp_path / "licensed.py", f"import os\nassert os.getpid() == {os.getpid()}, 'one seat'\ncost = sum")
    with pytest.raises(psocli.UserCodeError, match="could not load the problem: AssertionError: one seat"):
        run({"fitness": f"{file}:cost", **BOX}, on_error="skip")


@pytest.mark.parametrize("command", [False, True], ids=["function", "command"])
def test_sigkill_leaves_no_process_and_loses_no_evaluation(tmp_path, command):
    whole = run(model(tmp_path / "whole"), out=tmp_path / "whole/run")
    process = launch(tmp_path, model(tmp_path, {6: "hang1"}, command), workers=2)
    wait_for(lambda: (tmp_path / "hanging").exists() and 8 in calls(tmp_path), process)  # so 7 is journalled
    process.kill()
    process.wait()
    wait_for(lambda: not survivors(tmp_path))
    assert pso_json("resume", tmp_path / "run", "--workers", 1)["fval"] == whole[1]
    rows = table(tmp_path / "run/evaluations.csv")
    assert rows == table(tmp_path / "whole/run/evaluations.csv")
    assert sorted(id for id in calls(tmp_path) if id != 8) == [1, 2, 3, 4, 5, 6, 7, 9, 10, 11, 12]
    if command:
        best = min(rows, key=lambda row: float(row["f"]))
        [folder] = (tmp_path / "run/evaluations").iterdir()
        assert json.loads((folder / "params.json").read_text())["x1"] == float(best["x1"])


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM], ids=["terminal", "batch system"])
def test_a_stopping_signal_fails_no_evaluation(tmp_path, number):
    process = launch(tmp_path, model(tmp_path, {6: "hang1"}), on_error="skip")
    wait_for((tmp_path / "hanging").exists, process)
    if number == signal.SIGTERM:  # to every process, and to the main one last
        [worker] = callers(tmp_path)
        os.kill(worker, number)
    os.killpg(process.pid, number)
    assert process.wait() == 128 + number
    assert not survivors(tmp_path)
    output = run(model(tmp_path, {6: "hang1"}), out=tmp_path / "run", resume=True, force=True)[3]
    assert (output["failures"], calls(tmp_path)) == (0, list(range(1, 13)))


def test_a_script_needs_no_main_guard(tmp_path):
    script = """
        import psocli
        print("once")
        def cost(x):
            return (x[0] - 1) ** 2
        print(psocli.pso(cost, lb=[0], ub=[3], options={"workers": 1, "max_evaluations": 9})[3]["funccount"])
        """
    done = subprocess.run([sys.executable, write(tmp_path / "script.py", script)], capture_output=True, text=True)
    assert (done.stdout, done.stderr) == ("once\n9\n", "")


@pytest.mark.parametrize("start", ["fork", "spawn"])
def test_a_scripts_fitness_may_have_a_pool_of_its_own(tmp_path, start):
    script = f"""
        import multiprocessing, psocli
        class Case:
            size = 3
        def square(pair):
            return pair[0].size * pair[1] ** 2
        def cost(x):
            with multiprocessing.get_context("{start}").Pool(1) as pool:
                return sum(pool.map(square, [(Case(), x[0])]))
        if __name__ == "__main__":
            print(psocli.pso(cost, lb=[2], ub=[2], options={{"workers": 2}})[1])
        """
    done = subprocess.run([sys.executable, write(tmp_path / "script.py", script)], capture_output=True, text=True)
    assert (done.stdout, done.stderr) == ("12.0\n", "")


@pytest.mark.parametrize("workers", [None, 1])
def test_a_failed_call_leaves_the_directory_as_it_found_it(tmp_path, monkeypatch, workers):
    def cost(x, evaluation_id):
        os.chdir("case")
        value = 1 / (evaluation_id - 2)
        os.chdir("..")
        return value

    monkeypatch.chdir(write(tmp_path / "case/data", "").parent.parent)
    assert run({"fitness": cost, **BOX}, on_error="skip", workers=workers)[3]["failures"] == 1


def test_a_module_may_change_the_directory_as_it_is_imported(tmp_path):
    write(tmp_path / "case/target", "4")
    write(tmp_path / "mover.py", "import os\nos.chdir('case')\ndef cost(x):\n    return float(open('target').read())")
    write(
        tmp_path / "pso.yaml", "{problem: {fitness: 'mover.py:cost', lb: [0], ub: [1]}, options: {max_evaluations: 2}}"
    )
    assert [pso_json("run", "pso.yaml", *flags, cwd=tmp_path)["fval"] for flags in ([], ["--workers", 2])] == [4, 4]


def test_a_timeout_lets_a_launcher_clear_up_before_it_is_killed(tmp_path):
    launcher = f"trap 'sleep 0.2; echo cleared >> {tmp_path}/log; exit 1' TERM; sleep 600 & wait"
    with pytest.raises(psocli.UserCodeError, match="Timed out"):
        run({"command": ["sh", "-c", 'sh -c "$0"; true', launcher], **BOX}, eval_timeout=1)
    assert lines(tmp_path / "log") == ["cleared"]


def test_what_ignores_sigterm_is_killed(tmp_path):
    stubborn = f"trap '' TERM; sleep 600 & echo $! > {tmp_path}/pids; echo 1"
    run({"command": ["sh", "-c", stubborn], **BOX}, max_evaluations=1)
    assert lines(tmp_path / "pids") and not survivors(tmp_path)
