"""Whether an asynchronous run keeps real workers busy, and the rate of evaluations at which its own process limits it.

The function sleeps for a log-normal time (sigma 0.7) and notes when it began and ended. Busy is the share of the
workers' time inside it, from the moment that every worker has started up until the last evaluation begins.
"""

import argparse
import json
import subprocess
import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path

import numpy as np

MODEL = """
import os, time
import numpy as np

def sleeps(x, evaluation_id, mean, log):
    began = time.time()
    time.sleep(mean * np.random.default_rng(evaluation_id).lognormal(-0.245, 0.7))
    with open(log, "a") as file:
        file.write(f"{os.getpid()} {began} {time.time()}\\n")
    return float((x * x - 10 * np.cos(2 * np.pi * x)).sum() + (x[1:] * x[:-1]).sum() + 100)
"""


def measure(folder, mean, **options):
    """The busy share, and the evaluations in a second."""
    (folder / "model.py").write_text(MODEL)
    arguments = {"mean": mean, "log": str(folder / "log")}
    problem = {"fitness": "model.py:sleeps", "nvars": 10, "lb": -4, "ub": 6, "args": arguments}
    (folder / "pso.yaml").write_text(json.dumps({"problem": problem, "options": {"seed": 1, **options}}))
    command = [sys.executable, "-m", "psocli", "run", "pso.yaml", "--out", "run", "--json", "--quiet"]
    subprocess.run(command, cwd=folder, check=True, stdout=subprocess.DEVNULL)
    pids, began, ended = np.loadtxt(folder / "log").T
    first, last = max(began[pids == pid].min() for pid in set(pids)), began.max()
    inside = (ended.clip(first, last) - began.clip(first, last)).sum()
    return inside / (last - first), (began >= first).sum() / (last - first)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--workers", type=int, default=32)
    parser.add_argument("--dask", action="store_true", help="on loopback, as four workers that share the threads")
    parser.add_argument("--mean", type=float, default=0.5, help="seconds; with 0 the rate is the limit")
    parser.add_argument("--evaluations", type=int, default=1500)
    parser.add_argument("--algorithm", default="auto", choices=["auto", "swarm"])
    parser.add_argument("--synchronous", action="store_true")
    given = parser.parse_args()
    options = {
        "algorithm": given.algorithm,
        "asynchronous": not given.synchronous,
        "max_evaluations": given.evaluations,
    }
    with ExitStack() as stack:
        folder, where = Path(stack.enter_context(tempfile.TemporaryDirectory())), {"workers": given.workers}
        if given.dask:
            from distributed import LocalCluster

            shape = {"n_workers": 4, "threads_per_worker": given.workers // 4}
            cluster = LocalCluster(host="127.0.0.1", dashboard_address="127.0.0.1:0", **shape)
            where = {"scheduler": stack.enter_context(cluster).scheduler_address}
        busy, rate = measure(folder, given.mean, **options, **where)
    print(f"{busy / given.workers:.0%} of {given.workers} workers busy, {rate:.0f} evaluations a second")


if __name__ == "__main__":
    main()
