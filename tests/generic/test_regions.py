"""Whole runs of every boundary method in awkward feasible regions."""

import numpy as np
import pytest
from regions import CASES, box, disc, distance_to
from watching import watch

FEASIBLE_ONLY = ("penalize", "absorb", "nearest")
METHODS = (*FEASIBLE_ONLY, "resample", "rank")
SHORT = {"population_size": 12, "generations": 20, "inertia": 0.5, "cognitive_attraction": 1, "social_attraction": 1.5}
# Only a method that lands on the boundary finds the optimum there in so few moves.
CLOSENESS = dict.fromkeys(METHODS, 0.25) | {"absorb": 2e-3, "nearest": 2e-3}
TOO_THIN = {(case, method) for case in ("no interior", "tiny disc") for method in ("resample", "rank")}


@pytest.mark.parametrize(("name", "method"), [(n, m) for n in CASES for m in METHODS if (n, m) not in TOO_THIN])
def test_the_optimum_is_approached_and_the_promises_are_kept(name, method):
    case = CASES[name]
    run = watch(case.fitness, case.problem, boundary_method=method, **SHORT, **(case.options or {}))
    assert run.output["feasible"]
    assert case.violation(run.x) <= 1e-6
    assert -1e-5 <= run.fval - case.minimum <= CLOSENESS[method]
    assert all(map(case.within_bounds, run.calls))
    if method in FEASIBLE_ONLY:
        assert np.max([case.violation(x) for x in run.calls]) <= 1e-6


@pytest.mark.parametrize("method", METHODS)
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
    assert len(run.calls) == 12 * 21


@pytest.mark.parametrize("method", ["absorb", "nearest"])
def test_a_nonlcon_that_raises_marks_the_point_as_outside_when_errors_are_skipped(method):
    def nonlcon(x):
        if x[0] > 1:
            raise ValueError("no mesh")
        return [x[1] - 1], []

    run = watch(distance_to(2, 2), box(nonlcon=nonlcon), boundary_method=method, on_error="skip", **SHORT)
    assert np.max(run.calls) <= 1 + 1e-6
    assert run.x == pytest.approx([1, 1], abs=0.1)


@pytest.mark.parametrize("method", METHODS)
def test_a_problem_with_every_variable_fixed_is_evaluated_once(method):
    run = watch(problem={"lb": [1, 2], "ub": [1, 2], "aeq": [[1, 1]], "beq": [3]}, boundary_method=method)
    assert (run.x.tolist(), run.fval, len(run.calls)) == ([1, 2], 5, 1)
