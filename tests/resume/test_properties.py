"""What holds for every problem and every method."""

import math
import tempfile
from itertools import accumulate
from pathlib import Path

import numpy as np
from hypothesis import HealthCheck, example, given, settings
from hypothesis import strategies as st
from resume_support import Counted, kills, outcome, restore, run, some

from psocli import UserCodeError

ALGORITHMS = ("auto", "auto", "auto", "swarm", "ebbesen", "classic", "tabu", "mmd", "msa")
QUICK = settings(derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck))
SHAPES = {
    "bowl": lambda u: float(((u - 0.3) ** 2).sum()),
    "slope": lambda u: float(1e12 * u.sum()),
    "rough": lambda u: float(1e-12 * np.sin(40 * u).sum()),
    "steps": lambda u: float(np.floor(3 * u).sum()),
    "holes": lambda u: math.nan if 0.4 < u[0] < 0.6 else math.inf if 0.6 < u[0] < 0.7 else float(u @ u),
}
VARIABLES = (
    {"min": -2, "max": 3},
    {"min": 0, "max": 1e-9},
    {"min": -1e9, "max": 1e9},
    {"min": 1.5, "max": 1.5},
    {"min": 1e-4, "max": 10, "scale": "log"},
    {"min": -2, "max": 4, "type": "int"},
    {"choices": [0.5, 2, 7]},
)


class Generated:
    """A problem whose functions see each variable scaled to [0, 1]."""

    def __init__(self, variables, shape, constraint, goal):
        self.description = variables, shape, constraint, goal
        ends = np.array([[v.get("min", 0.5), v.get("max", 7)] for v in variables], float)
        self.lower, self.upper = ends.T
        self.width = np.where(self.upper > self.lower, self.upper - self.lower, 1)
        self.shape, self.constraint, self.sign = SHAPES[shape], constraint, 1 if goal == "minimize" else -1
        self.fitness = Counted(self.returned)
        self.settings = {"fitness": self.fitness, "goal": goal}
        if all(len(variable) == 2 for variable in variables):
            self.settings |= {"lb": self.lower.tolist(), "ub": self.upper.tolist()}
        else:
            self.settings["variables"] = {f"v{index}": variable for index, variable in enumerate(variables)}
        row = 1 / self.width
        self.settings |= {
            "aineq": {"aineq": [row.tolist()], "bineq": [row @ self.lower + 0.4]},
            "aeq": {"aeq": [row.tolist()], "beq": [row @ self.lower + 0.4]},
            "nonlcon": {"nonlcon": lambda x: ([self.unit(x).sum() - 0.4], [])},
        }.get(constraint, {})

    def __repr__(self):
        return f"Generated{self.description}"

    def unit(self, x):
        return (np.array(list(x.values()) if isinstance(x, dict) else x, float) - self.lower) / self.width

    def violation(self, x):
        excess = self.unit(x).sum() - 0.4
        return 0 if self.constraint is None else abs(excess) if self.constraint == "aeq" else max(excess, 0)

    def returned(self, x):
        f, c = self.shape(self.unit(x)), [self.unit(x).sum() - 0.4]
        if not isinstance(x, dict):
            x[:] = 777  # the function owns its argument
        return {"f": f, "c": c} if self.constraint == "own" else f


problems = st.builds(
    Generated,
    st.lists(st.sampled_from(VARIABLES[:4]), min_size=1, max_size=4)
    | st.lists(st.sampled_from(VARIABLES), min_size=1, max_size=3),
    st.sampled_from(list(SHAPES)),
    st.sampled_from([None, None, "aineq", "aeq", "nonlcon", "own"]),
    st.sampled_from(["minimize", "maximize"]),
)


@st.composite
def options(draw):
    chosen = {
        "algorithm": draw(st.sampled_from(ALGORITHMS)),
        "seed": draw(st.integers(0, 99)),
        "max_evaluations": draw(st.sampled_from([90, 40, 150, 7, 1])),
    }
    optional = {
        "init": st.sampled_from(["gaussian", "exponential", "latin_hypercube"]),
        "boundary_method": st.sampled_from(["penalize", "absorb", "nearest", "resample", "rank"]),
        "hybrid_fcn": st.sampled_from(["slsqp", "nelder-mead", "l-bfgs-b"]),
        "stall_gen_limit": st.integers(1, 6),
    }
    if chosen["algorithm"] != "mmd":
        optional["inertia"] = st.sampled_from([1.4, "linear", "random", "adaptive"])
        optional["topology"] = st.sampled_from(["global", "ring", "von_neumann", "random"])
    if chosen["algorithm"] not in ("auto", "swarm") or draw(st.booleans()):
        chosen["population_size"] = draw(st.integers(4 if chosen["algorithm"] == "mmd" else 1, 7))
    chosen |= draw(st.fixed_dictionaries({}, optional=optional))
    feasible_only = chosen.get("boundary_method") not in ("rank", "resample")
    return chosen | {"generations": 12 if feasible_only and "population_size" in chosen else 60}


@settings(QUICK, max_examples=35)
@given(problems, options())
@example(  # the polish finds a less violating point without evaluating it
    Generated([VARIABLES[3], VARIABLES[0], VARIABLES[2]], "steps", "nonlcon", "minimize"),
    {"algorithm": "classic", "seed": 26, "max_evaluations": 40, "generations": 0, "population_size": 1}
    | {"hybrid_fcn": "l-bfgs-b"},
)
@example(  # the only point there is, is infeasible
    Generated([VARIABLES[3]], "slope", "aeq", "maximize"),
    {"algorithm": "auto", "max_evaluations": 40, "boundary_method": "penalize", "hybrid_fcn": "nelder-mead"},
)
def test_the_promises_hold_and_a_resume_is_exact(problem, options):
    with tempfile.TemporaryDirectory() as scratch:
        folder, points = Path(scratch) / "run", problem.fitness.points
        points.clear()
        try:
            with kills(folder, lambda: len(points), share=0.1) as moments:
                result = run(folder, problem.settings, **options)
        except UserCodeError as error:
            assert "No evaluation gave a number" in str(error)
            assert not any(math.isfinite(problem.shape(problem.unit(x))) for x in points)
            return
        check_result(problem, options, result)
        expected, total = outcome(folder), len(points)
        check_history(problem, result, expected[1])
        for files, paid in some(moments, 2):
            points.clear()
            run(restore(files, folder), problem.settings, **options)
            assert outcome(folder) == expected
            assert paid + len(points) <= total + 1


def check_result(problem, options, result):
    points, output = problem.fitness.points, result["output"]
    assert output["funccount"] == len(points) <= options["max_evaluations"]
    assert all((problem.lower <= x).all() and (x <= problem.upper).all() for x in points)
    assert abs(output["maxconstraint"] - problem.violation(result["x"])) < 1e-9
    assert output["feasible"] == (output["maxconstraint"] <= 1e-6)
    if result["fval"] is not None or output["feasible"]:
        assert result["fval"] == problem.shape(problem.unit(result["x"]))
    for x in points:  # no feasible point that was paid for beats the answer
        if problem.violation(x) < 1e-7 and math.isfinite(value := problem.shape(problem.unit(x))):
            assert output["feasible"] and problem.sign * result["fval"] <= problem.sign * value


def check_history(problem, result, rows):
    assert [int(row["generation"]) for row in rows] == list(range(result["output"]["generations"] + 1))
    assert int(rows[-1]["funccount"]) == result["output"]["funccount"]
    violations = [float(row["maxconstraint"] or "inf") for row in rows]
    values = [problem.sign * float(row["best"]) if row["best"] else math.inf for row in rows]
    ranks = [(violation if violation > 1e-6 else 0, value) for violation, value in zip(violations, values, strict=True)]
    assert ranks == sorted(ranks, reverse=True)
    assert (float(rows[-1]["best"]) if rows[-1]["best"] else None) == result["fval"]


@settings(QUICK, max_examples=10)
@given(problems, options(), st.lists(st.integers(1, 40), min_size=2, max_size=3))
def test_extensions_pay_for_nothing_twice(problem, options, increments):
    with tempfile.TemporaryDirectory() as scratch:
        for budget in accumulate(increments):
            options = options | {"max_evaluations": budget}
            try:
                result = run(Path(scratch), problem.settings, **options)
            except UserCodeError:  # no number yet, so the next run begins anew
                problem.fitness.points.clear()
                continue
            check_result(problem, options, result)
            check_history(problem, result, outcome(Path(scratch))[1])
