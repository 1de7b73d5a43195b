"""Every method, in several dimensions, under each kind of constraint, stopped in mid-generation and resumed."""

import numpy as np
import pytest
from engine_bench import sphere
from support import table

import psocli
from psocli.errors import UserCodeError
from psocli.store import files

CALM = {"algorithm": "classic", "cognitive_attraction": 1.4, "social_attraction": 1.4}
METHODS = {
    "ebbesen": {"algorithm": "ebbesen"},
    "classic": {"algorithm": "classic"},
    "tabu": {"algorithm": "tabu"},
    "mmd": {"algorithm": "mmd"},
    "msa": {"algorithm": "msa"},
    "plain": {**CALM, "inertia": 0.5, "random_factors": "none", "velocity_limit": "inf"},
    "random": {**CALM, "inertia": "random", "topology": "ring", "init": "gaussian"},
    "gaussian": {**CALM, "inertia": "gaussian", "topology": "von_neumann", "init": "exponential"},
    "nonlinear": {**CALM, "inertia": "nonlinear", "topology": "random", "init": "latin_hypercube"},
    "adaptive": {
        **CALM,
        "inertia": {"kind": "adaptive", "position_update": True},
        "boundary_method": "resample",
        "init": "sobol",
    },
}
# The constraints for n variables, and by how much a point violates them. Each excludes the free optimum.
CONSTRAINTS = {
    "bounds": (lambda n: {}, lambda x: 0),
    "inequality": (lambda n: {"aineq": [[1] * n], "bineq": [0.5]}, lambda x: x.sum() - 0.5),
    "equality": (lambda n: {"aeq": [[1] * n], "beq": [0.5]}, lambda x: abs(x.sum() - 0.5)),
    "nonlinear": (
        lambda n: {"nonlcon": lambda x: ([np.mean(x**2) - 0.9], [])},
        lambda x: np.mean(x**2) - 0.9,
    ),
}


class Fitness:
    """Keeps the points that it answered, and fails at call number `failing`."""

    def __init__(self, failing=0):
        self.points, self.calls, self.failing = [], 0, failing

    def __call__(self, x):
        self.calls += 1
        if self.calls == self.failing:
            raise RuntimeError("power cut")
        self.points.append(x.tolist())
        return float(np.sum((x - 1) ** 2))


@pytest.mark.filterwarnings("ignore:the swarm may be unstable")
@pytest.mark.parametrize("constraint", CONSTRAINTS)
@pytest.mark.parametrize("nvars", [1, 3, 12])
@pytest.mark.parametrize("method", METHODS)
def test_method(method, nvars, constraint, tmp_path):
    constraints, violation = CONSTRAINTS[constraint]

    def run(fitness, name):
        options = METHODS[method] | {"population_size": 6, "generations": 6, "seed": 2, "save_evaluations": False}
        problem = {"fitness": fitness, "nvars": nvars, "lb": -1.5, "ub": 1.5, **constraints(nvars)}
        with files.unsynced(600):
            x, fval, _, output = psocli.pso(problem, options=options | {"out": tmp_path / name, "resume": True})
        return x.tolist(), fval, output["funccount"], table(tmp_path / name / "history.csv")

    whole = Fitness()
    x, fval, funccount, _ = expected = run(whole, "whole")
    assert violation(np.array(x)) <= 1e-6
    assert np.abs(whole.points).max() <= 1.5
    assert (funccount, fval) == (len(whole.points), Fitness()(np.array(x)))

    broken = Fitness(failing=funccount * 2 // 3)
    with pytest.raises(UserCodeError, match="power cut"):
        run(broken, "broken")
    assert run(broken, "broken") == expected
    assert broken.points == whole.points


@pytest.mark.filterwarnings("ignore:the swarm may be unstable")
@pytest.mark.parametrize("method", METHODS)
def test_method_finds_an_optimum_on_a_constraint(method):
    options = METHODS[method] | {"population_size": 40, "generations": 100, "seed": 2, "vectorized": True}
    _, fval, _, _ = psocli.pso(lambda x: sphere(x - 1), 3, [[1, 1, 1]], [0.5], lb=-5, ub=5, options=options)
    assert fval == pytest.approx(3 * (5 / 6) ** 2, rel=0.02)
