"""The commands as real processes: signals, locks, pipes, terminals and exit codes."""

import json
import os
import pty
import resource
import select
import shlex
import signal
import subprocess
import time
from contextlib import contextmanager

import numpy as np
import pytest
from resume_support import outcome, run
from support import ENV, PSO, pso, pso_json, write

from psocli.store.folder import RunFolder

MODEL = """
    import ctypes, os, pathlib, signal, subprocess, sys, time

    HERE = pathlib.Path(__file__).parent
    AT, DEED = int(os.environ.get("AT", 0)), os.environ.get("DEED", "")
    calls = 0

    def f(x):
        global calls
        calls += 1
        if calls == AT:
            (HERE / "arrived").touch()
            exec(DEED)
        with open(HERE / "paid", "a") as log:
            log.write(".")
        return float(((x - 0.3) ** 2).sum() + 3 * (x[0] * x[1]) ** 2)

    def die():
        os.kill(os.getpid(), signal.SIGKILL)

    def die_in_checkpoint(real=os.pwritev):
        def tearing(descriptor, buffers, offset):
            if bytes(buffers[0]).startswith(b"PSOCKPT"):
                real(descriptor, buffers[:1], offset)
                die()
            return real(descriptor, buffers, offset)
        os.pwritev = tearing

    def await_go():
        while not (HERE / "go").exists():
            time.sleep(0.01)
"""
PROBLEM = {"fitness": "model.py:f", "nvars": 2, "lb": -2, "ub": 2}
OPTIONS = {"algorithm": "classic", "population_size": 5, "generations": 6, "seed": 1}
RUN = ("run", "pso.yaml", "--out", "my run")


@pytest.fixture
def here(tmp_path):
    write(tmp_path / "model.py", MODEL)
    write(tmp_path / "pso.yaml", json.dumps({"problem": PROBLEM, "options": OPTIONS}))
    return tmp_path


@pytest.fixture(scope="module")
def expected(tmp_path_factory):
    root = tmp_path_factory.mktemp("whole")
    write(root / "model.py", MODEL)
    run(root / "run", PROBLEM | {"config_dir": str(root)}, **OPTIONS)
    return outcome(root / "run")


def at(call, deed):
    return {"AT": str(call), "DEED": deed}


def paid(here):
    return len((here / "paid").read_text())


def finish(here):
    """Resumes in this process, which is quicker."""
    run(here / "my run", PROBLEM | {"config_dir": str(here)}, **OPTIONS)
    return outcome(here / "my run")


def condition(here):
    folder = RunFolder(here / "my run")
    return folder.inspect(folder.config())[0]


def wait_for(happened):
    deadline = time.monotonic() + 120
    while not happened():
        assert time.monotonic() < deadline
        time.sleep(0.02)


@contextmanager
def held(here, deed, *arguments, **keywords):
    """The command, once its thirteenth evaluation has begun with `deed`."""
    streams = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True} | keywords
    env = ENV | at(13, deed) | {"TERM": "xterm"}
    with subprocess.Popen([*PSO, *RUN, *arguments], cwd=here, env=env, **streams) as process:
        try:
            wait_for(lambda: (here / "arrived").exists() or process.poll() is not None)
            yield process
        finally:
            process.kill()


def test_sigkill_again_and_again_gives_the_uninterrupted_run(here):
    polish = ("--set", "hybrid_fcn=slsqp")
    run(here / "whole", PROBLEM | {"config_dir": str(here)}, hybrid_fcn="slsqp", **OPTIONS)
    total = paid(here)
    first, second = np.random.default_rng(1).integers(2, 9, 2)
    errors = ""
    for call, deed in ((first, "die()"), (second, "die_in_checkpoint()"), (4, "die()")):
        errors += pso(*RUN, "--resume", *polish, cwd=here, env=at(call, deed), code=-9).stderr
    assert "Damaged checkpoint" in errors
    pso("resume", here / "my run", cwd="/", env=at(35 + 8 - (paid(here) - total), "die()"), code=-9)
    assert (here / "my run/history.csv").read_text().splitlines()[-1].split(",")[1] == "hybrid"
    assert pso_json("status", "my run", cwd=here)["state"] == "interrupted"
    result = pso_json("resume", here / "my run", cwd="/")
    assert result == json.loads((here / "my run/result.json").read_text())
    assert outcome(here / "my run") == outcome(here / "whole")
    assert paid(here) == 2 * total


SWALLOW = "try: time.sleep(999)\nexcept BaseException: pass"
CONVERT = "try: time.sleep(999)\nexcept BaseException: raise RuntimeError"
DEADLOCK = "libc = ctypes.{}(None); lock = ctypes.create_string_buffer(99)" + "; libc.pthread_mutex_lock(lock)" * 2


@pytest.mark.parametrize(
    ("number", "deed"),
    [
        (signal.SIGINT, "time.sleep(999)"),
        (signal.SIGTERM, DEADLOCK.format("CDLL")),
        (signal.SIGHUP, SWALLOW),
        (signal.SIGUSR1, CONVERT),
    ],
    ids=["asleep", "in compiled code", "swallowed", "turned into an error"],
)
def test_a_signal_stops_an_endless_evaluation_and_says_how_to_go_on(number, deed, here, expected):
    with held(here, deed, preexec_fn=lambda: signal.signal(signal.SIGHUP, signal.SIG_DFL)) as process:
        time.sleep(0.2)
        process.send_signal(number)
        output, errors = process.communicate(timeout=120)
    assert (process.returncode, output) == (128 + number, "")
    assert errors.count(f"Stopped by {number.name}.") == 1 and "Traceback" not in errors
    assert shlex.split(errors.splitlines()[-1]) == ["pso", "resume", "my run"]
    assert condition(here) == "interrupted"
    assert finish(here) == expected and paid(here) <= 35 + 1


def test_a_signal_ends_compiled_code_that_holds_the_interpreter(here, expected):
    with held(here, DEADLOCK.format("PyDLL")) as process:
        time.sleep(0.2)
        process.terminate()
        errors = process.communicate(timeout=120)[1]
    assert process.returncode in (-signal.SIGKILL, 128 + signal.SIGTERM)  # the second, if it was not yet inside
    assert "SIGTERM" in errors and errors.endswith("pso resume 'my run'\n")
    assert finish(here) == expected


def test_a_running_folder_is_refused_to_others_and_free_after_a_kill(here, expected):
    with held(here, "os.fork(); await_go(); os._exit(0)") as process:  # the child outlives the kill
        try:
            assert "in use" in pso("resume", "my run", cwd=here, code=1).stderr
            wait_for((here / "my run/latest.json").exists)  # the two evaluations of the generation under way
            seen = pso_json("status", "my run", cwd=here)
            assert (seen["state"], seen["generation"], seen["funccount"]) == ("running", 1, 12)
            process.kill()
            process.wait()
            assert finish(here) == expected
        finally:
            (here / "go").touch()


def test_a_fixed_function_goes_on_with_force_and_is_extended_twice(here, expected):
    write(here / "model.py", MODEL.replace("calls += 1", "calls += 1; 1 / (calls - 13)"))
    errors = pso("run", "pso.yaml", cwd=here, code=3).stderr
    assert "ZeroDivisionError" in errors and "--force" in errors and "psocli" not in errors
    write(here / "model.py", MODEL)
    assert "model.py was edited" in pso("resume", cwd=here, code=2).stderr
    assert "failed" in pso("status", cwd=here).stdout
    pso("resume", "--force", cwd=here)
    (folder,) = (here / "runs").iterdir()
    assert outcome(folder) == expected and paid(here) == 35
    for generations in (8, 11):
        result = pso_json("resume", "--set", f"generations={generations}", cwd=here)
        assert result["output"]["funccount"] == paid(here) == 5 * (generations + 1)
    assert {path.name for path in here.iterdir()} == {"model.py", "pso.yaml", "paid", "runs"}


def test_a_limit_on_file_size_is_a_full_disk(here, expected):
    deed = f"import resource; resource.setrlimit({resource.RLIMIT_FSIZE}, (1000, 1000))"
    errors = pso(*RUN, cwd=here, env=at(13, deed), code=1).stderr
    assert "The disk is full" in errors and "pso resume 'my run'" in errors and "Traceback" not in errors
    assert finish(here) == expected and paid(here) <= 35 + 1


def test_json_is_alone_on_standard_output_whoever_prints(here):
    deed = (
        "print('python'); sys.__stdout__.write('original\\n'); ctypes.CDLL(None).puts(b'from C'); "
        "subprocess.run(['echo', 'child']); import atexit; atexit.register(print, 'at exit')"
    )
    done = pso(*RUN, "--json", "--quiet", "--expect", 1, cwd=here, env=at(13, deed))
    assert done.stdout == (here / "my run/result.json").read_text()
    assert sorted(done.stderr.splitlines()) == ["at exit", "child", "from C", "original", "python"]


def test_a_redirected_log_is_flushed_and_a_closed_pipe_does_no_harm(here, expected):
    with held(here, "await_go(); print('x' * 99999); subprocess.run(['echo'], check=True)") as process:
        assert process.stderr.readline() == "Running classic with seed 1, in my run\n"
        assert process.stderr.readline().startswith("generation 0  swarm  evaluations 5  best ")
        assert process.stderr.readline().startswith("generation 1  swarm  evaluations 10  best ")
        process.stderr.close()
        process.stdout.close()
        (here / "go").touch()
        assert process.wait(120) == 0
    assert outcome(here / "my run") == expected


def test_a_run_without_any_streams(here, expected):
    def close():
        os.closerange(0, 3)

    assert subprocess.run([*PSO, *RUN], cwd=here, env=ENV | at(3, "print(1)"), preexec_fn=close).returncode == 0
    assert outcome(here / "my run") == expected


def read_until(terminal, word):
    text = b""
    while word not in text:
        assert select.select([terminal], [], [], 120)[0]
        text += os.read(terminal, 65536)
    return text.decode(errors="replace")


def test_the_live_table_shows_what_is_printed_and_outlasts_its_terminal(here, expected):
    ours, theirs = pty.openpty()
    deed = "print('[red]as is[/red]'); await_go(); print('unheard')"
    with held(here, deed, "--json", stderr=theirs) as process:
        os.close(theirs)
        text = read_until(ours, b"+2 evaluations")
        assert all(word in text for word in ("[red]as is[/red]", "Generation", "Best", "Mean", "Violation"))
        os.close(ours)
        (here / "go").touch()
        output = process.communicate(timeout=120)[0]
    assert process.returncode == 0 and json.loads(output)["fval"] == expected[0]["fval"]


def test_the_last_words_of_code_that_ends_the_process_reach_the_terminal(here):
    ours, theirs = pty.openpty()
    with held(here, "os.write(2, b'mesh is inverted'); os._exit(7)", stderr=theirs) as process:
        assert "mesh is inverted" in read_until(ours, b"inverted")
        assert process.wait(120) == 7
    os.close(ours)
    os.close(theirs)


@pytest.mark.parametrize(
    ("arguments", "code", "said"),
    [
        (("--set", "generatoins=3"), 2, "generations"),
        (("--set", "problem.aineq=[[1, 0]]", "--set", "problem.bineq=-5"), 4, ""),
        (("--set", "problem.goal=maximize", "--expect", "99"), 5, "--expect 99.0 was not met"),
    ],
)
def test_exit_codes(arguments, code, said, here):
    done = pso(*RUN, "--json", *arguments, cwd=here, code=code)
    assert said in done.stderr and "Traceback" not in done.stderr
    if code == 2:
        assert not done.stdout and not (here / "my run").exists()
    else:
        assert json.loads(done.stdout)["exitflag"] == {4: -2, 5: 0}[code]
