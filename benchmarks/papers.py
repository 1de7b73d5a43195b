"""Table II and the convergence figure of Lee and Kim's mass-spring-damper paper, through `pso compare`.

    python benchmarks/papers.py [--particles 100 169 225] [--runs 50] [--shifted] [--out runs/table2]

Prints the table as Markdown. Each function's folder gets its convergence.png. The same line continues after an
interruption.
"""

import argparse
import csv
import json
import subprocess
import sys
from pathlib import Path

CONFIGS = Path(__file__).resolve().parent.parent / "configs" / "seven"
METHODS = {
    "PSO": (
        "{algorithm: classic, random_factors: none, inertia: 0.5, cognitive_attraction: 0.5, "
        "social_attraction: 0.5, velocity_limit: inf}"
    ),
    "MSA": "{algorithm: msa}",
    "MMD": "{algorithm: mmd}",
}
# The half-width of the range, and the minimum
FUNCTIONS = {
    "sphere": (10, 0),
    "rosenbrock": (2, 0),
    "foxholes": (50, 0.998004),
    "griewangk": (10, 0),
    "rastrigin": (6, 0),
    "ackley": (50, 0),
    "schwefel": (500, 2.5455e-5),
}
SHIFT = (-0.21, 0.09)  # of the half-width
SOLVED = 1e-6  # above the minimum
FIGURES = ("worst", "best", "mean", "median", "variance")


def compare(function: str, particles: int, given: argparse.Namespace) -> None:
    reach, minimum = FUNCTIONS[function]
    out = given.out / f"{function}-{particles}{'-shifted' if given.shifted else ''}"
    command = [sys.executable, "-m", "psocli", "compare", CONFIGS / f"{function}.yaml", "--out", out, "--resume"]
    command += ["--vary", "options=" + ",".join(METHODS[name] for name in given.methods)]
    command += ["--set", f"population_size={particles}", "--runs", str(given.runs), "--seed", "1", "--json"]
    if given.shifted:
        command += ["--set", f"problem.args.shift={[share * reach for share in SHIFT]}"]
    done = subprocess.run(command, stdout=subprocess.PIPE, check=False)
    if done.returncode:
        sys.exit(done.returncode)
    with (out / "runs.csv").open(encoding="utf-8", newline="") as file:
        solved = [run["options"] for run in csv.DictReader(file) if float(run["fval"]) <= minimum + SOLVED]
    for name, row in zip(given.methods, json.loads(done.stdout), strict=True):
        figures = ["-" if row[key] is None else f"{row[key]:.3g}" for key in FIGURES]
        print("|", " | ".join([str(particles), function, name, *figures, str(solved.count(METHODS[name]))]), "|")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--particles", type=int, nargs="+", default=[100, 169, 225])
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=list(METHODS))
    parser.add_argument("--runs", type=int, default=50)
    parser.add_argument("--shifted", action="store_true", help="move each optimum from its usual place")
    parser.add_argument("--out", type=Path, default=Path("runs/table2"))
    given = parser.parse_args()
    print("| N | Function | Method | Worst | Best | Mean | Median | Variance | Solved |\n" + "|---" * 9 + "|")
    for particles in given.particles:
        for function in FUNCTIONS:
            compare(function, particles, given)


if __name__ == "__main__":
    main()
