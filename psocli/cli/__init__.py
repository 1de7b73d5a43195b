"""The `pso` command. This is the one place that turns errors into exit codes."""

import sys

from psocli.errors import Interrupted, PsoError


def main() -> None:
    if sys.platform == "win32":  # before the imports, which need the signals of POSIX
        sys.exit("pso does not run on Windows itself. Install and run it in WSL, the Windows Subsystem for Linux.")
    from psocli.cli import streams

    try:
        _command()
    except (PsoError, Interrupted) as error:
        streams.farewell(error)
        sys.exit(error.exit_code)


def _command() -> None:
    from psocli.cli import streams
    from psocli.runner import signals

    try:
        streams.open_missing()
        signals.install(streams.farewell)
        from psocli.cli.app import app

        app(prog_name="pso")
    except Exception as error:
        signals.check()  # an import of compiled code turns whatever interrupts it into an error of its own
        if isinstance(error, PsoError):
            raise
        if isinstance(error, MemoryError):
            raise PsoError("Out of memory. Lower population_size, or ask for more memory.") from None
        import traceback  # late: until the handlers stand, Ctrl-C shows a traceback

        raise PsoError(f"This is a bug in pso.\n{traceback.format_exc().rstrip()}") from None
    finally:
        signals.hold()
