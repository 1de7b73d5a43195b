"""`pso()` and `minimize()`: thin fronts on the runner that the command uses."""

from psocli.api.scipy_front import minimize
from psocli.api.solving import pso, solve

__all__ = ["minimize", "pso", "solve"]
