"""Jobs that go to a back end one by one, and answers that come back in their order of arrival.

Where evaluations run elsewhere, a thread drives the back end. It keeps each answer and starts the next job while the
run's own thread is busy with its models. It applies the failure policy, and decides nothing about the search.
"""

import sys
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager

from psocli.errors import UserCodeError
from psocli.evaluation.dispatch import Dispatcher
from psocli.evaluation.failures import disk_full
from psocli.objective.jobs import Job, Outcome

Answer = tuple[Job, Outcome]

LOOK_SECONDS = 0.25  # between looks at whether workers have joined
SWITCH_SECONDS = 2e-4  # for which one thread may keep the other waiting; Python's 5 ms would leave workers idle
ABANDON_SECONDS = 1.0


class JobStream:
    def __init__(
        self, dispatcher: Dispatcher, keep: Callable[[Job, Outcome], None], overdue: Callable[[], bool]
    ) -> None:
        """`keep` gets each answer at once, in any thread. No job is started once `overdue`, which may raise."""
        self._dispatcher, self._backend, self._keep, self.overdue = dispatcher, dispatcher.backend, keep, overdue
        self.backlog = 0  # further jobs that could be made if there were workers for them
        self.arrived: deque[Answer] = deque()
        self._changed = threading.Condition()
        self._waiting: deque[Job] = deque()
        self._urgent: deque[Job] = deque()  # nonlcon's, for which the run is waiting
        self._screened: deque[Answer] = deque()
        self._screening = self._closed = False
        self._under_way = 0
        self._tries: dict[int, int] = {}
        self._failure: BaseException | None = None  # it ends the run once nothing is under way
        self._inline = None if self._backend.wake else self._answers()

    @contextmanager
    def running(self) -> Iterator[None]:
        """After an error, what is under way is finished and kept. After a signal it is abandoned."""
        if not (wake := self._backend.wake):
            yield
            return
        thread, interval = threading.Thread(target=self._drive, daemon=True), sys.getswitchinterval()
        sys.setswitchinterval(SWITCH_SECONDS)
        self._dispatcher.backend = self
        try:
            thread.start()
            yield
        except Exception as error:
            self._fail(error)
            with self._changed:
                self._changed.wait_for(lambda: not self._under_way)
            raise
        finally:
            with self._changed:
                self._closed = True
                self._changed.notify_all()
                if self._under_way:
                    wake(True)
            thread.join(ABANDON_SECONDS)
            self._dispatcher.backend = self._backend
            sys.setswitchinterval(interval)

    def submit(self, jobs: Iterable[Job]) -> None:
        with self._changed:
            self._waiting.extend(jobs)
            self._screening = False
            self._alert()

    def withdraw(self, id: int) -> bool:
        """Takes back the last job, if it has that id and was never started."""
        with self._changed:
            if unstarted := bool(self._waiting) and self._waiting[-1].id == id and id not in self._tries:
                self._waiting.pop()
            return unstarted

    def take(self, count: int) -> list[Answer]:
        """The next `count` answers. Fewer if no more can come, and none if workers have joined who have no job."""
        capacity = self.capacity
        while self._inline and len(self.arrived) < count and next(self._inline):
            pass
        with self._changed:
            while not self._inline and (self._failure or len(self.arrived) < count) and not self._at_rest():
                if not self._changed.wait(LOOK_SECONDS) and not self._waiting and self.capacity > capacity:
                    return []
            if self._failure:
                raise self._failure
            return [self.arrived.popleft() for _ in range(min(count, len(self.arrived)))]

    def _at_rest(self) -> bool:
        return not self._under_way and not self._may_start()

    def _may_start(self) -> bool:
        if self._failure or self._closed:
            return False
        return bool(self._urgent) or (bool(self._waiting) and not self.overdue())

    def _alert(self) -> None:
        self._changed.notify_all()
        if self._backend.wake:
            self._backend.wake(False)

    def _fail(self, error: BaseException) -> None:
        with self._changed:
            self._failure = self._failure or error
            self._changed.notify_all()

    # The jobs, as the back end sees them.

    def __iter__(self) -> "JobStream":
        return self

    def __length_hint__(self) -> int:
        return len(self._waiting) + self.backlog

    def __next__(self) -> Job:
        """While the run is asking nonlcon, time and again, one worker is kept for that."""
        capacity = self.capacity
        with self._changed:
            if not self._may_start() or (not self._urgent and self._screening and self._under_way + 1 >= capacity):
                raise StopIteration
            self._under_way += 1
            return (self._urgent or self._waiting).popleft()

    def _answers(self) -> Iterator[bool]:
        """True after each outcome, and False whenever the back end has come to rest."""
        while True:
            for job, outcome in self._backend.run(self):
                self.overdue()  # raises after a signal, which may have been the cause of this outcome
                with self._changed:
                    if not self._closed:
                        self._receive(job, outcome)
                    self._under_way -= 1
                    self._changed.notify_all()
                yield True
            yield False

    def _drive(self) -> None:
        try:
            for answered in self._answers():
                if not answered:
                    with self._changed:
                        if self._closed:
                            return
                        if not self._may_start() or (self._screening and not self._urgent):
                            self._changed.wait()
        except BaseException as error:
            with self._changed:
                self._under_way = 0
                self._fail(error)

    def _receive(self, job: Job, outcome: Outcome) -> None:
        failures = self._dispatcher.failures
        if job.task == "constraints":
            self._screened.append((job, outcome))
            return
        tries = self._tries.pop(job.id, 0) + 1
        verdict = outcome.error and failures.verdict(outcome, tries)
        if outcome.disk_full:
            self._fail(disk_full(outcome))
        elif verdict == "retry":
            self._tries[job.id] = tries
            self._waiting.appendleft(job)
        elif verdict == "stop":
            if self._under_way > 1 and not self._failure:
                failures.announce_stop(self._under_way - 1)
            self._fail(UserCodeError(failures.describe(job, outcome)))
        else:
            if verdict == "skip":
                failures.skip(job, outcome)
            self._keep(job, outcome)
            self.arrived.append((job, outcome))

    # The back end, as the dispatcher sees it while the thread runs. It is used for nonlcon alone.

    wake = None

    @property
    def capacity(self) -> int:
        return self._backend.capacity

    def run(self, jobs: Iterator[Job]) -> Iterator[Answer]:
        sent = 0
        while True:
            capacity = self.capacity
            with self._changed:
                self._screening = True
                while sent < capacity and (job := next(jobs, None)):
                    self._urgent.append(job)
                    sent += 1
                if not sent:
                    return
                self._alert()
                self._changed.wait_for(lambda: self._screened or self._failure)
                if self._failure:
                    raise self._failure
                answer, sent = self._screened.popleft(), sent - 1
            yield answer

    def close(self) -> None:
        pass
