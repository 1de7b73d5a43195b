"""Problems of the kinds that users bring and benchmark suites lack. Prints the median error over seeds."""

import argparse
import statistics
import time
from functools import cache
from typing import NamedTuple

import numpy as np

import psocli
from psocli.engine.portfolio.stages import STAGES, Stage


class Case(NamedTuple):
    problem: dict
    budget: int | None
    error: object  # of the returned x, by the true function
    target: float


@cache
def rotation(size):
    return np.linalg.qr(np.random.default_rng(size).standard_normal((size, size)))[0]


@cache
def centre(size):
    return np.random.default_rng(size + 1).uniform(-3, 3, size)


def bowl(x):
    return float(np.sum(np.logspace(0, 2, len(x)) * (rotation(len(x)) @ (x - centre(len(x)))) ** 2))


def rosenbrock(x):
    return float(np.sum(100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2))


def rastrigin(x):
    z = rotation(len(x)) @ (x - centre(len(x)))
    return float(np.sum(z**2 + 10 * (1 - np.cos(2 * np.pi * z))))


def ackley(x):
    z = 6 * (x - centre(len(x)))
    return float(20 + np.e - 20 * np.exp(-0.2 * np.sqrt(np.mean(z**2))) - np.exp(np.mean(np.cos(2 * np.pi * z))))


def griewank(x):
    z = 100 * (x - centre(len(x)))
    return float(1 + z @ z / 4000 - np.prod(np.cos(z / np.sqrt(np.arange(1, len(z) + 1)))))


def levy(x):
    w = 1 + (x - centre(len(x))) / 2
    inner = np.sum((w[:-1] - 1) ** 2 * (1 + 10 * np.sin(np.pi * w[1:]) ** 2))
    return float(10 * np.sin(np.pi * w[0]) ** 2 + inner + (w[-1] - 1) ** 2)


def cluster(x):
    """Lennard-Jones energy of 13 atoms, above its known minimum."""
    atoms = x.reshape(-1, 3)
    squares = np.sum((atoms[:, None] - atoms) ** 2, axis=2)[np.triu_indices(len(atoms), 1)] + 1e-12
    return float(4 * np.sum(squares**-6 - squares**-3) + 44.326801)


def decay_fit(p):
    t = np.linspace(0, 5, 60)
    data = 3 * np.exp(-0.4 * t) + 2 * np.exp(-1.7 * t) + 1.2 * np.exp(-6 * t)
    return float(np.sum((p[:3] @ np.exp(-p[3:, None] * t) - data) ** 2))


def chain(x):
    z = x - centre(len(x))
    return float(z @ z + np.sum(np.diff(z) ** 2))


def jitter(x):
    return np.random.default_rng(np.frombuffer(x.tobytes(), np.uint32)).standard_normal()


def box(function, size, budget, target, truth=None, lb=-5, ub=5, **more):
    return Case({"fitness": function, "nvars": size, "lb": lb, "ub": ub, **more}, budget, truth or function, target)


def on_sphere(scale):
    """The least sum of x in the unit ball, with every constraint stated twice."""
    return box(
        lambda x: float(x.sum()),
        5,
        2000,
        1e-5,
        lambda x: abs(x.sum() + 2) + abs(x @ x - 1),
        nonlcon=lambda x: ([scale * (x @ x - 1), x @ x - 1], [x[0], 2 * x[0]]),
    )


def mixed(point):
    return bowl(np.array(list(point.values()), float) + np.r_[centre(8)[:4] - np.round(centre(8)[:4]), [0] * 4])


UNITS = np.logspace(-9, 9, 5)
WHOLE, REAL = {"min": -8, "max": 8, "type": "int"}, {"min": -5, "max": 5}
CASES = {
    "Rosenbrock times 1e-12": box(lambda x: 1e-12 * rosenbrock(x), 5, 2000, 1e-8, rosenbrock),
    "Rosenbrock times 1e12": box(lambda x: 1e12 * rosenbrock(x), 5, 2000, 1e-8, rosenbrock),
    "Rosenbrock plus 1e9": box(lambda x: 1e9 + rosenbrock(x), 5, 2000, 1e-4, rosenbrock),
    "Units from 1e-9 to 1e9": box(lambda x: rosenbrock(x / UNITS), 5, 2000, 1e-8, lb=-5 * UNITS, ub=5 * UNITS),
    "Optimum on the bounds": box(lambda x: rosenbrock(x) + float(np.sum(x - 1)), 8, 1000, 1e-8, lb=1),
    "Optimum 1000 times smaller than the range": box(rosenbrock, 5, 5000, 1e-8, lb=0, ub=1000),
    "Fit of three exponentials": box(decay_fit, 6, 5000, 1e-10, lb=0, ub=10),
    "Noise of 0.01": box(lambda x: bowl(x) + 0.01 * jitter(x), 6, 3000, 0.02, bowl),
    "Noise of 10%": box(lambda x: bowl(x) * (1 + 0.1 * jitter(x)), 6, 3000, 1e-6, bowl),
    "Four significant digits": box(lambda x: float(f"{1 + bowl(x):.4g}"), 6, 1000, 2e-3, bowl),
    "Single precision": box(lambda x: float(np.float32(rosenbrock(x.astype(np.float32)))), 5, 2000, 1e-6, rosenbrock),
    "Plateaus": box(lambda x: float(np.floor(bowl(x))), 6, 2000, 0),
    "Jumps": box(lambda x: bowl(x) + 5 * float(np.sum(x < centre(6))), 6, 5000, 1e-4),
    "NaN in 94% of the box": box(lambda x: bowl(x) if np.abs(x - centre(4)).max() < 2.5 else np.nan, 4, 1000, 1e-8),
    "Redundant constraints": on_sphere(1),
    "Badly scaled constraints": on_sphere(1e8),
    "Feasible ball of radius 0.001": box(
        lambda x: float(x[0]),
        5,
        2000,
        1e-6,
        lambda x: abs(x[0] - centre(5)[0] + 1e-3),
        nonlcon=lambda x: ([1e6 * np.sum((x - centre(5)) ** 2) - 1], []),
    ),
    "One variable, many minima": box(rastrigin, 1, 200, 1e-8),
    "1,000 variables": box(chain, 1000, 30_000, 1e-6),
    "50 evaluations": box(bowl, 3, 50, 1e-3),
    "200 evaluations": box(bowl, 10, 200, 1e-3),
    "500 evaluations, Ackley": box(ackley, 5, 500, 0.1),
    "Ackley, 30 variables": box(ackley, 30, 30_000, 1e-6),
    "Griewank, 10 variables": box(griewank, 10, 20_000, 1e-6),
    "Levy, 30 variables": box(levy, 30, 10_000, 1e-6),
    "13 Lennard-Jones atoms": box(cluster, 39, 30_000, 1e-4, lb=-2, ub=2),
    "Four integers and four reals": Case(
        {"fitness": mixed, "variables": {f"v{i}": WHOLE if i < 4 else REAL for i in range(8)}}, 3000, mixed, 1e-8
    ),
    "No budget, easy": box(bowl, 5, None, 1e-10),
    "No budget, noisy": box(lambda x: bowl(x) + 0.01 * jitter(x), 5, None, 0.02, bowl),
    "No budget, rotated Rastrigin": box(rastrigin, 5, None, 1e-8),
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help="parts of the cases' names")
    parser.add_argument("--seeds", type=int, default=9)
    parser.add_argument("--without", choices=STAGES, help="leave this stage out of the rounds")
    given = parser.parse_args()
    if given.without:
        STAGES[given.without] = Stage(lambda step: True)
    print("| Case | Evaluations | Target | Seeds that reach it | Median error | CPU seconds |\n" + "|---" * 6 + "|")
    for name, case in CASES.items():
        if given.names and not any(part in name for part in given.names):
            continue
        started = time.process_time()
        runs = [
            psocli.pso(case.problem, options={"seed": seed, "max_evaluations": case.budget})
            for seed in range(given.seeds)
        ]
        errors = [case.error(x) for x, *_ in runs]
        print(
            f"| {name} | {statistics.median(run[3]['funccount'] for run in runs):,.0f} | {case.target:g} | "
            f"{sum(error <= case.target for error in errors)} of {given.seeds} | {statistics.median(errors):.1e} | "
            f"{(time.process_time() - started) / given.seeds:.1f} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
