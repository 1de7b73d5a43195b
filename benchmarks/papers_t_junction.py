"""Table 1 of Bekrar et al.: PSO, PSO-TS and a genetic algorithm on the T-junction, and the same at equal cost.

    python benchmarks/papers_t_junction.py [--runs 10] [--generations 5 20 60] [--evaluations 1000]

Needs pymoo, from the extra `bench`. Prints Markdown. The paper's three methods do not pay for infeasible points.
"""

import argparse
import math
import sys
from pathlib import Path

import numpy as np
from pymoo.algorithms.soo.nonconvex.ga import GA
from pymoo.core.problem import ElementwiseProblem
from pymoo.operators.crossover.sbx import SBX
from pymoo.operators.mutation.pm import PM

import psocli

sys.path.insert(0, str(Path(__file__).resolve().parent.parent / "problems"))
from t_junction import clearances, temperature

LOWER, UPPER = [0.1, 0.1, 0.02], [0.9, 0.7, 0.09]
POPULATION = 20
BEST_BASIN = 419.0  # K; the other basin ends at 419.04
SWARMS = {
    "PSO": {"algorithm": "tabu", "tabu_rounds": 0, "tabu_infeasible_size": 0},  # the paper's Algorithm 1
    "PSO-TS": {"algorithm": "tabu"},
}
AT_EQUAL_COST = {"classic": {"algorithm": "classic"}, "auto": {"algorithm": "auto", "population_size": None}}


def swarm(method: str, seed: int, **limit: int) -> tuple[float, int]:
    options = {"population_size": POPULATION, "seed": seed, **(SWARMS | AT_EQUAL_COST)[method], **limit}
    _, fval, _, output = psocli.pso(temperature, lb=LOWER, ub=UPPER, nonlcon=clearances, options=options)
    return fval if output["feasible"] else math.inf, output["funccount"]


class Junction(ElementwiseProblem):
    def __init__(self) -> None:
        super().__init__(n_var=3, n_obj=1, n_ieq_constr=4, xl=np.array(LOWER), xu=np.array(UPPER))
        self.values: list[float] = []

    def _evaluate(self, x: np.ndarray, out: dict, *args: object, **kwargs: object) -> None:
        out["G"], out["F"] = clearances(x)[0], math.inf
        if max(out["G"]) <= 0:
            out["F"] = temperature(x)
            self.values.append(out["F"])


def genetic(seed: int, generations: list[int], evaluations: int) -> dict[int | None, tuple[float, int]]:
    """The best value and its cost after each number of generations, and under None after `evaluations`.

    The algorithm has no schedule, so one run gives them all. The rates are the paper's.
    """
    problem, results = Junction(), {}
    algorithm = GA(pop_size=POPULATION, crossover=SBX(prob=0.8), mutation=PM(prob=1, prob_var=0.2))
    algorithm.setup(problem, seed=seed, termination=("n_gen", math.inf))
    while len(results) <= max(generations) or len(problem.values) < evaluations:
        algorithm.next()
        results[len(results)] = min(problem.values), len(problem.values)
    return results | {None: (min(problem.values[:evaluations]), evaluations)}


def report(limit: str, method: str, runs: list[tuple[float, int]]) -> None:
    values, costs = np.array(runs).T
    figures = " | ".join(f"{value:.2f}" for value in (values.mean(), values.min(), values.max()))
    print(f"| {limit} | {method} | {figures} | {costs.mean():.0f} | {(values < BEST_BASIN).sum()} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--runs", type=int, default=10)
    parser.add_argument("--generations", type=int, nargs="+", default=[5, 20, 60])
    parser.add_argument("--evaluations", type=int, default=1000)
    given = parser.parse_args()
    seeds = range(1, given.runs + 1)
    evolved = [genetic(seed, given.generations, given.evaluations) for seed in seeds]
    print("| Limit | Method | Mean | Best | Worst | Evaluations | In the best basin |\n" + "|---" * 7 + "|")
    for count in given.generations:
        report(f"{count} generations", "GA", [run[count] for run in evolved])
        for method in SWARMS:
            report(f"{count} generations", method, [swarm(method, seed, generations=count) for seed in seeds])
    limit = f"{given.evaluations} evaluations"
    report(limit, "GA", [run[None] for run in evolved])
    for method in SWARMS | AT_EQUAL_COST:
        report(limit, method, [swarm(method, seed, max_evaluations=given.evaluations) for seed in seeds])


if __name__ == "__main__":
    main()
