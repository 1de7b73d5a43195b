"""A small process that ends `pso` when it cannot end itself. It may import the standard library only.

Compiled code that holds Python's lock keeps every handler and thread from running. The low-level handler still
writes the signal's number to a pipe: this process reads that pipe, and passes the number on to `signals.py`.
"""

import os
import select
import signal
import sys
from contextlib import suppress


def main(owner: int, seconds: float, advice: str, numbers: list[int]) -> None:
    for number in numbers:  # a batch system signals every process of a job
        signal.signal(number, signal.SIG_IGN)
    while received := os.read(0, 1):
        if received[0] not in numbers:
            continue
        os.write(1, received)
        while select.select([0], [], [], seconds)[0]:
            if not os.read(0, 256):
                return
        if os.getppid() == owner:
            with suppress(OSError):
                name = signal.Signals(received[0]).name
                os.write(2, os.fsencode(f"Killed, since compiled code did not return after {name}.\n{advice}\n"))
            os.kill(owner, signal.SIGKILL)
        return


if __name__ == "__main__":
    with suppress(BrokenPipeError):
        main(int(sys.argv[1]), float(sys.argv[2]), sys.argv[3], list(map(int, sys.argv[4:])))
