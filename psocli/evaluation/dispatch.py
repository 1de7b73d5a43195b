"""Getting a batch's missing rows answered by a back end, under the failure policy."""

from collections import deque
from collections.abc import Callable, Iterator

import numpy as np

from psocli.config.load import Config
from psocli.engine.ranking import Indices
from psocli.errors import UserCodeError
from psocli.evaluation.batch import Batch
from psocli.evaluation.jobs import Backend, Job, Outcome
from psocli.evaluation.memory import Memory

SHOWN_FAILURES = 3


class Dispatcher:
    def __init__(self, config: Config, backend: Backend, memory: Memory, notify: Callable[[str], None]) -> None:
        self.problem, self.options = config.problem, config.options
        self.backend, self.memory, self.notify = backend, memory, notify
        self.skipped = 0
        self.last_failure = ""

    def answer(self, batch: Batch, rows: Indices, overdue: Callable[[], bool]) -> None:
        """Rows are started in order, and no more once `overdue`."""
        parts = self._parts(batch, rows)
        waiting = deque(range(len(parts)))
        tries: dict[int, int] = {}
        failures: dict[int, str] = {}

        def jobs() -> Iterator[Job]:
            while waiting and not failures and not overdue():
                part = parts[ticket := waiting.popleft()]
                whole = len(part) == len(batch.x)
                yield Job(int(batch.ids[part[0]]), batch.task, batch.x if whole else batch.x[part], ticket)

        while waiting and not failures:
            idle = True
            for job, outcome in self.backend.run(jobs()):
                overdue()  # raises after a signal, which the user's code may have swallowed into a false value
                idle, part = False, parts[job.ticket]
                if outcome.error:
                    tries[job.ticket] = tries.get(job.ticket, 0) + 1
                    if tries[job.ticket] <= self.options.retries and not outcome.fatal:
                        waiting.appendleft(job.ticket)
                        continue
                    if outcome.fatal or self.options.on_error == "stop":
                        failures[int(part[0])] = self._describe(job, outcome)  # those under way still finish
                        continue
                    if len(part) > 1:  # find the rows at fault, and keep the others
                        waiting.extendleft(reversed(range(len(parts), len(parts) + len(part))))
                        parts.extend(part[:, None])
                        continue
                    self._skip(job, outcome)
                batch.fill(part, outcome)
                self.memory.keep(batch, part, outcome)
            if idle:
                break
        if failures:
            raise UserCodeError(failures[min(failures)])

    def _parts(self, batch: Batch, rows: Indices) -> list[Indices]:
        if not self.options.vectorized or batch.task == "constraints":
            return list(rows[:, None])
        runs = [rows]
        if not self.memory.by_point and rows[-1] - rows[0] >= len(rows):
            runs = np.split(rows, np.flatnonzero(np.diff(rows) > 1) + 1)
        if (capacity := self.backend.capacity) == 1:
            return runs
        return [part for run in runs for part in np.array_split(run, min(capacity, len(run)))]

    def _describe(self, job: Job, outcome: Outcome) -> str:
        reason, _, details = outcome.error.partition("\n")
        who = "nonlcon" if job.task == "constraints" else f"Evaluation {job.id}"
        where = f"at x = {self.problem.present(job.x[0])}"
        if len(job.x) > 1:
            who, where = f"A batch of {len(job.x)} evaluations", f"that starts {where}"
            return f"{who} {where:.2000} failed: {reason}\n{details}".rstrip()
        return f"{who} failed {where:.2000}: {reason}\n{details}".rstrip()

    def _skip(self, job: Job, outcome: Outcome) -> None:
        self.skipped += 1
        self.last_failure = self._describe(job, outcome)
        if self.skipped == 1:
            self.notify(f"{self.last_failure}\nThe point is skipped.")
        elif self.skipped <= SHOWN_FAILURES:
            more = " Further failures are only counted." if self.skipped == SHOWN_FAILURES else ""
            self.notify(f"{self.last_failure.splitlines()[0]} (skipped).{more}")
