"""The medians of Lee and Kim's Table II(c). benchmarks/papers.py has the whole table."""

import numpy as np
import pytest
import seven_functions

import psocli

# The half-width of the range, and the paper's median or the rounding level, whichever is larger.
# Griewangk's is left to the benchmark: three runs in five reach it, too few for a median of five.
MEDIANS = {
    "sphere": (10, 6.8e-17),
    "rosenbrock": (2, 9.1e-17),
    "foxholes": (50, 0.9985),
    "rastrigin": (6, 1e-14),
    "ackley": (50, 5e-15),
    "schwefel": (500, 2.55e-5),
}


@pytest.mark.parametrize("shift", [(0, 0), (-0.13, 0.07)])
@pytest.mark.parametrize("name", MEDIANS)
def test_mmd_reaches_the_median(name, shift):
    reach, median = MEDIANS[name]
    problem = {
        "fitness": getattr(seven_functions, name),
        "nvars": 2,
        "lb": -reach,
        "ub": reach,
        "args": {"shift": [share * reach for share in shift]},
    }
    options = {"algorithm": "mmd", "population_size": 225, "vectorized": True, "fitness_limit": median}
    assert np.median([psocli.pso(problem, options=options | {"seed": seed})[1] for seed in range(5)]) <= median
