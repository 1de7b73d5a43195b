"""Measuring how busy the workers are."""

import operator
from collections.abc import Callable, Iterator

from psocli.backends.base import Backend
from psocli.config.settings.options import Options
from psocli.objective.jobs import Job, Outcome
from psocli.store.state import Workers

PATIENCE_SECONDS = 60.0  # of running time, before idle workers are remarked on
SLOW_SECONDS = 0.1  # for an evaluation. Quicker ones wait for this process, and would in an asynchronous run too


class Meter:
    """A back end that passes everything on, and keeps `usage` up to date. The search never reads that."""

    def __init__(
        self,
        backend: Backend,
        usage: Workers,
        options: Options,
        clock: Callable[[], float],
        notify: Callable[[str], None],
    ) -> None:
        self._backend, self._usage, self._clock, self._notify = backend, usage, clock, notify
        self._could_switch = options.in_rounds and not (options.asynchronous or options.vectorized)
        self.wake, self.close = backend.wake, backend.close
        self.ended: Callable[[int, float], None] = lambda id, seconds: None  # gets each evaluation's id and moment
        self._moment = clock()
        self._sent: dict[tuple[str, int, int], float] = {}
        self._slow = 0  # how many more of the evaluations were slow than quick
        usage.busy, usage.count = 0, backend.capacity

    @property
    def capacity(self) -> int:
        return self._backend.capacity

    def run(self, jobs: Iterator[Job]) -> Iterator[tuple[Job, Outcome]]:
        for job, outcome in self._backend.run(_Watched(jobs, self._taken)):
            self._note(-1)
            # Until now it has counted as work from the moment that it was sent.
            waited = self._moment - self._sent.pop((job.task, job.id, job.ticket)) - outcome.seconds
            self._usage.busy_seconds -= max(0.0, waited)
            if job.task != "constraints":
                self._slow += 1 if outcome.seconds >= SLOW_SECONDS else -1
                self.ended(job.id, self._moment)
            self._advise()
            yield job, outcome

    def _taken(self, job: Job) -> None:
        self._note(+1)
        self._sent[job.task, job.id, job.ticket] = self._moment

    def _note(self, change: int) -> None:
        usage, now = self._usage, self._clock()
        usage.busy_seconds += usage.busy * (now - self._moment)
        usage.offered_seconds += usage.count * (now - self._moment)
        usage.busy, usage.count, self._moment = usage.busy + change, self.capacity, now

    def _advise(self) -> None:
        usage = self._usage
        due = self._could_switch and not usage.advised and self._moment >= PATIENCE_SECONDS and self._slow > 0
        if due and usage.share < 0.5:
            usage.advised = True
            self._notify(
                f"The {usage.count} workers have been idle {1 - usage.share:.0%} of the time, since each generation "
                "waits for its slowest evaluation. With `asynchronous: true` a free worker gets a new point at once. "
                "To switch, stop the run and resume it with --set asynchronous=true."
            )


class _Watched:
    def __init__(self, jobs: Iterator[Job], taken: Callable[[Job], None]) -> None:
        self._jobs, self._taken = jobs, taken

    def __iter__(self) -> "_Watched":
        return self

    def __next__(self) -> Job:
        job = next(self._jobs)
        self._taken(job)
        return job

    def __length_hint__(self) -> int:
        return operator.length_hint(self._jobs)
