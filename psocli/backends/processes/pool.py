"""Local workers: long-lived, started afresh, and replaced one by one when they crash or hang.

Why not a library's pool: Pebble's timeout kills the worker but not the programs that it started; loky has no
timeout for a task, and one dead worker fails the tasks of all; and neither ends a worker that hangs in compiled
code once the main process has been killed. Here a supervisor process (supervisor.py) sees to that.
"""

import os
import socket
import time
from collections.abc import Iterator
from contextlib import suppress
from multiprocessing.connection import wait

from psocli.backends.processes.worker import Setup, Worker
from psocli.objective.jobs import Job, Outcome

EXIT_SECONDS = 2.0  # for the user's `atexit` functions
LONGEST_WAIT = 3600.0


def cores() -> int:
    """Those that this process may use, which a batch system may have limited."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Pool:
    def __init__(self, setup: Setup, capacity: int) -> None:
        """A worker is started when there is a job for it."""
        self.capacity = capacity
        self._setup = setup
        self._idle: list[Worker] = []
        self._busy: list[Worker] = []
        self._interrupted = self._abandoned = False
        self._alarm, self._bell = socket.socketpair()
        self._bell.setblocking(False)

    def run(self, jobs: Iterator[Job]) -> Iterator[tuple[Job, Outcome]]:
        while True:
            while len(self._busy) < self.capacity and (job := next(jobs, None)):
                self._busy.append(worker := self._hire())
                worker.submit(job)
                if self._interrupted:
                    worker.hang_up()
            if not self._busy or self._abandoned:
                return
            now, busy = time.monotonic(), {worker.fileno(): worker for worker in self._busy}
            soonest = min(worker.deadline for worker in self._busy)
            readable = wait([*busy, self._alarm], min(max(soonest - now, 0), LONGEST_WAIT))
            if self._alarm in readable:
                self._alarm.recv(1 << 12)
            for descriptor, worker in busy.items():
                # Overdue counts as of before the wait: an answer that came while we were held up is in time.
                if descriptor not in readable and worker.deadline > now:
                    continue
                job = worker.job
                outcome = worker.collect() if descriptor in readable else worker.expire()
                if job and outcome:
                    self._idle.append(worker)
                    self._busy.remove(worker)
                    yield job, outcome

    def _hire(self) -> Worker:
        while self._idle:
            if (worker := self._idle.pop()).is_usable():
                return worker
        return Worker(self._setup)

    def wake(self, abandon: bool, /) -> None:
        self._abandoned |= abandon
        with suppress(OSError):  # it is ringing already, or closed
            self._bell.send(b"!")

    def interrupt(self) -> None:
        """From another thread: kills whatever `run` is waiting for, now or later."""
        self._interrupted = True
        for worker in self._busy[:]:
            worker.hang_up()

    def close(self) -> None:
        workers = [worker for worker in self._idle + self._busy if worker.alive]
        self._idle, self._busy = [], []
        self._alarm.close()
        self._bell.close()
        deadline = time.monotonic() + EXIT_SECONDS
        for worker in workers:
            worker.shut_down()
        for worker in workers:
            worker.kill(patience=deadline - time.monotonic())
