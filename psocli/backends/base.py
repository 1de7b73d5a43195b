"""What every back end offers, and the one that needs no other process."""

from collections.abc import Callable, Iterator
from typing import Protocol

from psocli.objective.call import Objective
from psocli.objective.jobs import Job, Outcome

Wake = Callable[[bool], None]


class Backend(Protocol):
    @property
    def capacity(self) -> int:
        """How many jobs run at once."""

    @property
    def wake(self) -> Wake | None:
        """For another thread: has `run` look for new jobs now or, given True, return without its outcomes.

        None if nothing is evaluated while `run` is suspended, so that it needs no thread.
        """

    def run(self, jobs: Iterator[Job]) -> Iterator[tuple[Job, Outcome]]:
        """Yields each outcome as it arrives. Takes a job only when it can start it, and finishes all it took.

        `jobs` may have more after an outcome, although it had none before: a retry need not wait for the rest.
        """

    def close(self) -> None:
        """Ends whatever was started, at once."""


class Serial:
    """Evaluates in this process."""

    capacity = 1
    wake = None

    def __init__(self, objective: Objective) -> None:
        self._objective = objective

    def run(self, jobs: Iterator[Job]) -> Iterator[tuple[Job, Outcome]]:
        for job in jobs:
            yield job, self._objective(job)

    def close(self) -> None:
        pass
