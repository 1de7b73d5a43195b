import numpy as np
import pytest
from engine_bench import Dice, Evaluator, context, sphere, swarm_at
from numpy.testing import assert_allclose

import psocli
from psocli.engine.core.state import TabuLists
from psocli.engine.swarm import tabu

NONE = np.empty((0, 2))
# Particles coast at their velocity. On [-10, 10] the innermost hyperrectangle has the half-width 1.
COASTING = {
    "algorithm": "tabu",
    "random_factors": "none",
    "inertia": 1,
    "cognitive_attraction": 0,
    "social_attraction": 0,
    "tabu_radius": 0.1,
}


def test_neighbour_step():
    # Shell 1: radius 0.25**0.5 towards (1, 0.5). Shell 2: radius 2 (0.25 + 0.75 * 5/12)**0.5 = 1.5 towards (-1, 0.5).
    run = context(Dice([0.25, 5 / 12], [[0.9, 0.7], [0.3, 0.6]]), **COASTING, tabu_neighbours=2)
    swarm, lists = tabu.iterate(swarm_at([[4, 0]]), TabuLists(NONE, NONE), run)
    assert_allclose(run.evaluate.batches[-1], [[4.5, 0.25], [2.5, 0.75]])
    assert_allclose(swarm.personal_bests, [[2.5, 0.75]])
    assert_allclose(swarm.positions, [[4, 0]])
    assert_allclose(lists.visited, [[4.5, 0.25], [2.5, 0.75]])


@pytest.mark.parametrize(("threshold", "kept"), [(0, 4), (4.2, 4), (4.25, 4.5)])
def test_a_worse_neighbour_is_accepted_within_the_threshold(threshold, kept):
    run = context(Dice([0.25], [1, 0.5]), **COASTING, tabu_neighbours=1, tabu_threshold=threshold)
    swarm, _ = tabu.iterate(swarm_at([[4, 0]]), TabuLists(NONE, NONE), run)
    assert_allclose(swarm.personal_bests, [[kept, 0]])  # 4.5**2 - 4**2 = 4.25


def test_a_visited_neighbour_is_drawn_again():
    run = context(Dice([0.25], [0, 0.5], [0.25], [0.5, 1]), **COASTING, tabu_neighbours=1)
    tabu.iterate(swarm_at([[4, 0]]), TabuLists(NONE, np.array([[3.55, 0.05]])), run)
    assert_allclose(run.evaluate.batches[-1], [[4, 0.5]])


def test_the_list_of_infeasible_points_blocks_moves_and_forgets_the_oldest():
    evaluate = Evaluator(excess=lambda x: x[:, 0] - 5)
    run = context(Dice(), **COASTING, tabu_rounds=0, tabu_infeasible_size=2, evaluate=evaluate)
    before = swarm_at([[4, 0], [4, 3], [0, 0]], velocities=[[2, 0], [2, 0], [1, 1]])
    swarm, lists = tabu.iterate(before, TabuLists(np.array([[9, 9], [6.05, 0]]), NONE), run)
    assert_allclose(swarm.positions, [[4, 0], [6, 3], [1, 1]])
    assert_allclose(evaluate.batches, [[[6, 3], [1, 1]]])
    assert_allclose(lists.infeasible, [[6.05, 0], [6, 3]])


@pytest.mark.parametrize("nvars", [1, 3, 20])
def test_neighbours_fill_their_shells_evenly(nvars):
    run = context(np.random.default_rng(0), nvars=nvars, **COASTING)
    offsets = tabu.shell_offsets(np.full(4000, 3), run)
    radii = np.abs(offsets).max(axis=1)
    assert 2 <= radii.min() < radii.max() <= 3
    assert np.median(radii) == pytest.approx(((2**nvars + 3**nvars) / 2) ** (1 / nvars), rel=0.01)
    assert np.abs(offsets.mean(axis=0)).max() < 0.15


def test_neighbours_come_in_one_batch_and_the_best_is_never_lost():
    batches = []

    def fitness(x):
        batches.append(sphere(x))
        return batches[-1]

    options = {"algorithm": "tabu", "vectorized": True, "seed": 1, "generations": 10, "tabu_threshold": 1e3}
    _, fval, _, _ = psocli.pso(fitness, 2, lb=-5, ub=5, options=options | {"boundary_method": "rank"})
    assert len(batches) == 1 + 2 * 10
    assert fval == np.concatenate(batches).min()


def test_the_fitness_sees_feasible_points_only_from_a_full_first_population():
    batches = []

    def fitness(x):
        batches.append(x)
        return x[:, 0]

    options = {"algorithm": "tabu", "vectorized": True, "seed": 1, "generations": 15}
    _, fval, _, _ = psocli.pso(fitness, 2, lb=-5, ub=5, nonlcon=lambda x: (sphere(x - 3) - 1, []), options=options)
    assert len(batches[0]) == 20
    assert sphere(np.vstack(batches) - 3).max() <= 1 + 1e-6
    assert fval == pytest.approx(2, abs=0.05)


def test_no_feasible_start_ends_the_run_and_says_so():
    options = {"algorithm": "tabu", "seed": 1, "population_size": 3, "feasible_tries": 7}
    _, fval, flag, output = psocli.pso(sphere, 2, lb=-1, ub=1, nonlcon=lambda x: (sphere(x) + 1, []), options=options)
    assert (fval, flag, output["funccount"], output["generations"]) == (None, -2, 0, 0)
    assert "No feasible start was found in feasible_tries = 7 draws" in output["message"]


def test_constraints_that_the_fitness_returns_need_no_feasible_start():
    options = {"algorithm": "tabu", "seed": 1, "generations": 40}
    fitness = lambda x: {"f": x[0], "c": [sphere(x - 3) - 0.01]}  # noqa: E731
    assert psocli.pso(fitness, 2, lb=-5, ub=5, options=options)[3]["feasible"]
