"""Choosing where evaluations run."""

import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from math import inf
from pathlib import Path

from psocli.config.load import Config
from psocli.errors import ConfigError
from psocli.evaluation import folders
from psocli.evaluation.jobs import Backend, Job, Outcome
from psocli.evaluation.objective import Objective
from psocli.evaluation.program import Program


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


def needs_workers(config: Config) -> bool:
    """Only a process of its own can be timed out, or outlived when it crashes.

    A Python object is moved there only if it must be, since its side effects would stay behind.
    """
    problem, options = config.problem, config.options
    if options.workers or options.scheduler or options.eval_timeout < inf or problem.command:
        return True
    forgiving = options.retries > 0 or options.on_error == "skip"
    return forgiving and not callable(problem.fitness) and not callable(problem.nonlcon)


def check_backend(config: Config, objective: Objective) -> None:
    """Refuses what can be known to fail before anything is written."""
    if config.options.scheduler:
        import importlib.util

        if importlib.util.find_spec("distributed") is None:
            raise ConfigError("needs Dask. Install it with: pip install 'psocli[cluster]'", "options", "scheduler")
    if needs_workers(config):
        _pickled(objective)


def open_backend(
    config: Config, objective: Objective, folder: Path | None, notify: Callable[[str], None] | None = None
) -> Backend:
    """`folder` is the run folder; without one, a `command` runs in a temporary folder."""
    if not needs_workers(config):
        return Serial(objective)
    if objective.program is None:
        return _workers(config, objective, None, notify)
    with ExitStack() as undo:
        root = folder.resolve() / folders.NAME if folder else Path(tempfile.mkdtemp(prefix="pso-"))
        root.mkdir(exist_ok=True)
        if folder is None:
            undo.callback(root.rmdir)
        program = objective.program._replace(root=root)
        backend = _workers(config, objective, program, notify)
        undo.pop_all()
    return folders.WithFolders(backend, program, keep=config.options.keep_folders, temporary=folder is None)


def _workers(
    config: Config, objective: Objective, program: Program | None, notify: Callable[[str], None] | None
) -> Backend:
    from psocli.evaluation.pool import Pool, cores
    from psocli.evaluation.worker import Setup

    options, count = config.options, config.options.workers or 1
    threads = 1 if options.scheduler else max(1, cores() // count)
    setup = Setup(_pickled(objective), objective.folder, program, sys.path[:], None, options.eval_timeout, threads)
    if not options.scheduler:
        return Pool(setup, count)
    from psocli.evaluation.cluster import Cluster
    from psocli.evaluation.parcel import wrap

    return Cluster(options.scheduler, wrap(setup, config.problem), notify or (lambda text: None))


def _pickled(objective: Objective) -> bytes:
    import cloudpickle

    try:
        return cloudpickle.dumps(objective.recipe)
    except Exception as error:
        raise ConfigError(
            f"The function or its args cannot be sent to a worker: {error}. Put the function in a file of its "
            "own and give it as 'file.py:function', so that each worker imports it."
        ) from None
