"""Standard output holds the result and nothing else, whatever the user's code prints."""

import faulthandler
import io
import os
import sys
from collections.abc import Callable
from contextlib import suppress

from psocli.errors import Interrupted, PsoError
from psocli.views.wording import printable

_result = 1
_messages = 2
_resume_command: Callable[[], str | None] | None = None


def make_way_for_user_code() -> None:
    """From here to the end of the process, anyone else's output goes to standard error."""
    global _result, _messages
    sys.stdout.flush()
    _result, _messages = os.dup(1), os.dup(2)
    os.dup2(2, 1)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(line_buffering=True)
    faulthandler.enable(_messages)
    sys.dont_write_bytecode = True  # a run writes in its own folder only


def _write(descriptor: int, text: str) -> None:
    with open(descriptor, "w", encoding=sys.stdout.encoding, errors="backslashreplace", closefd=False) as file:
        file.write(text)


def emit(text: str) -> None:
    try:
        _write(_result, text)
    except BrokenPipeError:
        pass  # `pso options | head`
    except OSError as error:
        raise PsoError(f"Cannot write to standard output: {error.strerror}.") from None


def offer_resume(command: Callable[[], str | None] | None) -> None:
    """`command` gives the line that resumes, once there is something to resume."""
    global _resume_command
    _resume_command = command


def tell(text: str) -> None:
    with suppress(OSError):
        _write(_messages, f"{printable(text)}\n")


def farewell(error: PsoError | Interrupted) -> None:
    tell(str(error) if isinstance(error, Interrupted) else f"Error: {error}")
    if _resume_command and (command := _resume_command()):
        mended = " (add --force after an edit of your code)" if error.exit_code == 3 else ""
        tell(f"Finished evaluations are saved. To go on{mended}:\n  {command}")
