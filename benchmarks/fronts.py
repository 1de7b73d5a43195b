"""The hypervolume of all feasible points evaluated, after 200, 1,000 and 5,000 evaluations of one run.

Objectives are scaled from the ideal (0) to the nadir (1), and the score is a share of the box up to 1.1.
"""

import argparse
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from functools import partial

import moocore
import numpy as np
from referee import Over

MARKS = (200, 1000, 5000)
# For each of pymoo's problems: its arguments, the ideal point and the nadir.
STANDARD = {
    "zdt1": ({"n_var": 10}, [0, 0], [1, 1]),
    "zdt2": ({"n_var": 10}, [0, 0], [1, 1]),
    "zdt3": ({"n_var": 10}, [0, -0.7734], [0.8518, 1]),
    "zdt4": ({"n_var": 5}, [0, 0], [1, 1]),
    "zdt6": ({"n_var": 10}, [0.2808, 0], [1, 0.9212]),
    "dtlz2": ({"n_var": 8, "n_obj": 3}, [0, 0, 0], [1, 1, 1]),
    "dtlz7": ({"n_var": 8, "n_obj": 3}, [0, 0, 2.614], [0.8594, 0.8594, 6]),
    "wfg4": ({"n_var": 8, "n_obj": 2}, [0, 0], [2, 4]),
    "wfg9": ({"n_var": 8, "n_obj": 2}, [0, 0], [2, 4]),
    "bnh": ({}, [0, 4], [136, 50]),
    "osy": ({}, [-274, 4], [-42, 76]),
    "tnk": ({}, [0.0417, 0.0417], [1.0384, 1.0384]),
}
# No optimum lies on a bound or along an axis: the shape of the front, the kind of distance from it, and the variables.
ROTATED = {
    "convex": ("convex", "cone", 10),
    "concave": ("concave", "cone", 10),
    "valley": ("convex", "ellipsoid", 8),
    "rugged": ("concave", "rastrigin", 5),
    "sphere3": (3, "sphere", 8),
    "sphere5": (5, "sphere", 8),
}
SUITES = {"standard": STANDARD, "rotated": ROTATED}
DISTANCES = {
    "sphere": lambda z: 4 * (z**2).sum(axis=1),
    "cone": lambda z: 9 * np.sqrt((z**2).mean(axis=1)),
    "ellipsoid": lambda z: z**2 @ np.geomspace(1, 100, z.shape[1]),
    "rastrigin": lambda z: (25 * z**2 + 1 - np.cos(10 * np.pi * z)).sum(axis=1),
}


class Judge:
    """Solvers call it with one point in each row, and get the objectives and the constraints."""

    def __init__(self, analyse, lower, upper, ideal, nadir, budget):
        self._analyse, self._ideal, self._nadir = analyse, np.array(ideal), np.array(nadir)
        self.lower, self.upper, self.budget = np.array(lower, float), np.array(upper, float), budget
        self.objectives, self.inequalities = (
            values.shape[1] for values in analyse((self.lower + self.upper)[None] / 2)
        )
        self._scaled = []

    def __call__(self, points):
        objectives, c = self._analyse(points)
        counts = (c <= 1e-6).all(axis=1) & ((self.lower <= points) & (points <= self.upper)).all(axis=1)
        self._scaled.extend(np.where(counts[:, None], (objectives - self._ideal) / (self._nadir - self._ideal), 2))
        if len(self._scaled) >= self.budget:
            raise Over
        return objectives, c

    def score(self, count):
        return moocore.hypervolume(np.array(self._scaled[:count]), ref=1.1) / 1.1**self.objectives


def standard(name, budget):
    from pymoo.problems import get_problem

    arguments, ideal, nadir = STANDARD[name]
    problem = get_problem(name, **arguments)
    return Judge(
        lambda x: problem.evaluate(x, return_values_of=["F", "G"]), problem.xl, problem.xu, ideal, nadir, budget
    )


def rotated(name, seed, budget):
    """The first rotated coordinates give the place along the front, and the others the distance from it."""
    shape, distance, size = ROTATED[name]
    rng, count = np.random.default_rng(seed), shape if isinstance(shape, int) else 2
    shift, rotation = rng.uniform(0.35, 0.65, size), np.linalg.qr(rng.standard_normal((size, size)))[0]
    units = np.geomspace(1e-6, 1e6, count)

    def analyse(x):
        z = (x - shift) @ rotation
        along = 0.5 + 2 * z[:, : count - 1]
        place = along.clip(0, 1)
        g = DISTANCES[distance](np.hstack([z[:, count - 1 :], (along - place) / 2]))[:, None]
        if shape == "convex":
            front = np.hstack([place**2, (1 - place) ** 2])
        elif shape == "concave":
            front = np.hstack([place, 1 - place**2])
        else:
            one, angles = np.ones((len(x), 1)), place * np.pi / 2
            front = np.cumprod(np.hstack([one, np.cos(angles)]), axis=1) * np.hstack([np.sin(angles), one])
        return (front + g / 2) * units, x[:, :0]

    return Judge(analyse, np.zeros(size), np.ones(size), np.zeros(count), units, budget)


def ours(judge, seed, algorithm):
    import psocli

    names = [f"f{index}" for index in range(judge.objectives)]

    def fitness(x):
        objectives, c = judge(x)
        return dict(zip(names, objectives.T, strict=True)) | ({"c": c} if c.size else {})

    options = {"seed": seed, "max_evaluations": judge.budget, "vectorized": True, "algorithm": algorithm}
    psocli.pso({"fitness": fitness, "lb": judge.lower, "ub": judge.upper, "minimize": names}, options=options)


def nsga2(judge, seed, population):
    from pymoo.algorithms.moo.nsga2 import NSGA2
    from pymoo.core.problem import Problem
    from pymoo.optimize import minimize

    class Wrapped(Problem):
        def _evaluate(self, x, out, *args, **keywords):
            out["F"], c = judge(x)
            if c.size:
                out["G"] = c

    size, bounds = len(judge.lower), {"xl": judge.lower, "xu": judge.upper}
    problem = Wrapped(n_var=size, n_obj=judge.objectives, n_ieq_constr=judge.inequalities, **bounds)
    minimize(problem, NSGA2(pop_size=population), ("n_eval", judge.budget), seed=seed, copy_algorithm=False)


SOLVERS = {name: partial(ours, algorithm=name) for name in ("auto", "swarm")} | {
    f"nsga2-{population}": partial(nsga2, population=population) for population in (20, 100)
}


def play(solver, name, seed, budget):
    """The scores at the marks within the budget, and the seconds of the run."""
    warnings.simplefilter("ignore")
    judge = standard(name, budget) if name in STANDARD else rotated(name, seed, budget)
    began = time.process_time()
    with suppress(Over):
        SOLVERS[solver](judge, seed)
    seconds = time.process_time() - began
    return [*(judge.score(mark) for mark in MARKS if mark <= budget), seconds]


def line(name, rows):
    *scores, seconds = np.mean(rows, axis=0)
    return f"| {name} | {' / '.join(f'{score:.3f}' for score in scores)} | {seconds:.1f} s |"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("suites", nargs="*", default=SUITES, help=f"{', '.join(SUITES)}, or single problems")
    parser.add_argument("--seeds", type=int, nargs="+", default=[41, 42, 43], help="they also draw the rotations")
    parser.add_argument("--solvers", nargs="+", default=["auto"], choices=SOLVERS)
    parser.add_argument("--budget", type=int, default=MARKS[-1], choices=MARKS)
    parser.add_argument("--detail", action="store_true", help="a row for each problem")
    parser.add_argument("--jobs", type=int, default=2)
    given = parser.parse_args()
    with ProcessPoolExecutor(given.jobs) as pool:
        for suite in given.suites:
            names = SUITES.get(suite, [suite])
            for solver in given.solvers:
                runs = [[pool.submit(play, solver, name, seed, given.budget) for seed in given.seeds] for name in names]
                means = []
                for name, row in zip(names, runs, strict=True):
                    means.append(np.mean([run.result() for run in row], axis=0))
                    if given.detail:
                        print(line(name, means[-1:]), flush=True)
                print(line(f"{suite}, {solver}", means), flush=True)


if __name__ == "__main__":
    main()
