"""Each velocity and inertia rule against a step worked out by hand."""

import numpy as np
import pytest
from engine_bench import Dice, context, sphere, swarm_at
from numpy.testing import assert_allclose

import psocli
from psocli.config.settings.inertia import INERTIA
from psocli.engine.swarm import inertia
from psocli.engine.swarm.inertia import InertiaInputs
from psocli.engine.swarm.update import move

# The second particle holds the global best, (1, 0).
#   p - x = (-1, -1) and (2, -2);  g - x = (-3, -2) and (2, -2)
SWARM = swarm_at([[4, 2], [-1, 2]], velocities=[[1, -1], [0.5, 2]], personal_bests=[[3, 1], [1, 0]])
R1, R2 = [[0.5, 0.25], [0.1, 0.2]], [[0.1, 0.5], [0.75, 1.0]]
PLAIN = {"random_factors": "none", "inertia": 0.5, "cognitive_attraction": 0.5, "social_attraction": 0.5}


@pytest.mark.parametrize(
    ("options", "draws", "velocities"),
    [
        # w = 0.9 - 0.5 / 5 = 0.8. First component: 0.8 * 1 + 2 * 0.5 * -1 + 2 * 0.1 * -3 = -0.8
        ({"algorithm": "classic"}, (R1, R2), [[-0.8, -3.3], [3.8, -3.2]]),
        ({"algorithm": "classic", "velocity_limit": [1, 3.25]}, (R1, R2), [[-0.8, -3.25], [1, -3.2]]),
        ({"algorithm": "classic", "cognitive_attraction": 0}, (R1, R2), [[0.2, -2.8], [3.4, -2.4]]),
        ({"algorithm": "classic", "social_attraction": 0}, (R1, R2), [[-0.2, -1.3], [0.8, 0.8]]),
        ({"algorithm": "classic", "inertia": 0}, (R1, R2), [[-1.6, -2.5], [3.4, -4]]),  # -4.8 meets the limit
        ({"algorithm": "classic", "inertia": 1}, (R1, R2), [[-0.6, -3.5], [3.9, -2.8]]),
        # w = 1 - 1.25 / 5 = 0.75, and a factor for each particle: 0.75 * 1 + 0.5 * 0.4 * -1 + 0.5 * -3 = -0.95
        ({"algorithm": "ebbesen"}, ([0.4, 0.8], [0.5, 0.25]), [[-0.95, -1.95], [1.675, 0.2]]),
        ({"algorithm": "classic", **PLAIN, "velocity_limit": "inf"}, (), [[-1.5, -2], [2.25, -1]]),
        # 0.5 * 1 - 0.5 * (4 - 1) = -1
        ({"algorithm": "msa"}, (), [[-1, -1.5], [1.25, 0]]),
    ],
)
def test_velocity_and_position(options, draws, velocities):
    dice = Dice(*draws)
    moved = move(SWARM, context(dice, fraction=0.2, **options))
    assert_allclose(moved.velocities, velocities, atol=1e-11)
    assert_allclose(moved.positions, SWARM.positions + velocities, atol=1e-11)
    assert not dice.draws


def test_personal_bests_follow_improvements_only():
    moved = move(SWARM, context(Dice(), algorithm="classic", **PLAIN))
    assert_allclose(moved.personal_bests, [[2.5, 0], [1, 0]])  # the second particle moved to (1.25, 1)


def test_mmd_step():
    # Places 2, 1, 3 give dampers 1/4, 1, 0. The anchors (0, 1) and (2, 0) share the stiffness 2 as 1 : 1/4,
    # so the springs are 1.6 and 0.4, and the pull is (0.8, 1.6) - 2 x.
    swarm = swarm_at([[2, 0], [1, 1], [3, 4]], [[4, -4], [5, 5], [1, 2]], [[2, 0], [0, 1], [3, 4]])
    moved = move(swarm, context(Dice(), algorithm="mmd", anchors=2))
    assert_allclose(moved.velocities, [[-0.2, -1.4], [-1.2, -0.4], [-4.2, -4.4]])
    assert_allclose(moved.positions, [[1.8, -1.4], [-0.2, 0.6], [-1.2, -0.4]])


@pytest.mark.parametrize("change", [lambda f: f * 2.0**40, lambda f: f * 2.0**-40, lambda f: f - 64, lambda f: -1 / f])
def test_mmd_ignores_sign_and_scale(change):
    def best(fitness):
        options = {"algorithm": "mmd", "generations": 8, "seed": 1, "vectorized": True}
        return psocli.pso(fitness, 3, lb=-5, ub=5, options=options)[0].tolist()

    assert best(lambda x: change(sphere(x - 1))) == best(lambda x: sphere(x - 1))


def test_resample_redraws_the_coordinate_that_left():
    swarm = swarm_at([[9, 0]], [[3, 1]])
    run = context(Dice([0.25, 0.9]), algorithm="classic", **PLAIN, boundary_method="resample")
    moved = move(swarm, run)
    assert_allclose(moved.positions, [[-5, 0.5]])
    assert_allclose(moved.velocities, [[1.5, 0.5]])


def inputs(*draws, fraction=0.25, positions=((0.0, 0.0),)):
    return InertiaInputs(fraction, 1.5, np.array(positions), np.array([1.0, 1.0]), Dice(*draws))


@pytest.mark.parametrize(
    ("rule", "draws", "weight"),
    [
        (0.6, (), 0.6),
        ("linear", (), 0.775),
        ({"kind": "linear", "start": 1.2, "end": 0.8}, (), 1.1),
        ("stable", (), 0.6875),  # a quarter of the way from 1 to -0.25
        ({"kind": "nonlinear", "exponent": 2}, (), 0.68125),  # 9/16 * 0.5 + 0.4
        ("random", (0.3,), 0.65),
        ("gaussian", (-1.5,), 0.75),
    ],
)
def test_inertia_weight(rule, draws, weight):
    assert inertia.weight(INERTIA.parse(rule), inputs(*draws)) == pytest.approx(weight)


def test_adaptive_weight_falls_with_the_distance():
    weights = inertia.weight(INERTIA.parse("adaptive"), inputs(0.6, positions=[[1.0, 1], [4, 5], [7, 9]]))
    assert_allclose(weights, [[0.8], [0.4], [0]])  # w0 = 0.8, and the distances are 0, 5 and 10


@pytest.mark.parametrize(("positions", "weights"), [([[1.0, 1], [1, 1]], [1, 1]), ([[1e200, 1], [2e200, 1]], [0.5, 0])])
def test_adaptive_weight_at_extreme_distances(positions, weights):
    assert_allclose(inertia.weight(INERTIA.parse("adaptive"), inputs(1, positions=positions))[:, 0], weights)


def test_adaptive_position_update():
    # w0 = 0.5; the distances are 13**0.5 and 8**0.5; rho = 0.25 and -0.25.
    rule = {"kind": "adaptive", "position_update": True}
    moved = move(SWARM, context(Dice(0, [1, 0]), algorithm="classic", **PLAIN | {"inertia": rule}))
    w = 0.5 * (1 - (8 / 13) ** 0.5)
    assert_allclose(moved.positions, [[3 - 2, 1.5 - 1.5], [-1.25 + 2 + 0.5 * w, 2.5 - 2 + 2 * w]])


def test_a_whole_run_takes_the_linear_weights_in_order():
    calls = []
    options = {
        "algorithm": "classic",
        "population_size": 1,
        "generations": 2,
        "inertia": {"kind": "linear", "start": 0.8, "end": 0.4},
        "initial_population": [[5]],
        "initial_velocities": [[-1]],
    }
    psocli.pso(lambda x: calls.append(x[0]) or x[0], 1, lb=0, ub=10, options=options)
    assert_allclose(calls, [5, 5 - 0.8, 5 - 0.8 - 0.8 * 0.6])  # it is its own best, so nothing pulls
