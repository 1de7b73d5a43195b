"""How a process ended, in words."""

import signal
import time

STOPPING = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP, signal.SIGUSR1)
GRACE_SECONDS = 1.0
_HINTS = {
    signal.SIGSEGV: "a segmentation fault",
    signal.SIGKILL: "most often for lack of memory",
    signal.SIGFPE: "an arithmetic fault",
    signal.SIGXCPU: "over the limit on CPU time",
}


def describe_exit(status: int) -> str:
    """`status` is as in `subprocess`: negative for a signal."""
    if status >= 0:
        return f"ended with exit status {status}"
    if -status not in list(signal.Signals):
        return f"was killed by signal {-status}"
    number = signal.Signals(-status)
    return f"was killed by {number.name}" + (f" ({_HINTS[number]})" if number in _HINTS else "")


def await_own_signal(status: int) -> None:
    """A batch system signals a job's processes one by one. Our turn must come before the point is called failed."""
    if -status in STOPPING or status - 128 in STOPPING:
        time.sleep(GRACE_SECONDS)
