"""Whole runs of every boundary method in awkward feasible regions."""

import itertools

import numpy as np
import pytest
from regions import CASES, box, disc, distance_to
from watching import watch

import psocli

FEASIBLE_ONLY = ("penalize", "absorb", "nearest")
METHODS = (*FEASIBLE_ONLY, "resample", "rank")
SHORT = {
    "population_size": 10,
    "generations": 10,
    "inertia": 0.4,
    "social_attraction": 2,
    "random_factors": "per_variable",
}
# Only a method that lands on the boundary finds the optimum there in so few moves.
CLOSENESS = dict.fromkeys(METHODS, 0.3) | {"absorb": 0.02, "nearest": 0.02}
RUNS = [
    *((name, method) for name in CASES for method in FEASIBLE_ONLY),
    *((name, "rank") for name in CASES if name not in ("no interior", "tiny disc")),  # no random move hits those
    *((name, "resample") for name in ("every kind", "infinite bounds", "whole numbers")),  # the rest is rank's
]


@pytest.mark.parametrize(("name", "method"), RUNS)
def test_the_optimum_is_approached_and_the_promises_are_kept(name, method):
    case = CASES[name]
    run = watch(case.fitness, case.problem, boundary_method=method, **SHORT, **(case.options or {}))
    assert run.output["feasible"]
    assert case.violation(run.x) <= 1e-6
    assert -1e-5 <= run.fval - case.minimum <= CLOSENESS[method]
    assert all(map(case.within_bounds, run.calls))
    if method in FEASIBLE_ONLY:
        assert np.max([case.violation(x) for x in run.calls]) <= 1e-6


@pytest.mark.parametrize("method", [*FEASIBLE_ONLY, "rank"])
@pytest.mark.parametrize(
    ("constraints", "least_violating"),
    [
        ({"aineq": [[1, 1]], "bineq": [-5]}, [-2, -2]),
        ({"aeq": [[1, 1]], "beq": [-5]}, [-2, -2]),
        ({"nonlcon": lambda x: ([x @ x + 1], [])}, [0, 0]),
    ],
    ids=["inequality", "equality", "nonlinear"],
)
def test_without_a_feasible_point_the_least_violating_one_is_flagged(constraints, least_violating, method):
    run = watch(distance_to(1, 1), box(**constraints), boundary_method=method, **SHORT)
    assert (run.exitflag, run.output["feasible"]) == (-2, False)
    assert run.x == pytest.approx(least_violating, abs=0.3)
    assert run.output["maxconstraint"] == pytest.approx(1, abs=0.3)
    assert (run.fval is None) == (not run.calls) == (method in FEASIBLE_ONLY)


@pytest.mark.parametrize("method", FEASIBLE_ONLY)
def test_nonlcon_is_never_asked_outside_the_bounds(method):
    asked = []
    problem = box(lb=0, ub=1, nonlcon=lambda x: asked.append(x) or ([x[0] - x[1] ** 2], [x[0] ** 2 + x[1] - 2]))
    run = watch(distance_to(0, 0), problem, boundary_method=method, **SHORT | {"generations": 3})
    assert run.x == pytest.approx([1, 1], abs=1e-5)
    assert np.min(asked) >= 0
    assert np.max(asked) <= 1


@pytest.mark.parametrize("method", ["absorb", "nearest"])
def test_a_tolerance_of_zero_keeps_every_particle_strictly_inside(method):
    problem = box(aineq=[[0.7, 0.1]], bineq=[0.5], nonlcon=disc)
    run = watch(distance_to(2, 2), problem, boundary_method=method, tol_con=0, **SHORT)
    assert run.x == pytest.approx([0.6, 0.8], abs=0.05)
    assert max(x @ x for x in run.calls) <= 1
    assert len(run.calls) == 10 * 11


@pytest.mark.parametrize("method", ["absorb", "nearest"])
def test_a_nonlcon_that_raises_marks_the_point_as_outside_when_errors_are_skipped(method):
    def nonlcon(x):
        if x[0] > 1:
            raise ValueError("no mesh")
        return [x[1] - 1], []

    run = watch(
        distance_to(2, 2), box(nonlcon=nonlcon), boundary_method=method, on_error="skip", **SHORT | {"generations": 5}
    )
    assert max(x[0] for x in run.calls) == pytest.approx(1, abs=1e-6)
    assert np.max(run.calls) <= 1 + 1e-6


@pytest.mark.parametrize("method", METHODS)
def test_a_problem_with_every_variable_fixed_is_evaluated_once(method):
    run = watch(problem={"lb": [1, 2], "ub": [1, 2], "aeq": [[1, 1]], "beq": [3]}, boundary_method=method)
    assert (run.x.tolist(), run.fval, len(run.calls)) == ([1, 2], 5, 1)


@pytest.mark.parametrize("method", ["absorb", "nearest"])
def test_a_run_that_failed_within_a_boundary_method_resumes_to_the_same_result(method, tmp_path):
    case, calls = CASES["every kind"], itertools.count()

    def solve(nonlcon, **more):
        options = SHORT | {"algorithm": "ebbesen", "boundary_method": method, "generations": 3, "seed": 1} | more
        x, fval, _, output = psocli.pso(case.problem | {"fitness": case.fitness, "nonlcon": nonlcon}, options=options)
        return x.tolist(), fval, output["funccount"]

    def nonlcon(x):
        if next(calls) == failing:
            raise OSError("no licence")
        return case.problem["nonlcon"](x)

    failing = None
    whole = solve(nonlcon)
    failing = 2 * next(calls) - 20  # shortly before the end of a second run
    with pytest.raises(psocli.UserCodeError, match="no licence"):
        solve(nonlcon, out=tmp_path)
    assert solve(nonlcon, out=tmp_path, resume=True) == whole
