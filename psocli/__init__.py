"""A particle swarm optimizer. The names in `__all__` are public; the modules are not."""

from typing import TYPE_CHECKING, Any

from psocli.errors import ConfigError, PsoError, UserCodeError
from psocli.version import __version__

if TYPE_CHECKING:
    from psocli.api import minimize, pso

__all__ = ["ConfigError", "PsoError", "UserCodeError", "__version__", "minimize", "pso"]


def __getattr__(name: str) -> Any:
    """Imports late, so that the command and its workers can set themselves up before NumPy loads."""
    if name in ("minimize", "pso"):
        from psocli import api

        return getattr(api, name)
    raise AttributeError(f"module 'psocli' has no attribute {name!r}")
