"""One worker process: `Worker` is its owner's end, and `serve` its own."""

import os
import pickle
import signal
import socket
import subprocess
import sys
import time
from contextlib import suppress
from math import inf
from multiprocessing.connection import Connection, Pipe
from pathlib import Path
from typing import NamedTuple

from psocli.backends.processes import script
from psocli.errors import PsoError
from psocli.objective import threads
from psocli.objective.call import Objective
from psocli.objective.exit_status import await_own_signal, describe_exit
from psocli.objective.importing import PACKAGE_DIR, describe_failure
from psocli.objective.jobs import Job, Outcome
from psocli.objective.program import Program

SUPERVISOR = Path(__file__).with_name("supervisor.py")
KILL_SECONDS = 8.0  # for the supervisor to clear up


class Setup(NamedTuple):
    """All that a worker is started with."""

    spec: bytes  # pickled apart, so that only the worker itself loads the user's objects
    config_dir: str
    program: Program | None
    path: list[str]  # for imports
    cwd: str | None  # where the user's code is called
    import_directory: str | None  # and where it is imported, since that may change the directory
    timeout: float
    threads: int
    overrule: tuple[str, ...] = ()  # limits on threads that the user did not set


class Worker:
    """Runs one job at a time. After a crash or a timeout it is no longer `alive`, and its job has failed."""

    def __init__(self, setup: Setup) -> None:
        self._setup = setup
        self.job: Job | None = None
        self.deadline = inf
        self.alive = True
        self._ready = False
        self._began = time.monotonic()
        try:
            self._start()
        except OSError as error:
            raise PsoError(f"Cannot start a worker: {error.strerror}. Lower `workers`, or raise the ulimit.") from None
        self._send((setup.path, pickle.dumps(setup)))

    def _start(self) -> None:
        count = threads.stated(os.environ) or str(self._setup.threads)
        self._channel, channel = Pipe()
        self._lifeline, lifeline = socket.socketpair()
        with channel, lifeline:
            descriptors = channel.fileno(), lifeline.fileno()
            self._supervisor = subprocess.Popen(
                [sys.executable, "-BPu", SUPERVISOR, *map(str, (*descriptors, os.getpid()))],
                pass_fds=descriptors,
                stdin=subprocess.DEVNULL,
                stdout=2,  # standard output is the result's
                cwd=self._setup.import_directory,
                env=dict.fromkeys(threads.LIMITS, count) | os.environ | dict.fromkeys(self._setup.overrule, count),
                start_new_session=True,  # out of reach of the terminal's signals
            )

    def fileno(self) -> int:
        """Readable when `collect` has something to do."""
        return self._channel.fileno()

    def _send(self, message: object) -> None:
        with suppress(ConnectionError):  # `collect` will find it dead
            self._channel.send(message)

    def submit(self, job: Job) -> None:
        self.job = job
        if self._ready:
            self._began = time.monotonic()
            self.deadline = self._began + self._setup.timeout
            self._send(job)

    def collect(self) -> Outcome | None:
        """Call when readable. None means that the worker has only now started up, and begins its job."""
        assert self.job
        try:
            message = self._channel.recv()
        except (EOFError, OSError):
            return self._died()
        if isinstance(message, Outcome):
            return self._finish(message)
        if message:
            self.kill()
            return self._fail(f"A worker could not load the problem: {message}")
        self._ready = True
        self.submit(self.job)
        return None

    def expire(self) -> Outcome:
        """Call at the deadline."""
        self.kill()
        return self._fail(f"Timed out after {self._setup.timeout:g} s (eval_timeout), and was killed.")

    def _died(self) -> Outcome:
        words = b""
        self._lifeline.settimeout(KILL_SECONDS)
        with suppress(OSError):
            while more := self._lifeline.recv(1 << 16):
                words += more
        self.kill()
        *trace, last = words.decode(errors="replace").split("\n")
        status = int(last) if last.lstrip("-").isdigit() else self._supervisor.returncode
        await_own_signal(status)
        frames = [line for line in trace if line.startswith("  File") and PACKAGE_DIR not in line]
        reason = f"The worker {describe_exit(status)}{'' if self._ready else ' as it started'}."
        return self._fail("\n".join([reason, *(["Its last calls, the newest first:", *frames] if frames else [])]))

    def _fail(self, error: str) -> Outcome:
        """A worker that cannot start is no fault of the point."""
        assert self.job
        return self._finish(Outcome.failure(self.job, error, time.monotonic() - self._began, fatal=not self._ready))

    def _finish(self, outcome: Outcome) -> Outcome:
        job, program = self.job, self._setup.program
        self.job, self.deadline = None, inf
        if outcome.error and program and job and job.id and self._ready:
            return outcome._replace(error=f"{outcome.error}\n{program.output_tail(job.id)}".rstrip())
        return outcome

    def is_usable(self) -> bool:
        """Whether it can take another job. The system may have killed it while it was idle."""
        if self.alive and self._channel.poll():
            self.kill()
        return self.alive

    def shut_down(self) -> None:
        """Lets an idle worker end as Python does, with its files flushed; tells the supervisor to kill a busy one."""
        if self.job:
            self.hang_up()
        else:
            self._send(None)

    def hang_up(self) -> None:
        """Has the supervisor kill everything. Any thread may call this."""
        with suppress(OSError):
            self._lifeline.shutdown(socket.SHUT_WR)

    def kill(self, patience: float = 0) -> None:
        """Returns when the worker and all that it started are gone."""
        if not self.alive:
            return
        if patience <= 0 or not self._supervisor_ends(patience):
            self.hang_up()
            self._supervisor_ends(KILL_SECONDS)
        with suppress(ProcessLookupError, PermissionError):  # in case someone killed the supervisor
            os.killpg(self._supervisor.pid, signal.SIGKILL)
        self.alive = False
        self._supervisor.wait()
        self._channel.close()
        self._lifeline.close()

    def _supervisor_ends(self, seconds: float) -> bool:
        self._lifeline.settimeout(seconds)
        try:
            while self._lifeline.recv(1 << 16):
                pass
        except OSError as error:
            return not isinstance(error, TimeoutError)
        return True


def _load(setup: Setup) -> Objective:
    try:
        spec = pickle.loads(setup.spec)
    except FileNotFoundError:  # a script imported the module, which changed the directory, before we could see it
        os.chdir(os.environ.get("PWD", "."))
        spec = pickle.loads(setup.spec)
    if b"__main__" in setup.spec:
        script.adopt()
    objective = Objective(spec, setup.config_dir, setup.program)
    if setup.cwd:
        os.chdir(setup.cwd)
    return objective


def serve(connection: Connection, setup: Setup) -> None:
    """Answers with None when ready, or with why it is not; then with an outcome for each job."""
    try:
        objective = _load(setup)
    except (Exception, SystemExit) as error:
        connection.send(describe_failure(error.__cause__ or error))
        return
    connection.send(None)
    while job := connection.recv():
        connection.send(objective(job))
