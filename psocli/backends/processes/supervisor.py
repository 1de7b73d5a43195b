"""The script that a worker starts as. It forks the process that evaluates, and outlives it to clear up.

The supervisor runs none of the user's code, so it can act while that hangs. When the evaluating process ends, or
the owner hangs up or dies, it ends every descendant: by SIGTERM, so that `mpirun` and `srun` can clear up, and then
by SIGKILL. On Linux those include the ones that left the process group or lost their parent.
It may import the standard library only.
"""

import ctypes
import faulthandler
import os
import pickle
import select
import signal
import sys
import time
from contextlib import suppress
from multiprocessing.connection import Connection
from pathlib import Path

PR_SET_PDEATHSIG, PR_SET_CHILD_SUBREAPER = 1, 36
STOPPING = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP, signal.SIGUSR1)
TERM_SECONDS = 4.0  # between SIGTERM and SIGKILL, unless all have ended
POLL_SECONDS = 0.5  # a process that the owner forked may hold the lifeline open after the owner's death


def main(channel: int, lifeline: int, owner: int) -> None:
    for descriptor in (channel, lifeline):
        os.set_inheritable(descriptor, False)
    _prctl(PR_SET_CHILD_SUBREAPER, 1)
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    if child := os.fork():
        os.close(channel)
        try:
            if busy := not _watch(child, lifeline, owner):
                _kill(child)  # first, so that it reports nothing of what follows
                os.waitpid(child, 0)
            _terminate_descendants(busy)
        finally:
            _kill_descendants()
    else:
        _prctl(PR_SET_PDEATHSIG, signal.SIGKILL)
        faulthandler.enable(lifeline, all_threads=False)
        connection = Connection(channel)
        with suppress(EOFError, ConnectionError):
            sys.path[:], setup = connection.recv()
            from psocli.backends.processes.worker import serve

            serve(connection, pickle.loads(setup))


def _prctl(option: int, value: int) -> None:
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(option, *map(ctypes.c_ulong, (value, 0, 0, 0)))


def _watch(child: int, lifeline: int, owner: int) -> bool:
    """Whether `child` ended first. Its exit status is then the last line on the lifeline."""
    for number in STOPPING:
        signal.signal(number, signal.SIG_IGN)
    woken, waker = os.pipe()
    os.set_blocking(waker, False)
    signal.set_wakeup_fd(waker, warn_on_full_buffer=False)
    signal.signal(signal.SIGCHLD, lambda *_: None)
    events = select.poll()
    for descriptor in (lifeline, woken):
        events.register(descriptor, select.POLLIN)
    while os.getppid() == owner:
        while (ended := os.waitpid(-1, os.WNOHANG))[0]:
            if ended[0] == child:
                os.write(lifeline, b"\n%d" % os.waitstatus_to_exitcode(ended[1]))
                return True
        for descriptor, _ in events.poll(1000 * POLL_SECONDS):
            if descriptor == lifeline:
                return False
            os.read(woken, 4096)
    return False


def _terminate_descendants(busy: bool) -> None:
    """Each gets one signal: a second makes `mpirun` leave without clearing up."""
    if sys.platform != "linux":  # where we cannot see them
        os.killpg(0, signal.SIGTERM)
        time.sleep(TERM_SECONDS / 4 * busy)
        return
    parents, generation = _parents(), {os.getpid()}
    while generation := {process for process, parent in parents.items() if parent in generation}:
        for process in generation:
            with suppress(OSError):
                os.kill(process, signal.SIGTERM)
    deadline = time.monotonic() + TERM_SECONDS
    with suppress(ChildProcessError):  # none is left
        while time.monotonic() < deadline:
            if not os.waitpid(-1, os.WNOHANG)[0]:
                time.sleep(0.01)


def _kill_descendants() -> None:
    """The children of each killed process become ours, and are next."""
    try:
        while killed := [child for child, parent in _parents().items() if parent == os.getpid() and _kill(child)]:
            for child in killed:
                os.waitpid(child, 0)
    finally:
        os.killpg(0, signal.SIGKILL)


def _kill(process: int) -> bool:
    try:
        os.kill(process, signal.SIGKILL)
    except PermissionError:  # it runs as another user
        return False
    return True


def _parents() -> dict[int, int]:
    found = {}
    for path in Path("/proc").glob("[0-9]*"):
        with suppress(OSError, IndexError):
            found[int(path.name)] = int((path / "stat").read_bytes().rpartition(b")")[2].split()[1])
    return found


if __name__ == "__main__":
    main(*map(int, sys.argv[1:4]))
