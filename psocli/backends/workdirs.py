"""The folders that a `command` runs in: where they lie, and which of them stay."""

import shutil
from collections.abc import Iterable, Iterator
from pathlib import Path

from psocli.backends.base import Backend
from psocli.objective.jobs import Job, Outcome
from psocli.objective.program import Program

NAME = "evaluations"


def best_folder(run: Path, best_id: int) -> Path | None:
    """Where the command left the files of a run's best point."""
    folder = run / NAME / f"{best_id:06d}"
    return folder if folder.is_dir() else None


class WorkdirBackend:
    """A back end that runs `program`. The gateway tells it which folders are of no further use."""

    def __init__(self, backend: Backend, program: Program, *, keep: bool, temporary: bool) -> None:
        self._backend, self.program, self.wake = backend, program, backend.wake
        self.keep, self._temporary = keep, temporary

    @property
    def capacity(self) -> int:
        return self._backend.capacity

    def run(self, jobs: Iterator[Job]) -> Iterator[tuple[Job, Outcome]]:
        for job, outcome in self._backend.run(jobs):
            if outcome.error and not self._temporary and (folder := self.program.folder(job.id)).is_dir():
                outcome = outcome._replace(error=f"{outcome.error}\nIts files are in {folder}")
            yield job, outcome

    def remove(self, ids: Iterable[int]) -> None:
        for id in ids:
            shutil.rmtree(self.program.folder(id), ignore_errors=True)

    def close(self) -> None:
        self._backend.close()
        if self._temporary:
            shutil.rmtree(self.program.root, ignore_errors=True)
