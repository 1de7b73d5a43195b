"""What local workers gain, and how busy they are kept. Run it on a quiet machine with at least two cores.

    python benchmarks/workers.py [--evaluations 2000]

Times are those of the whole `pso run`, start-up included. Busy is the time spent inside the function, as
evaluations.csv records it, over the wall time of all workers.
"""

import argparse
import csv
import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

MODEL = """
import time

def rosenbrock(x):
    return float((100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2).sum())

def computes(x):
    end = time.thread_time() + 0.05
    while time.thread_time() < end:
        sum(range(1000))
    return rosenbrock(x)

def sleeps(x):
    time.sleep(0.1)
    return rosenbrock(x)
"""


def measure(function, **options):
    """The wall time of a run in 8-D, the time inside the function, and the result."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "model.py").write_text(MODEL)
        problem = {"fitness": f"model.py:{function}", "nvars": 8, "lb": -5, "ub": 5}
        (folder / "pso.yaml").write_text(json.dumps({"problem": problem, "options": {"seed": 1, **options}}))
        command = [sys.executable, "-m", "psocli", "run", "pso.yaml", "--out", "run", "--json", "--quiet"]
        started = time.perf_counter()
        done = subprocess.run(command, cwd=folder, check=True, stdout=subprocess.PIPE)
        wall = time.perf_counter() - started
        with (folder / "run" / "evaluations.csv").open() as file:
            inside = sum(float(row["seconds"]) for row in csv.DictReader(file))
        return wall, inside, json.loads(done.stdout)["fval"]


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--evaluations", type=int, default=2000, help="in each busy run; 30%% of it for the speed-up")
    count = parser.parse_args().evaluations

    settings = {"algorithm": "swarm", "max_evaluations": count * 3 // 10}
    (serial, _, first), (parallel, _, second) = (measure("computes", workers=n, **settings) for n in (None, 2))
    same = "the same" if first == second else "A DIFFERENT"
    print(f"50 ms of CPU, swarm: {serial:.1f} s alone, {parallel:.1f} s with 2 workers, and {same} answer")
    rows = [("speed-up on 2 workers", serial / parallel, 1.8)]
    for algorithm, target in (("swarm", 0.8), ("auto", 0.5)):
        wall, inside, _ = measure("sleeps", workers=8, algorithm=algorithm, max_evaluations=count)
        rows.append((f"busy share of 8 workers, 100 ms of sleep, {algorithm}", inside / (8 * wall), target))
    for label, value, target in rows:
        print(f"{label}: {value:.2f} (target {target})")
    return 0 if first == second and all(value >= target for _, value, target in rows) else 1


if __name__ == "__main__":
    sys.exit(main())
