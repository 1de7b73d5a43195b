"""Workers that serve one run after another. Starting them takes far longer than a short run does."""

from collections.abc import Callable, Iterator
from pathlib import Path

from psocli.backends.base import Backend
from psocli.backends.factory import open_backend
from psocli.config.load import Config
from psocli.objective.call import Objective
from psocli.objective.jobs import Job, Outcome

WORKER_OPTIONS = ("vectorized", "workers", "scheduler", "asynchronous", "eval_timeout", "on_error", "retries")


class _Shared:
    def __init__(self, backend: Backend) -> None:
        self._backend, self.wake = backend, backend.wake

    @property
    def capacity(self) -> int:
        return self._backend.capacity

    def run(self, jobs: Iterator[Job]) -> Iterator[tuple[Job, Outcome]]:
        return self._backend.run(jobs)

    def close(self) -> None:
        pass


class BackendCache:
    """Keeps the last back end open for as long as the runs ask for the same one."""

    def __init__(self) -> None:
        self._backend: Backend | None = None
        self._purpose: object = None

    def open(
        self, config: Config, objective: Objective, folder: Path | None, notify: Callable[[str], None] | None = None
    ) -> Backend:
        if config.problem.command:  # its back end keeps the folders of one run
            return open_backend(config, objective, folder, notify)
        # As text, since the arguments 1, 1.0 and true are equal.
        purpose = repr(config.problem), [getattr(config.options, name) for name in WORKER_OPTIONS]
        if self._backend is None or purpose != self._purpose:
            self.close()
            self._backend, self._purpose = open_backend(config, objective, folder, notify), purpose
        return _Shared(self._backend)

    def close(self) -> None:
        backend, self._backend = self._backend, None
        if backend:
            backend.close()
