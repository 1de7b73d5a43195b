"""A run's presence on one Dask worker.

The user's code runs in the same worker processes as on a single machine, never in Dask's own. So a crash or a
timeout means the same as there, and leaves the cluster whole.
"""

import os
import shutil
import tempfile
import threading
import time
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from distributed import get_worker
from distributed.utils import sync

from psocli.backends.cluster.bundle import Bundle, Files, is_shared, read_folder, unpack
from psocli.backends.processes.pool import Pool
from psocli.objective.jobs import Job, Outcome
from psocli.objective.program import Program

POLL_SECONDS = 1.0

_nodes: dict[str, "Node"] = {}
_lock = threading.Lock()


class NodeResult(NamedTuple):
    outcome: Outcome
    files: Files | None  # the folder of a command that could not run in the run folder


def evaluate(run: str, job: Job, bundle: Bundle | None) -> NodeResult | None:
    """The Dask task. None asks for the bundle, or for its files. `run` is the key of a task that lives with the run."""
    with _lock:
        if run not in _nodes:
            if bundle is None or (bundle.files is None and not is_shared(bundle)):
                return None
            _nodes[run] = Node(bundle)
            threading.Thread(target=_outlast, args=(run, get_worker()), daemon=True).start()
        node = _nodes[run]
    return node.answer(job)


def leave(run: str) -> None:
    with _lock:
        node = _nodes.pop(run, None)
    if node:
        node.close()


def _outlast(run: str, worker: Any) -> None:
    """Clears up after a run that was killed. A Dask worker that loses its scheduler closes by itself."""
    while run in _nodes and worker.status.name not in ("closing", "closed", "failed"):
        with suppress(OSError, RuntimeError):
            states = sync(worker.loop, worker.scheduler.get_task_status, keys=[run], callback_timeout=POLL_SECONDS)
            if states[run] is None:
                break
        time.sleep(POLL_SECONDS)
    leave(run)


class Node:
    def __init__(self, bundle: Bundle) -> None:
        self._scratch = Path(tempfile.mkdtemp(prefix="pso-", dir=get_worker().local_directory))
        self._setup = unpack(bundle, self._scratch / "files")
        if get_worker().nanny:  # it sets these to 1 unless they were set, which would hide OMP_NUM_THREADS
            ones = [name for name in ("MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS") if os.environ.get(name) == "1"]
            self._setup = self._setup._replace(overrule=tuple(ones))
        self._remote: Program | None = None
        if (program := self._setup.program) and not program.root.is_dir():
            self._remote = program._replace(root=self._scratch / "evaluations")
            self._setup = self._setup._replace(program=self._remote)
        self._idle: list[Pool] = []  # each of one worker, so that each of Dask's threads has its own
        self._busy: set[Pool] = set()
        self._closed = False
        self._lock = threading.Lock()

    def answer(self, job: Job) -> NodeResult:
        with self._lock:
            pool = self._idle.pop() if self._idle else Pool(self._setup, 1)
            self._busy.add(pool)
        try:
            [(_, outcome)] = pool.run(iter([job]))
        finally:
            with self._lock:
                self._busy.remove(pool)
                self._idle.append(pool)
            if self._closed:
                self.close()
        if self._closed:  # we killed it ourselves, which says nothing about the point
            raise ConnectionError("the worker lost touch with the run")
        if not (self._remote and job.id):
            return NodeResult(outcome, None)
        files = read_folder(folder := self._remote.folder(job.id))
        shutil.rmtree(folder, ignore_errors=True)
        return NodeResult(outcome, files)

    def close(self) -> None:
        with self._lock:
            self._closed = True
            idle, self._idle = self._idle, []
            for pool in self._busy:
                pool.interrupt()
        for pool in idle:
            pool.close()
        shutil.rmtree(self._scratch, ignore_errors=True)
