"""Stopping at a signal, at once but never in the middle of a checkpoint."""

import os
import signal
import threading
import time
from collections.abc import Callable
from types import FrameType

from psocli.errors import Interrupted

STOPPING = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP, signal.SIGUSR1)
GRACE_SECONDS = 2.0

_received = 0
_deferred = False


def install(last_words: Callable[[Interrupted], None]) -> None:
    """For the command line only: a library leaves its host's handlers alone.

    Python runs a handler between bytecodes, which never comes while the fitness is inside compiled code.
    A thread then ends the process. All finished work is on disk already.
    """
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

    handled = [n for n in STOPPING if n != signal.SIGHUP or signal.getsignal(n) != signal.SIG_IGN]  # nohup
    reader, writer = os.pipe()
    os.set_blocking(writer, False)

    def watch() -> None:
        while (number := os.read(reader, 1)[0]) not in handled:
            pass
        time.sleep(GRACE_SECONDS)
        try:
            last_words(Interrupted(number))
        finally:
            os._exit(128 + number)

    for number in handled:
        signal.signal(number, handle)
    signal.set_wakeup_fd(writer, warn_on_full_buffer=False)
    os.register_at_fork(after_in_child=lambda: signal.set_wakeup_fd(-1))
    threading.Thread(target=watch, daemon=True).start()


def check() -> None:
    """Raises again, in case the user's code swallowed the first time."""
    if _received:
        raise Interrupted(_received)


class Deferral:
    """Holds a signal back until the block has ended."""

    def __enter__(self) -> None:
        global _deferred
        _deferred = True

    def __exit__(self, *_: object) -> None:
        global _deferred
        _deferred = False
        check()
