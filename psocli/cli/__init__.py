"""The `pso` command. This is the one place that turns errors into exit codes."""

import sys
import traceback

from psocli.cli import streams
from psocli.errors import Interrupted, PsoError
from psocli.runner import signals


def main() -> None:
    try:
        signals.install(streams.farewell)
        from psocli.cli.app import app

        app(prog_name="pso")
    except (PsoError, Interrupted) as error:
        streams.farewell(error)
        sys.exit(error.exit_code)
    except MemoryError:
        streams.farewell(PsoError("Out of memory. Lower population_size, or ask for more memory."))
        sys.exit(1)
    except Exception:
        streams.farewell(PsoError(f"This is a bug in pso.\n{traceback.format_exc().rstrip()}"))
        sys.exit(1)
