"""The share of targets that each solver reaches, on BBOB and on CEC 2006.

The peers' scores depend on counts alone, so they are kept in peers.json; --peers measures them again.
"""

import argparse
import json
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import referee
import solvers

STORED = Path(__file__).with_name("peers.json")
SHARES = np.logspace(-3, 0, 31)  # of the budget
SUITES = ("bbob2", "bbob5", "bbob10", "bbob20", "cec2006")


def cases(suite, instances):
    """The arguments of each referee, and the seed."""
    if suite == "cec2006":
        return [((number,), seed) for number in range(1, 25) if number != 20 for seed in instances or (1, 2, 3)]
    size = int(suite.removeprefix("bbob"))
    return [((function, i, size), 100 * i + function) for function in range(1, 25) for i in instances or (1, 2)]


def play(solve, suite, arguments, seed):
    warnings.simplefilter("ignore")
    judge = referee.cec2006(*arguments) if suite == "cec2006" else referee.bbob(*arguments)
    reached = solvers.contest(solve, judge, seed)
    return (reached[:, None] <= np.round(SHARES * judge.budget)).mean(axis=0)


def measure(solve, suite, instances=None, jobs=1):
    """The score after each of `SHARES`, with a row for each run."""
    with ProcessPoolExecutor(jobs) as pool:
        runs = [pool.submit(play, solve, suite, *case) for case in cases(suite, instances)]
        return np.array([run.result() for run in runs])


def line(name, curve):
    return f"| {name} | " + " | ".join(f"{curve[index]:.3f}" for index in (10, 20, 30)) + " |"


def plot(curves, path):
    from matplotlib.figure import Figure

    figure = Figure(figsize=(7.5, 4.2), layout="constrained")
    axes = figure.subplots()
    for name, curve in sorted(curves.items(), key=lambda item: -item[1][-1]):
        axes.semilogx(SHARES * 50_000, curve, label=name, linewidth=3 if name in solvers.OURS else 1.2)
    axes.set(xlabel="Evaluations", ylabel="Share of targets reached", title="BBOB, 10 variables", ylim=(0, 0.9))
    axes.grid(alpha=0.3)
    axes.legend(loc="upper left", frameon=False)
    figure.savefig(path, dpi=110)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("suites", nargs="*", default=SUITES, help=", ".join(SUITES))
    parser.add_argument("--instances", type=int, nargs="+", help="BBOB instances, or seeds for CEC 2006")
    parser.add_argument("--solvers", nargs="*", default=list(solvers.OURS), choices=solvers.OURS | solvers.ABLATIONS)
    parser.add_argument("--peers", nargs="*", choices=solvers.PEERS, help="measure peers, and store their scores")
    parser.add_argument("--detail", action="store_true", help="a row for each function")
    parser.add_argument("--plot", type=Path, help="draw bbob10 into this file")
    parser.add_argument("--jobs", type=int, default=2)
    given = parser.parse_args()
    stored = json.loads(STORED.read_text()) if STORED.exists() else {}
    for suite in given.suites:
        usual = {"cec2006": solvers.CONSTRAINED_PEERS, "bbob10": solvers.PEERS}.get(suite, solvers.STRONGEST_PEERS)
        for name in () if given.peers is None else given.peers or usual:
            curve = measure(solvers.PEERS[name], suite, jobs=given.jobs).mean(axis=0)
            stored.setdefault(suite, {})[name] = curve.round(4).tolist()
            STORED.write_text(json.dumps(stored).replace("], ", "],\n").replace("}, ", "},\n") + "\n")
        print(f"\n| {suite} | 1% of the budget | 10% | 100% |\n|---|---|---|---|")
        curves = dict(stored.get(suite, {}))
        for name in given.solvers:
            runs = measure((solvers.OURS | solvers.ABLATIONS)[name], suite, given.instances, given.jobs)
            curves[name] = runs.mean(axis=0)
            numbers = np.array([arguments[0] for arguments, _ in cases(suite, given.instances)])
            for number in np.unique(numbers) if given.detail else ():
                print(line(f"{name}, function {number}", runs[numbers == number].mean(axis=0)))
        print("\n".join(line(name, curve) for name, curve in curves.items()), flush=True)
        if given.plot and suite == "bbob10":
            plot(curves, given.plot)


if __name__ == "__main__":
    main()
