"""Evaluations on a Dask cluster. This is the run's end; node.py is the workers'."""

import json
import logging
import queue
import re
import shutil
import time
import uuid
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from distributed import Client, KilledWorker

from psocli.backends.cluster import node
from psocli.backends.cluster.bundle import Bundle, write
from psocli.config.formats.text import locate
from psocli.errors import PsoError
from psocli.objective.jobs import Job, Outcome

CONNECT_SECONDS = 5.0
POLL_SECONDS = 1.0  # between looks at how many workers there are
_LOG = logging.getLogger("distributed.client")
_ADDRESS = re.compile(r"\w+://.*|[^/]*:\d+")


class Cluster:
    def __init__(self, scheduler: str, bundle: Bundle, notify: Callable[[str], None]) -> None:
        self._bundle, self._notify = bundle, notify
        self._address = _address(scheduler, bundle.setup.config_dir)
        self._log_level = _LOG.level
        _LOG.setLevel(logging.CRITICAL)  # it would report a lost connection in pages of traceback
        try:
            self._client = Client(self._address, timeout=CONNECT_SECONDS, set_as_default=False, name="pso")
        except (OSError, ValueError, RuntimeError) as error:
            _LOG.setLevel(self._log_level)
            raise PsoError(
                f"Cannot reach the Dask scheduler at {self._address}: {error}. Start it or set `scheduler` anew; "
                "--workers N runs on this machine instead."
            ) from None
        self._run = f"pso-run-{uuid.uuid4().hex}"
        self._beacon = self._client.submit(int, key=self._run)  # the scheduler forgets it when we are gone
        self._pending: dict[Any, Job] = {}
        self._done: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._threads, self._next_look = -1, 0.0

    @property
    def capacity(self) -> int:
        if time.monotonic() >= self._next_look:
            with self._explaining():
                threads = sum(self._client.nthreads().values())
            if self._threads and not threads:
                self._notify(f"The scheduler at {self._address} has no workers. Waiting for one.")
            self._threads, self._next_look = threads, time.monotonic() + POLL_SECONDS
        return max(self._threads, 1)

    def run(self, jobs: Iterator[Job]) -> Iterator[tuple[Job, Outcome]]:
        while True:
            while len(self._pending) < self.capacity and (job := next(jobs, None)):
                self._submit(job, None)
            if not self._pending:
                return
            try:
                future = self._done.get(timeout=POLL_SECONDS)
            except queue.Empty:
                continue
            job = self._pending.pop(future)
            if outcome := self._receive(job, future):
                yield job, outcome

    def _submit(self, job: Job, bundle: Bundle | None) -> None:
        """No task is tied to a worker: Dask would leave it waiting for good if the last worker died."""
        task = _Task(self._run, job, bundle)
        with self._explaining(), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            future = self._client.submit(task, key=f"pso-{uuid.uuid4().hex}")
        self._pending[future] = job
        future.add_done_callback(self._done.put)

    def _receive(self, job: Job, future: Any) -> Outcome | None:
        with self._explaining():
            try:
                answer = future.result(timeout=CONNECT_SECONDS)
            except TimeoutError:  # its worker died with the result, and Dask is computing it again
                self._pending[future] = job
                future.add_done_callback(self._done.put)
                return None
            except KilledWorker:
                return Outcome.failure(job, "Every Dask worker that tried this point died.", 0.0)
        future.release()
        if answer is None:
            self._submit(job, self._bundle)
            return None
        if answer.files is not None and (program := self._bundle.setup.program):
            shutil.rmtree(program.folder(job.id), ignore_errors=True)
            write(answer.files, program.folder(job.id))
        return answer.outcome

    @contextmanager
    def _explaining(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            if isinstance(error, OSError | CancelledError) or self._client.status != "running":
                raise PsoError(
                    f"Lost the Dask scheduler at {self._address}. Start it again, or set `scheduler` anew."
                ) from error
            raise PsoError(
                f"The Dask cluster could not run an evaluation: {type(error).__name__}: {error}\n"
                "Its scheduler and workers need the same versions of Python, Dask and psocli as this machine."
            ) from error

    def close(self) -> None:
        """A station that this does not reach finds out by itself that the run has gone."""
        with suppress(Exception):
            if self._client.status == "running":
                self._client.run(node.leave, self._run, on_error="ignore", callback_timeout=CONNECT_SECONDS)
        with suppress(Exception):
            self._client.close(timeout=CONNECT_SECONDS)
        _LOG.setLevel(self._log_level)


class _Task:
    """Hides the arguments from Dask, which would search them for futures and keys."""

    def __init__(self, run: str, job: Job, bundle: Bundle | None) -> None:
        self._arguments = run, job, bundle

    def __call__(self) -> node.NodeResult | None:
        return node.evaluate(*self._arguments)


def _address(scheduler: str, config_dir: str) -> str:
    """A scheduler that was started a moment ago may not have written its file yet."""
    if _ADDRESS.fullmatch(scheduler):
        return scheduler
    deadline = time.monotonic() + CONNECT_SECONDS
    while time.monotonic() < deadline:
        for path in (locate(scheduler, config_dir), Path(scheduler)):
            with suppress(OSError, ValueError, KeyError, TypeError):
                return str(json.loads(path.read_bytes())["address"])
        time.sleep(0.1)
    raise PsoError(
        f"Cannot read the Dask scheduler file {locate(scheduler, config_dir)}. Start the scheduler with "
        "--scheduler-file, or give its address, as in tcp://host:8786."
    )
