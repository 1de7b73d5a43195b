"""Fitting models to data: the share of runs that are solved within 100, 400 and 2,000 evaluations.

A run is solved at the first point whose exact sum of squares is within a millionth of the best known (plus 1e-10), or
within what rounding the model's output can change it by. pso is run anew for each budget, since it keeps some of
that back for the standard errors. The peers get the unit cube, with the same log scales, and restart at random.
"""

import argparse
import contextlib
import functools
import logging
import time
import warnings
import zlib
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from fits import FITS
from referee import Over
from scipy import optimize

BUDGETS = (100, 400, 2000)
DIGITS = 6


def last_place(values):
    """The unit of the last digit that is printed."""
    return 10 ** (np.floor(np.log10(np.maximum(np.abs(values), 1e-200))) - DIGITS + 1)


@functools.cache
def best_known(name):
    """The sum of squares, and how far rounding can change it."""
    fit = FITS[name]
    found = optimize.least_squares(
        lambda u: (fit.model(u * fit.sizes) - fit.data) / fit.sigma,
        fit.optimum / fit.sizes,
        "3-point",
        diff_step=1e-4,
        **dict.fromkeys(("ftol", "xtol", "gtol"), 1e-15),
    )
    error = last_place(fit.model(found.x * fit.sizes)) / 2 / fit.sigma
    return 2 * found.cost, float(np.sum(2 * np.abs(found.fun) * error + error**2))


class Referee:
    """Counts the calls, and ends the run when it is solved or the budget is spent."""

    def __init__(self, name, rounded, seed, budget):
        self.fit, self.rounded, self.budget = FITS[name], rounded, budget
        self.lower, self.upper = self.fit.box(np.random.default_rng([seed, zlib.crc32(name.encode())]))
        best, rounding = best_known(name)
        self.target = best + max(1e-6 * best + 1e-10, rounding * rounded)
        self.count, self.solved = 0, np.inf

    def __call__(self, x):
        fit, self.count = self.fit, self.count + 1
        with np.errstate(all="ignore"):
            output = fit.model(x)
            if np.sum(((output - fit.data) / fit.sigma) ** 2) <= self.target:
                self.solved = self.count
            if self.count >= min(self.solved, self.budget):
                raise Over
            if self.rounded:
                output = np.round(output / (unit := last_place(output))) * unit
            return (output - fit.data) / fit.sigma

    def in_unit_cube(self, u):
        u = np.clip(u, 0, 1)
        log = self.fit.kind == "log"
        return self(self.lower * (self.upper / self.lower) ** u if log else self.lower + u * (self.upper - self.lower))


def auto(referee, seed, *, summed=False):
    import psocli

    def fitness(x):
        residuals = referee(np.array(list(x.values())))
        return float(residuals @ residuals) if summed else {"residuals": residuals}

    scale = {"scale": "log"} if referee.fit.kind == "log" else {}
    bounds = enumerate(zip(referee.lower.tolist(), referee.upper.tolist(), strict=True))
    variables = {f"p{index}": {"min": low, "max": high} | scale for index, (low, high) in bounds}
    psocli.pso({"fitness": fitness, "variables": variables}, options={"seed": seed, "max_evaluations": referee.budget})


def restarted(solve, referee, seed):
    rng = np.random.default_rng(seed)
    while True:
        with contextlib.suppress(ValueError, OverflowError, np.linalg.LinAlgError):  # it has met a NaN
            solve(referee.in_unit_cube, rng.random(len(referee.lower)))


def least_squares(function, start):
    optimize.least_squares(function, start, bounds=(0, 1))


def dfols(function, start):
    import dfols

    np.random.seed(0)  # noqa: NPY002 - its only source of randomness
    dfols.solve(function, start, bounds=(np.zeros_like(start), np.ones_like(start)), do_logging=False)


OURS = {"auto": auto, "summed": functools.partial(auto, summed=True)}
PEERS = {"least_squares": functools.partial(restarted, least_squares), "DFO-LS": functools.partial(restarted, dfols)}


def play(solver, name, rounded, seed):
    """Whether it was solved within each budget; and the seconds and the evaluations that this took."""
    warnings.simplefilter("ignore")
    logging.disable()
    solved, count, began = [], 0, time.process_time()
    for budget in BUDGETS if solver in OURS else BUDGETS[-1:]:
        referee = Referee(name, rounded, seed, budget)
        with contextlib.suppress(Over):
            (OURS | PEERS)[solver](referee, seed)
        solved += [referee.solved <= each for each in ([budget] if solver in OURS else BUDGETS)]
        count += referee.count
    return [*solved, time.process_time() - began, count]


def line(name, runs):
    """`runs` has the axes problem, rounding, seed and figure."""
    parts = (runs[:, 0], runs[:, 1], runs)
    shares = [" / ".join(f"{part[..., column].mean():.3f}" for column in range(len(BUDGETS))) for part in parts]
    return f"| {name} | {' | '.join(shares)} | {1e3 * runs[..., -2].sum() / runs[..., -1].sum():.1f} ms |"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, nargs="+", default=[11, 12], help="they also draw the boxes")
    parser.add_argument("--solvers", nargs="+", default=["auto", *PEERS], choices=OURS | PEERS)
    parser.add_argument("--detail", action="store_true", help="a row for each problem")
    parser.add_argument("--jobs", type=int, default=2)
    given = parser.parse_args()
    print("| Solver | Exact | Rounded | Both | For an evaluation |\n|---|---|---|---|---|")
    with ProcessPoolExecutor(given.jobs) as pool:
        for solver in given.solvers:
            cases = [(name, rounded, seed) for name in FITS for rounded in (False, True) for seed in given.seeds]
            runs = [pool.submit(play, solver, *case) for case in cases]
            results = np.array([run.result() for run in runs], float).reshape(len(FITS), 2, len(given.seeds), -1)
            for name, rows in zip(FITS, results, strict=True) if given.detail else ():
                print(line(name, rows[None]))
            print(line(solver, results), flush=True)


if __name__ == "__main__":
    main()
