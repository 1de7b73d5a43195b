from pathlib import Path

import numpy as np
import pytest
import seven_functions
import yaml
from scipy.optimize import minimize

CONFIGS = Path(__file__).parents[2] / "configs" / "seven"

# name: (position, value)
OPTIMA = {
    "sphere": ((0, 0), 0),
    "rosenbrock": ((1, 1), 0),
    "foxholes": ((-31.97833, -31.97833), 0.998004),
    "griewangk": ((0, 0), 0),
    "rastrigin": ((0, 0), 0),
    "ackley": ((0, 0), 0),
    "schwefel": ((420.968746, 420.968746), 2.5455e-5),
}


@pytest.mark.parametrize("name", OPTIMA)
@pytest.mark.parametrize("share", [0, (0.13, -0.3)], ids=["in place", "shifted"])
def test_nothing_within_the_configs_bounds_beats_the_optimum(name, share):
    problem = yaml.safe_load((CONFIGS / f"{name}.yaml").read_text())["problem"]
    function = getattr(seven_functions, problem["fitness"].rpartition(":")[2])
    shift = np.multiply(share, problem["ub"])
    position, value = OPTIMA[name]
    optimum = np.add([position], shift)
    others = np.random.default_rng(1).uniform(problem["lb"], problem["ub"], (5000, 2))

    assert np.all((problem["lb"] < optimum) & (optimum < problem["ub"]))
    assert function(optimum, shift=shift) == pytest.approx([value], rel=1e-4, abs=1e-15)
    assert function(others, shift=shift).min() >= value * (1 - 1e-4)


@pytest.mark.parametrize("name", OPTIMA)
def test_each_row_is_a_point(name):
    function = getattr(seven_functions, name)
    points = np.random.default_rng(2).uniform(-2, 2, (5, 2))
    assert function(points) == pytest.approx([function(point) for point in points])


@pytest.mark.parametrize(
    ("name", "point", "value"),
    [
        ("sphere", (3, -4), 25),
        ("rosenbrock", (-1.2, 1), 24.2),
        ("foxholes", (-16, -32), 1 / (0.002 + 1 / 2)),
        ("foxholes", (-32, -16), 1 / (0.002 + 1 / 6)),
        ("rastrigin", (0.5, 1), 21.25),
        ("ackley", (1, 1), 20 - 20 * np.exp(-0.2)),
    ],
)
def test_values_away_from_the_optimum(name, point, value):
    assert getattr(seven_functions, name)(np.array([point])) == pytest.approx([value], rel=1e-4)


@pytest.mark.parametrize(
    ("name", "start", "value"),
    [
        ("griewangk", (6.3, 0), 9.86e-3),
        ("griewangk", (3.1, 6.3), 1.23e-2),
        ("rastrigin", (1, 0), 0.995),
        ("schwefel", (421, -302), 118),
    ],
)
def test_local_minima_are_the_worst_results_of_the_papers_table(name, start, value):
    found = minimize(getattr(seven_functions, name), start, method="Nelder-Mead")
    assert found.fun == pytest.approx(value, rel=5e-3)
