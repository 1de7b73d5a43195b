"""Evaluations on a Dask cluster. This is the run's end; node.py is the workers'."""

import asyncio
import json
import logging
import operator
import queue
import re
import shutil
import threading
import time
import uuid
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from distributed import Client, KilledWorker, Security

from psocli.backends.cluster import node
from psocli.backends.cluster.bundle import Bundle, write
from psocli.config.formats.text import locate
from psocli.errors import PsoError
from psocli.objective.jobs import Job, Outcome

CONNECT_SECONDS = 5.0
POLL_SECONDS = 1.0  # between looks at how many workers there are
_LOGS = [logging.getLogger(f"distributed.{name}") for name in ("client", "batched")]
_ADDRESS = re.compile(r"\w+://.*|[^/]*:\d+")
_TLS = (
    "Dask takes them from its own configuration. Name their files in the environment variables "
    "DASK_DISTRIBUTED__COMM__TLS__CA_FILE, DASK_DISTRIBUTED__COMM__TLS__CLIENT__CERT and "
    "DASK_DISTRIBUTED__COMM__TLS__CLIENT__KEY, or under distributed.comm.tls in ~/.config/dask/distributed.yaml."
)
MAX_DEMAND = 1000  # tasks that stand for waiting points


class Cluster:
    def __init__(self, scheduler: str, bundle: Bundle, notify: Callable[[str], None], *, eager: bool = False) -> None:
        """If `eager`, some jobs are sent ahead, so that a thread need not wait for the round trip of its next one."""
        self._bundle, self._notify, self._eager = bundle, notify, eager
        self._address = _address(scheduler, bundle.setup.config_dir)
        _check_credentials(self._address)
        self._log_levels = [log.level for log in _LOGS]
        _set_log_levels([logging.CRITICAL] * len(_LOGS))  # they would report a lost connection in pages of traceback
        try:
            self._client = Client(self._address, timeout=CONNECT_SECONDS, set_as_default=False, name="pso")
        except (OSError, ValueError, RuntimeError) as error:
            _set_log_levels(self._log_levels)
            raise PsoError(
                f"Cannot reach the Dask scheduler at {self._address}: {error}. Start it or set `scheduler` anew; "
                "--workers N runs on this machine instead."
            ) from None
        self._run = f"pso-run-{uuid.uuid4().hex}"
        self._beacon = self._client.submit(int, key=self._run)  # the scheduler forgets it when we are gone
        self._offers = [None, bundle._replace(files=None), bundle]  # for a worker that lacks the one before
        self._pending: dict[Any, tuple[Job, int]] = {}  # with the offer that went along
        self._done: queue.SimpleQueue[tuple[Any, Any]] = queue.SimpleQueue()
        self._demand: list[Any] = []
        self._threads, self._next_look, self._next_demand = -1, 0.0, 0.0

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
            most = self.capacity * (2 if self._eager else 1)
            while len(self._pending) < most and (job := next(jobs, None)):
                self._submit(job, 0)
            if not self._pending:
                self._show_demand(0)
                return
            if time.monotonic() >= self._next_demand:
                full = len(self._pending) >= self.capacity
                self._show_demand(operator.length_hint(jobs, len(self._pending) if full else 0))
            try:
                future, answer = self._done.get(timeout=POLL_SECONDS)
            except queue.Empty:
                continue
            if future is None:  # woken
                if answer:
                    return
                continue
            job, offer = self._pending.pop(future)
            future.release()
            if outcome := self._receive(job, offer, answer):
                yield job, outcome

    def wake(self, abandon: bool, /) -> None:
        self._done.put((None, abandon))

    def _show_demand(self, waiting: int) -> None:
        """An adaptive cluster grows with the scheduler's backlog, but a point is sent only when it can start, so that
        a stop need not wait for more. Tasks that no worker can take stand in for the others, under the same prefix,
        by which the scheduler estimates their duration.
        """
        with self._explaining():
            while len(self._demand) > waiting:
                self._demand.pop().release()
            while len(self._demand) < min(waiting, MAX_DEMAND):
                self._demand.append(self._client.submit(int, key=_key(), resources={"pso-waiting": 1}))
        self._next_demand = time.monotonic() + POLL_SECONDS * bool(waiting)

    def _submit(self, job: Job, offer: int) -> None:
        """No task is tied to a worker: Dask would leave it waiting for good if the last worker died."""
        task = _Task(self._run, job, self._offers[offer])
        with self._explaining(), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            future = self._client.submit(task, key=_key())
        self._pending[future] = job, offer
        future.add_done_callback(lambda done: threading.Thread(target=self._fetch, args=[done], daemon=True).start())

    def _fetch(self, future: Any) -> None:
        """In a thread of its own: a download may be slow, or its worker may die and Dask compute the result again."""
        try:
            answer = future.result()
        except (Exception, asyncio.CancelledError) as error:
            answer = error
        self._done.put((future, answer))

    def _receive(self, job: Job, offer: int, answer: Any) -> Outcome | None:
        if isinstance(answer, KilledWorker):
            return Outcome.failure(job, "Every Dask worker that tried this point died.", 0.0)
        if isinstance(answer, BaseException):
            with self._explaining():
                raise answer if isinstance(answer, Exception) else CancelledError()
        if answer is None:
            self._submit(job, offer + 1)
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
        _set_log_levels(self._log_levels)


class _Task:
    """Hides the arguments from Dask, which would search them for futures and keys."""

    def __init__(self, run: str, job: Job, bundle: Bundle | None) -> None:
        self._arguments = run, job, bundle

    def __call__(self) -> node.NodeResult | None:
        return node.evaluate(*self._arguments)


def _check_credentials(address: str) -> None:
    """Beforehand, since a client that fails for lack of them cannot be closed."""
    if not address.startswith(("tls:", "wss:")):
        return
    try:
        if Security().get_connection_args("client")["ssl_context"] is None:
            raise PsoError(f"The Dask scheduler at {address} needs credentials, and none are set. {_TLS}")
    except OSError as error:
        raise PsoError(f"Cannot read the credentials for {address}: {error}. {_TLS}") from None


def _set_log_levels(levels: list[int]) -> None:
    for log, level in zip(_LOGS, levels, strict=True):
        log.setLevel(level)


def _key() -> str:
    return f"pso-{uuid.uuid4().hex}"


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
