"""A particle swarm optimizer. The public names are `pso` and `minimize`; the modules are private."""

from psocli.api import minimize, pso
from psocli.errors import ConfigError, PsoError, UserCodeError

__all__ = ["ConfigError", "PsoError", "UserCodeError", "minimize", "pso"]
__version__ = "1.0.0"
