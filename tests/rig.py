"""A model that misbehaves on request, and ways to watch real processes."""

import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import yaml
from support import ENV, PSO, write

import psocli
from psocli.config.load import load
from psocli.config.source import Source
from psocli.objective.jobs import Job
from psocli.session.user_code import UserCode

MODEL = """
import ctypes, os, signal, subprocess, sys, time
from pathlib import Path

def note(folder, name, text):
    with open(Path(folder, name), "a") as file:
        file.write(f"{text}\\n")

def hang(folder):
    "With a child, and a grandchild that left its session and lost its parent; then in C, holding the GIL."
    note(folder, "pids", subprocess.Popen(["sleep", "600"]).pid)
    subprocess.run(["sh", "-c", f"sleep 600 & echo $! >> {folder}/pids"], start_new_session=sys.platform == "linux")
    note(folder, "pids", os.getpid())
    note(folder, "hanging", "")
    while True:
        ctypes.PyDLL(None).sleep(600)

def misbehave(fault, folder):
    if fault == "raise":
        raise ValueError("no convergence")
    if fault == "exit":
        sys.exit(7)
    if fault == "_exit":
        os._exit(9)
    if fault == "segfault":
        ctypes.string_at(0)
    if fault == "oom":
        os.kill(os.getpid(), signal.SIGKILL)
    if fault == "hang":
        hang(folder)

def cost(x, evaluation_id, folder, faults={}):
    "`faults` are by evaluation. One that ends in 1 strikes only once."
    fault, struck = faults.get(str(evaluation_id), ""), Path(folder, f"struck{evaluation_id}")
    if fault and not (fault.endswith("1") and struck.exists()):
        struck.touch()
        misbehave(fault.rstrip("1"), folder)
    note(folder, "calls", f"{evaluation_id} {os.getpid()}")
    return float((x[0] - 0.3) ** 2 + (x[1] + 0.2) ** 2)

if __name__ == "__main__":
    import json
    p = json.loads(Path("params.json").read_text())
    print(cost([p["x1"], p["x2"]], int(sys.argv[1]), p["folder"], p["faults"]))
"""
SMALL = {"algorithm": "classic", "population_size": 4, "generations": 2, "seed": 1}  # 12 evaluations
UNIT = {"variables": {"a": {"min": 0, "max": 1}}}


def shell(script, *arguments):
    return ["sh", "-c", script, "sh", *arguments]


def loaded(folder, problem):
    return UserCode(load(Source({"problem": UNIT | {"config_dir": folder} | problem}))).objective


def evaluate(folder, problem, x=(0.5,)):
    """One evaluation in this process; that of a command in folder/000001."""
    objective = loaded(folder, problem)
    objective.program = objective.program and objective.program._replace(root=folder)
    return objective(Job(1, "fitness", np.array([x], float), 0))


def model(folder, faults=None, command=False):
    folder.mkdir(exist_ok=True)
    write(folder / "model.py", MODEL)
    objective = {"fitness": f"{folder}/model.py:cost"}
    if command:
        objective = {"command": [sys.executable, "-S", f"{folder}/model.py", "{{evaluation_id}}"]}
    args = {"folder": str(folder), "faults": {str(id): fault for id, fault in (faults or {}).items()}}
    return objective | {"lb": [-1, -1], "ub": [1, 1], "args": args}


def run(problem, **options):
    return psocli.pso(problem, options=SMALL | options)


def launch(folder, problem, **options):
    """The command, as a process with a group of its own, writing to folder/run."""
    config = write(folder / "pso.yaml", yaml.safe_dump({"problem": problem, "options": SMALL | options}))
    command = [*PSO, "run", config, "--out", folder / "run", "--json"]
    with (folder / "log").open("w") as log, (folder / "out").open("w") as out:
        return subprocess.Popen(command, env=ENV, stdout=out, stderr=log, start_new_session=True)


def lines(path):
    return path.read_text().splitlines() if path.exists() else []


def calls(folder):
    return [int(line.split()[0]) for line in lines(folder / "calls")]


def callers(folder):
    return {int(line.split()[1]) for line in lines(folder / "calls")}


def wait_for(condition, process=None):
    deadline = time.monotonic() + 120
    while not condition():
        assert process is None or process.poll() is None, "the process ended first"
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.05)


def is_gone(pid):
    try:
        os.kill(pid, 0)
        return Path("/proc").is_dir() and Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] == "Z"
    except (ProcessLookupError, FileNotFoundError):
        return True


def survivors(folder):
    """Of the processes that evaluated, and of those that a hanging one started."""
    return [pid for pid in {*callers(folder), *map(int, lines(folder / "pids"))} if not is_gone(pid)]
