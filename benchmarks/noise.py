"""Under noise: how good the reported point truly is, and how honest the reported value and its error bar are."""

import argparse
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from simulators import FACTORS

import psocli

SIZE = 5
# Each gives the noise, in units of 1% of the median error, and its standard deviation at a share of that error.
KINDS = {
    "gaussian": (lambda rng: rng.standard_normal(), lambda share: 1),
    "growing": (lambda rng: rng.standard_normal(), lambda share: 0.1 + 10 * share),
    "heavy": (lambda rng: rng.standard_t(3) / 3**0.5, lambda share: 1),
}


def play(kind, budget, function, instance):
    import ioh

    problem, (draw, size) = ioh.get_problem(function, instance, SIZE), KINDS[kind]
    best, rng = problem.optimum.y, np.random.default_rng([function, instance])
    median = np.median(problem(rng.uniform(-5, 5, (1000, SIZE)).tolist())) - best

    def stdev(value):
        return 0.01 * median * size((value - best) / median)

    def fitness(x):
        return (value := problem(x.tolist())) + stdev(value) * draw(rng)

    options = {"seed": 100 * instance + function, "max_evaluations": budget}
    x, fval, _, output = psocli.pso(fitness, SIZE, lb=-5, ub=5, options=options)
    truth, stderr = problem(x.tolist()), output.get("noise", {}).get("stderr", 0)
    miss = abs(fval - truth)
    return (truth - best <= FACTORS * median).mean(), miss <= stdev(truth), miss <= 2 * stderr, "noise" in output


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kinds", nargs="*", default=list(KINDS))
    parser.add_argument("--budgets", type=int, nargs="+", default=[1000, 50])
    parser.add_argument("--instances", type=int, nargs="+", default=[11, 12])
    parser.add_argument("--detail", action="store_true", help="a row for each function")
    given = parser.parse_args()
    print("| Noise | Budget | Targets | Within a deviation | Within two errors | Noise found |\n" + "|---" * 6 + "|")
    with ProcessPoolExecutor(2) as pool:
        for kind in given.kinds:
            for budget in given.budgets:
                runs = [[pool.submit(play, kind, budget, f, i) for i in given.instances] for f in range(1, 25)]
                rows = np.array([[run.result() for run in row] for row in runs]).mean(axis=1)
                named = [(f"f{f}", row) for f, row in enumerate(rows, 1) if given.detail]
                for name, row in [*named, (kind, rows.mean(axis=0))]:
                    print(f"| {name} | {budget} | " + " | ".join(f"{value:.3f}" for value in row) + " |", flush=True)


if __name__ == "__main__":
    main()
