"""Getting a batch's missing rows answered by a back end, under the failure policy."""

from collections import deque
from collections.abc import Callable

import numpy as np

from psocli.arrays import Indices
from psocli.backends.base import Backend, Serial
from psocli.config.load import Config
from psocli.errors import UserCodeError
from psocli.evaluation.batch import Batch, Part, index
from psocli.evaluation.failures import FailurePolicy, disk_full
from psocli.evaluation.records import Memory
from psocli.objective.jobs import Job, Outcome

SLOW_SECONDS = 0.5
GROUP_SECONDS = 0.01  # of nonlcon in one job; so much may be repeated after a kill


class _Queue:
    """The jobs of a batch that have yet to start. A ticket is a place in `parts`."""

    def __init__(self, batch: Batch, parts: list[Part], overdue: Callable[[], bool], seed: int) -> None:
        self.batch, self.parts, self.overdue, self.seed = batch, parts, overdue, seed
        self.waiting = deque(range(len(parts)))
        self.failures: dict[int, str] = {}  # those that stop the run, by row
        self.under_way = 0

    def __iter__(self) -> "_Queue":
        return self

    def __next__(self) -> Job:
        if not self.waiting or self.failures or self.overdue():
            raise StopIteration
        batch, part = self.batch, self.parts[ticket := self.waiting.popleft()]
        self.under_way += 1
        rows = index(part)
        ids = batch.ids[rows] if len(part) > 1 else None
        return Job(batch.ids.item(part[0]), batch.task, batch.x[rows], ticket, self.seed, ids)

    def __length_hint__(self) -> int:
        return 0 if self.failures else len(self.waiting)

    def split(self, part: Part) -> None:
        self.waiting.extendleft(reversed(range(len(self.parts), len(self.parts) + len(part))))
        self.parts.extend([row] for row in part)


class Dispatcher:
    def __init__(self, config: Config, backend: Backend, memory: Memory, notify: Callable[[str], None]) -> None:
        self.problem, self.options = config.problem, config.options
        self.backend, self.memory, self.notify = backend, memory, notify
        self.failures = FailurePolicy(config, notify)
        # A job costs more than a quick nonlcon. Points share one only where any failure ends the run.
        self._may_group = isinstance(backend, Serial) and self.options.on_error == "stop" and not self.options.retries
        self._group = 1
        self.after_slow: Callable[[], None] = lambda: None  # called once the answer of a slow evaluation is kept

    def answer(self, batch: Batch, rows: Indices, overdue: Callable[[], bool]) -> None:
        """Rows are started in order, and no more once `overdue`."""
        queue = _Queue(batch, self._parts(batch, rows), overdue, self.options.seed or 0)
        tries: dict[int, int] = {}
        full = None
        for job, outcome in self.backend.run(queue):
            overdue()  # raises after a signal, which the user's code may have swallowed into a false value
            part = queue.parts[job.ticket]
            queue.under_way -= 1
            if outcome.disk_full:
                queue.waiting.clear()
                full = disk_full(outcome)
                continue
            if outcome.error:
                tries[job.ticket] = tries.get(job.ticket, 0) + 1
                if not self._stands(queue, job, outcome, tries[job.ticket]):
                    continue
            if (count := outcome.values.residuals.shape[1]) and not batch.keeps_residuals(part[0], count):
                outcome = outcome.without_residuals()
            batch.fill(part, outcome)
            self.memory.keep(batch, part, outcome)
            if outcome.seconds > SLOW_SECONDS and not batch.complete:
                self.after_slow()
        if full:
            raise full
        if queue.failures:
            raise UserCodeError(queue.failures[min(queue.failures)])
        if batch.task == "constraints" and self._may_group:
            self._group = max(1, int(GROUP_SECONDS * len(rows) / (batch.seconds[rows].sum() + 1e-9)))

    def _stands(self, queue: _Queue, job: Job, outcome: Outcome, tries: int) -> bool:
        """Says whether the failure is the point's answer."""
        part, verdict = queue.parts[job.ticket], self.failures.verdict(outcome, tries)
        if verdict == "retry":
            queue.waiting.appendleft(job.ticket)
        elif verdict == "stop":
            if queue.under_way and not queue.failures:
                self.failures.announce_stop(queue.under_way)
            queue.failures[part[0]] = self.failures.describe(job, outcome)
        elif len(part) > 1:
            queue.split(part)  # to find the rows at fault, and keep the others
        else:
            self.failures.skip(job, outcome)
            return True
        return False

    def _parts(self, batch: Batch, rows: Indices) -> list[Part]:
        constraints = batch.task == "constraints"
        if self._group == 1 if constraints else not self.options.vectorized:
            return [range(row, row + 1) for row in rows.tolist()]
        runs: list[Part] = [range(len(rows))]
        if len(rows) < len(batch.x):
            breaks = (np.flatnonzero(np.diff(rows) > 1) + 1).tolist() if self.memory.needs_consecutive_rows else []
            runs = [run.tolist() for run in np.split(rows, breaks)]
        if constraints:
            return [run[start : start + self._group] for run in runs for start in range(0, len(run), self._group)]
        if (capacity := self.backend.capacity) > 1:
            runs = [part for run in runs for part in _shares(run, min(capacity, len(run)))]
        if batch.ids[0] == 1:  # given a square, a function of one point would return the right shape by chance
            width = batch.x.shape[1]
            runs = [part for run in runs for part in (_shares(run, 2) if len(run) == width > 1 else [run])]
        return runs


def _shares(part: Part, count: int) -> list[Part]:
    return [part[len(part) * share // count : len(part) * (share + 1) // count] for share in range(count)]
