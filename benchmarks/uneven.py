"""The share of targets reached by the clock, when run times are uneven.

Workers run on a virtual clock, with log-normal run times of mean 1 and sigma 0.7. The problems and the 40 targets are
those of simulators.py: BBOB in 10 variables, or with --constrained its 13 problems of CEC 2006. The run is given a
time_limit, and is scored at a quarter, half and all of it.
"""

import argparse
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress

import numpy as np
import simulators
from referee import Over
from virtual import VirtualWorkers, log_normal, solve


def play(name, seed, count, given):
    """The three scores, the busy share, and the milliseconds of this process for each evaluation."""
    warnings.simplefilter("ignore")
    judge = simulators.make("constrained" if given.constrained else "few10", name, seed)
    judge.budget, moments = 10**9, []
    workers, began = VirtualWorkers(count, log_normal(100 * seed + name)), time.process_time()

    def fitness(x):
        moments.append(workers.now)
        values = judge(x)
        return {"f": values["f"][0], "c": values["c"][0]} if judge.constrained else values[0]

    problem = {"fitness": fitness, "lb": judge.lower.tolist(), "ub": judge.upper.tolist()}
    options = {"algorithm": given.algorithm, "asynchronous": not given.synchronous, "time_limit": given.time}
    with suppress(Over):
        solve(workers, problem, seed=100 * seed + name, **options)
    reached = np.array([moments[int(count) - 1] if count < np.inf else np.inf for count in judge.reached])
    scores = (reached[:, None] <= np.array([0.25, 0.5, 1]) * given.time).mean(axis=0)
    return [
        *scores,
        workers.busy_share(min(workers.now, given.time)),
        1e3 * (time.process_time() - began) / len(moments),
    ]


def line(name, rows):
    *scores, busy, milliseconds = np.mean(rows, axis=0)
    return f"| {name} | {' / '.join(f'{score:.3f}' for score in scores)} | {busy:.0%} busy | {milliseconds:.1f} ms |"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--workers", type=int, nargs="+", default=[32])
    parser.add_argument("--seeds", type=int, nargs="+", default=[11, 12], help="they are also the BBOB instances")
    parser.add_argument("--constrained", action="store_true")
    parser.add_argument("--problems", type=int, nargs="+", help="only those of these numbers")
    parser.add_argument("--synchronous", action="store_true")
    parser.add_argument("--algorithm", default="auto", choices=["auto", "swarm"])
    parser.add_argument("--time", type=float, default=40)
    parser.add_argument("--detail", action="store_true", help="a row for each problem")
    parser.add_argument("--jobs", type=int, default=2)
    given = parser.parse_args()
    names = given.problems or (simulators.CEC if given.constrained else range(1, 25))
    with ProcessPoolExecutor(given.jobs) as pool:
        for count in given.workers:
            runs = [[pool.submit(play, name, seed, count, given) for seed in given.seeds] for name in names]
            results = np.array([[run.result() for run in row] for row in runs])
            for name, rows in zip(names, results, strict=True) if given.detail else ():
                print(line(name, rows))
            print(line(f"{count} workers", results.mean(axis=1)), flush=True)


if __name__ == "__main__":
    main()
