"""Where single moves land under each boundary method, against geometry worked out by hand."""

from math import log, nan, sqrt

import numpy as np
import pytest
from numpy.testing import assert_allclose
from regions import box, circle, disc
from scipy.optimize import brentq
from watching import watch

pytestmark = pytest.mark.filterwarnings("ignore:the swarm may be unstable")


def fly(method, problem, starts, aims, **options):
    """One move of particles that nothing attracts."""
    starts, aims = np.atleast_2d(starts).astype(float), np.atleast_2d(aims)
    return watch(
        lambda x: 0.0,
        problem,
        boundary_method=method,
        population_size=len(starts),
        initial_population=starts,
        initial_velocities=aims - starts,
        inertia=1,
        cognitive_attraction=0,
        social_attraction=0,
        generations=1,
        **options,
    )


def limited_by(function):
    return box(nonlcon=lambda x: (function(x), []))


HALF_PLANE = box(aineq=[[1, 1]], bineq=[1])
ABSORBED = {
    "inside": (HALF_PLANE, [0, 0], [0.2, 0.3], [0.2, 0.3]),
    "bound": (box(), [0, 0], [4, 1], [2, 0.5]),
    "plane": (HALF_PLANE, [0, 0], [1.5, 0.5], [0.75, 0.25]),
    "plane before bound": (HALF_PLANE, [0, 0], [30, 10], [0.75, 0.25]),
    "along a face": (box(aineq=[[0.1, 0.3]], bineq=[0.1]), [0.1, 0.3], [-1.7, 0.9], [-1.7, 0.9]),
    "outwards from a face": (HALF_PLANE, [0.5, 0.5], [1, 1], [0.5, 0.5]),
    "disc": (box(nonlcon=disc), [0, 0], [1.2, 1.6], [0.6, 0.8]),
    "chord": (box(nonlcon=disc), [1, 0], [-0.5, 1.5], [0, 1]),
    "first of two": (limited_by(lambda x: [x[0] ** 3 - 1, x[1] ** 2 - 0.25]), [0, 0], [2, 2], [0.5, 0.5]),
    "steep": (limited_by(lambda x: [np.exp(100 * x[0]) - 2]), [-1, 0], [2, 0], [log(2) / 100, 0]),
    "step": (limited_by(lambda x: [1e10 if x[0] > 0.3 else -1]), [0, 0], [1, 1], [0.3, 0.3]),
    "NaN": (limited_by(lambda x: [nan if x[0] > 0.3 else -1]), [0, 0], [1, 1], [0.3, 0.3]),
    "over a hole": (limited_by(lambda x: [1 - x @ x]), [-1.5, 0], [1.5, 0], [1.5, 0]),
    "null space": (box(aeq=[[1, 1]], beq=[0]), [0, 0], [2, 0], [1, -1]),
    "null space to bound": (box(aeq=[[1, 1]], beq=[1]), [0, 1], [8, 1], [2, -1]),
    "from outside": (HALF_PLANE, [2, 2], [0, 0], [0, 0]),
}
NEAREST = {
    "inside": (HALF_PLANE, [0, 0], [0.2, 0.3], [0.2, 0.3]),
    "bound": (box(), [0, 0], [4, 1], [2, 1]),
    "plane": (HALF_PLANE, [0, 0], [1.5, 0.5], [1, 0]),
    "from beyond a bound": (HALF_PLANE, [0, 0], [5, 4], [1, 0]),
    "plane and bound": (HALF_PLANE, [0, 0], [9, 0], [2, -1]),
    "wedge": (box(aineq=[[1, 10], [1, -10]], bineq=[0, 0]), [-1, 0], [1, 0.5], [0, 0]),
    "unequal ranges": (HALF_PLANE | {"lb": [-2, -500], "ub": [2, 500]}, [0, 0], [1.5, 0.5], [1, 0]),
    "simplex": (box(3, lb=0, aeq=[[1, 1, 1]], beq=[1]), [0, 0, 1], [1, 0.5, -1], [0.75, 0.25, 0]),
    "disc": (box(nonlcon=disc), [-0.5, 0], [1.2, 1.6], [0.6, 0.8]),
    "disc from afar": (box(nonlcon=disc), [-0.5, 0], [30, 40], [0.6, 0.8]),
    "disc and plane": (box(nonlcon=disc, aineq=[[1, 0]], bineq=[0.5]), [0, 0], [2, 1.5], [0.5, sqrt(0.75)]),
    "circle": (box(nonlcon=circle), [1, 0], [0.3, 0.4], [0.6, 0.8]),
    "parabola": (limited_by(lambda x: [x[0] ** 2 - x[1]]), [0, 1], [3, 0], [1, 1]),
    "out of a hole": (limited_by(lambda x: [1 - x @ x]), [-1.5, 0], [0.03, 0.04], [0.6, 0.8]),
    "no slope, so absorbed": (limited_by(lambda x: [1 if x[0] > 0.3 else -1]), [0, 0], [1, 1], [0.3, 0.3]),
    "NaN, so absorbed": (limited_by(lambda x: [nan if x[0] > 0.3 else -1]), [0, 0], [1, 1], [0.3, 0.3]),
    "from outside": (HALF_PLANE, [2, 2], [1.5, 0.5], [1, 0]),
}


@pytest.mark.parametrize(
    ("method", "case"), [*(("absorb", case) for case in ABSORBED), *(("nearest", case) for case in NEAREST)]
)
def test_a_move_lands_where_geometry_says_and_the_velocity_is_the_move_made(method, case):
    problem, start, aim, landing = {"absorb": ABSORBED, "nearest": NEAREST}[method][case]
    run = fly(method, problem, start, aim)
    assert_allclose(run.states[1].positions, [landing], atol=1e-7)
    assert_allclose(run.states[1].velocities, [np.subtract(landing, start)], atol=1e-7)
    assert_allclose(run.calls[-1], landing, atol=1e-7)


@pytest.mark.parametrize("size", [2, 8])
def test_nearest_is_the_projection_onto_a_flat_ellipsoid(size):
    axes = np.geomspace(1.5, 0.05, size)
    aims = np.random.default_rng(1).choice([-1, 1], (20, size)) * np.random.default_rng(2).uniform(0.2, 3, (20, size))

    def projection(aim):
        weight = brentq(lambda t: np.sum((axes * aim / (axes**2 + t)) ** 2) - 1, 0, 100, xtol=1e-14)
        return axes**2 * aim / (axes**2 + weight)

    problem = box(size, nonlcon=lambda x: ([np.sum((x / axes) ** 2) - 1], []))
    run = fly("nearest", problem, np.zeros_like(aims), aims)
    assert_allclose(run.states[1].positions, [projection(aim) for aim in aims], atol=1e-5)


def test_nearest_is_the_projection_onto_a_simplex_of_sixty_variables():
    aims = np.random.default_rng(1).normal(0, 0.3, (10, 60))
    levels = [brentq(lambda level, aim=aim: np.maximum(aim - level, 0).sum() - 1, -9, 9) for aim in aims]
    run = fly("nearest", box(60, lb=0, aeq=[[1] * 60], beq=[1]), np.full_like(aims, 1 / 60), aims)
    assert_allclose(run.states[1].positions, np.maximum(aims - np.c_[levels], 0), atol=1e-10)


def test_absorb_needs_few_calls_for_a_smooth_constraint():
    calls = []
    aims = np.random.default_rng(1).uniform(1, 2, (20, 2))
    problem = limited_by(lambda x: calls.append(x) or [np.cosh(x).sum() - 2.5])
    run = fly("absorb", problem, np.zeros_like(aims), aims)
    assert_allclose(np.cosh(run.states[1].positions).sum(axis=1), 2.5, atol=1e-8)
    assert len(calls) <= 10 * len(aims)


@pytest.mark.parametrize(("problem", "aim"), [(HALF_PLANE, [1.5, 0.5]), (box(), [4, 1])])
def test_penalize_lets_a_particle_fly_on_unevaluated(problem, aim):
    run = fly("penalize", problem, [0, 0], aim)
    assert run.states[1].positions.tolist() == [aim]
    assert run.states[1].personal_bests.tolist() == [[0, 0]]
    assert run.output["funccount"] == len(run.calls) == 1


def test_rank_clips_to_the_bounds_and_evaluates_an_infeasible_point():
    run = fly("rank", HALF_PLANE, [0, 0], [4, 1])
    assert run.calls[-1].tolist() == [2, 1]
    assert run.x.tolist() == [0, 0]


def test_resample_redraws_only_the_coordinate_that_left():
    landed = fly("resample", box(), np.zeros((200, 2)), np.tile([4, 1], (200, 1))).states[1].positions
    assert (landed[:, 1] == 1).all()
    assert_allclose(np.quantile(landed[:, 0], [0, 0.25, 0.5, 0.75, 1]), [-2, -1, 0, 1, 2], atol=0.4)
