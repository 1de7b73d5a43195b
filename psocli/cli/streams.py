"""Standard output holds the result and nothing else, whatever the user's code prints."""

import faulthandler
import io
import os
import sys
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from psocli.errors import Interrupted, PsoError
from psocli.runner import signals
from psocli.views.formatting import printable

_result = 1
_messages = 2
_resume_command: Callable[[], str | None] | None = None
_parted = False


def open_missing() -> None:
    """After `pso ... 2>&-` the next file that is opened would get all that is printed."""
    for number, name in enumerate(("stdin", "stdout", "stderr")):
        if getattr(sys, name) is None and os.open(os.devnull, os.O_RDWR) == number:
            os.set_inheritable(number, True)
            setattr(sys, name, open(number, "w" if number else "r", closefd=False))  # noqa: SIM115


class _Forgiving(io.FileIO):
    """A closed pipe, a terminal that hung up or a full disk must not make the user's `print` fail an evaluation."""

    def write(self, data: Any) -> int:
        try:
            return super().write(data)
        except OSError as error:
            if isinstance(error, BrokenPipeError):  # a program that the fitness starts would die of it
                with open(os.devnull, "wb") as nowhere:  # noqa: PTH123
                    os.dup2(nowhere.fileno(), 1)
                    os.dup2(nowhere.fileno(), 2)
            return len(data)


def make_way_for_user_code() -> None:
    """From here to the end of the process, anyone else's output goes to standard error."""
    global _result, _messages
    sys.stdout.flush()
    _result, _messages = os.dup(1), os.dup(2)
    os.dup2(2, 1)
    sys.stdout, sys.stderr = (
        io.TextIOWrapper(
            io.BufferedWriter(_Forgiving(number, "w", closefd=False)),
            sys.stdout.encoding,
            "backslashreplace",
            line_buffering=True,
        )
        for number in (1, 2)
    )
    faulthandler.enable(_messages)
    sys.dont_write_bytecode = True  # a run writes in its own folder only


def _write(descriptor: int, text: str) -> None:
    encoding = sys.__stdout__.encoding if sys.__stdout__ else None
    with open(descriptor, "w", encoding=encoding, errors="backslashreplace", closefd=False) as file:
        file.write(text)


def emit(text: str) -> None:
    try:
        _write(_result, text)
    except BrokenPipeError:
        pass  # `pso options | head`
    except OSError as error:
        raise PsoError(f"Cannot write to standard output: {error.strerror}.") from None


def tell(text: str) -> None:
    with suppress(OSError):
        _write(_messages, f"{printable(text)}\n")


def offer_resume(command: Callable[[], str | None] | None) -> None:
    """`command` gives the line that resumes, once there is something to resume."""
    global _resume_command
    _resume_command = command


def _advice(condition: str = "") -> str | None:
    command = _resume_command and _resume_command()
    return f"Finished evaluations are saved. To go on{condition}:\n  {command}" if command else None


def guard() -> None:
    """Sees to it that a signal ends the process with that line, whatever the user's code is doing."""
    signals.post_guard(printable(_advice() or ""), _messages)


def farewell(error: PsoError | Interrupted) -> None:
    global _parted
    if _parted:  # the thread that enforces the stop found us still shutting down
        return
    _parted = True
    tell(str(error) if isinstance(error, Interrupted) else f"Error: {error}")
    if advice := _advice(" (add --force after an edit of your code)" if error.exit_code == 3 else ""):
        tell(advice)
