"""The share of targets reached with few evaluations, and under the flaws of real simulators.

The peers' scores depend on counts alone; name one with --solvers to measure it.
"""

import argparse
import time
import warnings
import zlib
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import referee
import solvers
from designs import DESIGNS

FACTORS = 10 ** -(np.arange(1, 41) / 10)
CEC = (1, 2, 4, 6, 7, 8, 9, 10, 12, 16, 18, 19, 24)
FLAWS = ("exact", "printed", "deck", "jitter", "flaky", "sentinel")
SUITES = ("few5", "few10", "constrained", "designs", *FLAWS)
SOLVERS = solvers.OURS | solvers.FRUGAL_PEERS


def six_digits(values):
    return np.array([float(f"{value:.5e}") for value in values])


class Simulator(referee.Referee):
    """A constrained problem, seen through a flaw that is the same whenever a point is repeated.

    A point scores by its true values, and only if the solver was given an answer for it.
    """

    constrained, equalities = True, 0

    def __init__(self, analyse, lower, upper, best, budget, targets, flaw):
        super().__init__(None, best, lower, upper, budget * len(lower), abs(best) * targets)
        self._analyse, self._flaw = analyse, flaw
        points = np.random.default_rng(0).uniform(lower, upper, (300, len(lower)))
        self._sizes = np.median(np.abs([analyse(point) for point in points]), axis=0)
        self._sizes[self._sizes == 0] = 1
        self.inequalities = len(self._sizes) - 1

    def _judge(self, points):
        true = np.array([self._analyse(six_digits(x) if self._flaw == "deck" else x) for x in points])
        seen = np.array([self._seen(row.copy(), x) for row, x in zip(true, points, strict=True)])
        counts = (true[:, 1:] <= 1e-6).all(axis=1) & (seen[:, 0] < 1e10)
        values = {"f": seen[:, 0], "c": seen[:, 1:], "ceq": seen[:, :0]}
        return values, np.where(counts, true[:, 0] - self._optimum, np.inf)

    def _seen(self, row, x):
        rng, sizes = np.random.default_rng(zlib.crc32(x.tobytes())), self._sizes
        if self._flaw == "printed":
            row[1:] = six_digits(row[1:] / sizes[1:] + 1) - 1
        elif self._flaw == "jitter":
            row += 1e-5 * sizes * rng.uniform(-1, 1, len(row))
        elif self._flaw == "flaky" and rng.random() < 0.1:
            row[:] = np.nan
        elif self._flaw == "sentinel" and (rng.random() < 0.05 or (row > 2 * sizes)[1:].any()):
            row[:] = 1e10
        return row


def bbob(function, instance, size):
    import ioh

    problem = ioh.get_problem(function, instance, size)
    best, points = problem.optimum.y, np.random.default_rng(0).uniform(-5, 5, (1000, size))
    targets = FACTORS * (np.median(problem(points.tolist())) - best)
    return referee.Referee(lambda x: problem(x.tolist()), best, [-5] * size, [5] * size, 20 * size, targets)


def make(suite, name, seed):
    if suite.startswith("few"):
        return bbob(name, seed, int(suite.removeprefix("few")))
    if suite == "designs":
        analyse, lower, upper, best = DESIGNS[name]
        return Simulator(lambda x: np.hstack(analyse(*x)), lower, upper, best, 20, FACTORS, "exact")
    import pygmo

    problem = pygmo.problem(known := pygmo.cec2006(name))
    setting = (20, FACTORS, "exact") if suite == "constrained" else (100, FACTORS[:30], suite)
    return Simulator(problem.fitness, *problem.get_bounds(), problem.fitness(known.best_known())[0], *setting)


def play(solver, suite, name, seed):
    """The scores after a quarter, half and all of the budget, and the milliseconds for each evaluation."""
    warnings.simplefilter("ignore")
    judge, began = make(suite, name, seed), time.process_time()
    reached = solvers.contest(SOLVERS[solver], judge, 100 * seed + zlib.crc32(str(name).encode()) % 100)
    scores = (reached[:, None] <= np.array([0.25, 0.5, 1]) * judge.budget).mean(axis=0)
    return [*scores, 1e3 * (time.process_time() - began) / judge.count]


def line(name, rows):
    *scores, milliseconds = np.mean(rows, axis=0)
    return f"| {name} | {' / '.join(f'{score:.3f}' for score in scores)} | {milliseconds:.1f} ms |"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("suites", nargs="*", default=SUITES, help=", ".join(SUITES))
    parser.add_argument("--seeds", type=int, nargs="+", default=[11, 12], help="they are also the BBOB instances")
    parser.add_argument("--solvers", nargs="+", default=["auto"], choices=SOLVERS)
    parser.add_argument("--detail", action="store_true", help="a row for each problem")
    parser.add_argument("--jobs", type=int, default=2)
    given = parser.parse_args()
    with ProcessPoolExecutor(given.jobs) as pool:
        for suite in given.suites:
            names = range(1, 25) if suite.startswith("few") else DESIGNS if suite == "designs" else CEC
            for solver in given.solvers:
                runs = [[pool.submit(play, solver, suite, name, seed) for seed in given.seeds] for name in names]
                results = np.array([[run.result() for run in row] for row in runs])
                for name, rows in zip(names, results, strict=True) if given.detail else ():
                    print(line(name, rows))
                print(line(f"{suite}, {solver}", results.mean(axis=1)), flush=True)


if __name__ == "__main__":
    main()
