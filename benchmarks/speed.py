"""Time and memory. Times are only compared as ratios within one run: use a quiet machine."""

import argparse
import contextlib
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import psocli

ROOT = Path(__file__).resolve().parent.parent


def sphere(x):
    return ((x - 1) ** 2).sum(axis=1)


def ours(particles, size, generations, algorithm="classic"):
    options = {"algorithm": algorithm, "population_size": particles, "generations": generations}
    with tempfile.TemporaryDirectory() as folder:
        psocli.pso(sphere, size, lb=-5, ub=5, options={**options, "vectorized": True, "seed": 1, "out": folder})


def theirs(particles, size, generations):
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):  # it writes a log where it is
        from pyswarms.single import GlobalBestPSO

        bounds = np.full(size, -5.0), np.full(size, 5.0)
        swarm = GlobalBestPSO(particles, size, {"w": 0.7298, "c1": 1.49618, "c2": 1.49618}, bounds=bounds)
        swarm.optimize(sphere, generations, verbose=False)


def race(*calls, repeats=7):
    """The least time of each call. They take turns, so that all meet the same machine."""
    times = np.empty((repeats, len(calls)))
    for repeat, index in np.ndindex(times.shape):
        started = time.perf_counter()
        calls[index]()
        times[repeat, index] = time.perf_counter() - started
    return times.min(axis=0)


def per_generation():
    print("| Particles x variables | classic, with checkpoints | pyswarms, without | Ratio |\n|---|---|---|---|")
    for shape in ((40, 10, 3000), (1000, 100, 200)):
        mine, peer = race(lambda s=shape: ours(*s), lambda s=shape: theirs(*s)) * 1e6 / shape[2]
        print(f"| {shape[0]} x {shape[1]} | {mine:,.0f} us | {peer:,.0f} us | {mine / peer:.2f} |")


def process(*arguments):
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run([sys.executable, *arguments], cwd=folder, stdout=subprocess.DEVNULL, check=True)


def start_up():
    run = ("-m", "psocli", "run", ROOT / "configs/ackley.yaml", "--quiet")
    mine, peer = race(lambda: process(*run), lambda: process("-c", "import pyswarms"))
    print(f"pso run configs/ackley.yaml: {mine:.2f} s; import pyswarms: {peer:.2f} s")


SCALING = """
import resource, sys, time
sys.path.insert(0, {folder!r})
import speed
started = time.perf_counter()
speed.ours({particles}, {size}, {generations}, {algorithm!r})
each = (time.perf_counter() - started) / {generations} * 1e6
peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
print(f"| {algorithm} | {particles:,} x {size:,} | {generations:,} | {{each:,.0f}} us | {{peak:.0f}} MB |")
"""


def scaling():
    print("| Algorithm | Particles x variables | Generations | Time for each | Peak memory |\n" + "|---" * 5 + "|")
    cases = [(name, 40, 10, count) for name in ("classic", "auto") for count in (5000, 50_000)]
    cases += [("classic", *shape, 200) for shape in ((1000, 100), (10_000, 100), (100, 1000), (100, 10_000))]
    for algorithm, particles, size, generations in cases:
        names = {"algorithm": algorithm, "particles": particles, "size": size, "generations": generations}
        sys.stdout.flush()
        subprocess.run([sys.executable, "-c", SCALING.format(folder=str(ROOT / "benchmarks"), **names)], check=True)


RELEASE = """
import tempfile, time, numpy as np, psocli
def seconds(fitness, **options):
    with tempfile.TemporaryDirectory() as folder:
        started = time.process_time()
        psocli.pso(fitness, 10, lb=-5, ub=5, options={"seed": 1, "out": folder, **options})
        return time.process_time() - started
seconds(lambda x: x @ x, max_evaluations=300)
print(seconds(lambda x: ((x - 1) ** 2).sum(axis=1), algorithm="classic", generations=3000, vectorized=True))
print(seconds(lambda x: float(((x - 1) ** 2).sum() + np.cos(7 * x).sum()), max_evaluations=50_000))
"""


def against(release, repeats=9):
    """CPU time beside another release, which lies unpacked in that folder."""

    def once(folder):
        done = subprocess.run([sys.executable, "-c", RELEASE], cwd=folder, capture_output=True, check=True)
        return list(map(float, done.stdout.split()))

    theirs, mine = np.min([[once(release), once(ROOT)] for _ in range(repeats)], axis=0)
    for name, old, new in zip(
        ("3,000 generations of classic", "50,000 evaluations of auto"), theirs, mine, strict=True
    ):
        print(f"{name}: {new:.2f} s against {old:.2f} s, ratio {new / old:.2f}")


LONG_RUN = """
import resource, subprocess, sys, tempfile, time, pathlib, numpy as np, psocli
from psocli.store import archive, checkpoint
with tempfile.TemporaryDirectory() as folder:
    fitness = lambda x: {"f": float(x @ x + np.cos(7 * x).sum()), "first": float(x[0]), "mesh": "fine"}
    psocli.pso(fitness, 10, lb=-5, ub=5, options={"seed": 1, "out": folder, "max_evaluations": 200_000})
    peak, path = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024, pathlib.Path(folder)
    started = time.perf_counter()
    subprocess.run([sys.executable, "-m", "psocli", "status", folder], capture_output=True, check=True)
    status, started = time.perf_counter() - started, time.perf_counter()
    rows = sum(len(block.f) for _, block in archive.read_blocks(path, checkpoint.load(path).state))
    read = time.perf_counter() - started
print(f"{rows:,} evaluations with outputs: peak {peak:.0f} MB, status {status:.2f} s, archive read in {read:.2f} s")
"""


def long_run():
    subprocess.run([sys.executable, "-c", LONG_RUN], cwd=ROOT, check=True)


# `scaling` comes first: a child inherits its parent's peak memory, which pyswarms' history raises tenfold.
PARTS = {part.__name__: part for part in (scaling, long_run, per_generation, start_up)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=PARTS, help=", ".join(PARTS))
    parser.add_argument("--against", metavar="FOLDER", help="only compare with the release in FOLDER")
    arguments = parser.parse_args()
    if arguments.against:
        against(arguments.against)
    for name in sorted([] if arguments.against else arguments.parts, key=list(PARTS).index):
        PARTS[name]()
        print()
