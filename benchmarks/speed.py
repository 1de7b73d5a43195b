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


# `scaling` comes first: a child inherits its parent's peak memory, which pyswarms' history raises tenfold.
PARTS = {part.__name__: part for part in (scaling, per_generation, start_up)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=PARTS, help=", ".join(PARTS))
    for name in sorted(parser.parse_args().parts, key=list(PARTS).index):
        PARTS[name]()
        print()
