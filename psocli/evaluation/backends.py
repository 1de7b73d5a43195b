"""Choosing where evaluations run."""

from collections.abc import Iterator
from pathlib import Path

from psocli.config.load import Config
from psocli.evaluation.jobs import Backend, Job, Outcome
from psocli.evaluation.objective import Objective


class Serial:
    """Evaluates in this process."""

    capacity = 1

    def __init__(self, objective: Objective) -> None:
        self._objective = objective

    def run(self, jobs: Iterator[Job]) -> Iterator[tuple[Job, Outcome]]:
        for job in jobs:
            yield job, self._objective(job)

    def close(self) -> None:
        pass


def open_backend(config: Config, objective: Objective, folder: Path | None) -> Backend:
    """`folder` is the run folder, if there is one."""
    return Serial(objective)
