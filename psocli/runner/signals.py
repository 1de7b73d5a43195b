"""Stopping at a signal, at once but never in the middle of a checkpoint.

Python runs a handler between bytecodes, which do not come while the fitness is inside compiled code. A thread
then ends the process, and if even that cannot run, `watchdog.py` does. All finished work is on disk already.
"""

import os
import signal
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from types import FrameType

from psocli.errors import Interrupted
from psocli.objective.exit_status import STOPPING

GRACE_SECONDS = 2.0

_received = 0
_deferred = False
_handled: list[int] = []
_to_thread = -1
_guard: object = None


def install(last_words: Callable[[Interrupted], None]) -> None:
    """For the command line only: a library leaves its host's handlers alone."""
    global _to_thread
    owner = os.getpid()

    def handle(number: int, frame: FrameType | None) -> None:
        global _received
        if os.getpid() != owner:  # a process that the fitness forked
            signal.signal(number, signal.SIG_DFL)
            os.kill(os.getpid(), number)
        elif not _received:
            _received = number
            if not _deferred:
                raise Interrupted(number)

    def watch() -> None:
        while (number := os.read(reader, 1)[0]) not in _handled:
            pass
        time.sleep(GRACE_SECONDS)
        try:
            last_words(Interrupted(number))
        finally:
            os._exit(128 + number)

    _handled[:] = [n for n in STOPPING if n != signal.SIGHUP or signal.getsignal(n) != signal.SIG_IGN]  # nohup
    reader, _to_thread = os.pipe()
    _wake(_to_thread)
    os.register_at_fork(after_in_child=_leave_to_parent)
    threading.Thread(target=watch, daemon=True).start()
    for number in _handled:
        signal.signal(number, handle)


def _wake(descriptor: int) -> None:
    os.set_blocking(descriptor, False)
    signal.set_wakeup_fd(descriptor, warn_on_full_buffer=False)


def _leave_to_parent() -> None:
    if (descriptor := signal.set_wakeup_fd(-1)) >= 0:
        os.close(descriptor)


def post_guard(advice: str, messages: int) -> None:
    """If the guard has to act, it writes `advice` to the file descriptor `messages`."""
    import subprocess

    global _guard
    if not _handled or _guard:
        return
    script = Path(__file__).with_name("watchdog.py")
    arguments = (script, os.getpid(), 2 * GRACE_SECONDS, advice, *map(int, _handled))
    reader, writer = os.pipe()
    with suppress(OSError):  # a limit on processes is no reason to refuse the run
        _guard = subprocess.Popen(
            [sys.executable, "-I", "-S", *map(str, arguments)],
            stdin=reader,
            stdout=_to_thread,
            stderr=messages,
            start_new_session=True,
        )
        _wake(writer)
    os.close(reader)


def check() -> None:
    """Raises again, in case the user's code swallowed the first time."""
    if _received:
        raise Interrupted(_received)


def hold() -> None:
    """From here on a signal raises nothing, until `check`."""
    global _deferred
    _deferred = True


class Deferral:
    """Holds a signal back until the block has ended."""

    def __enter__(self) -> None:
        hold()

    def __exit__(self, *_: object) -> None:
        global _deferred
        _deferred = False
        check()
