"""Choosing where evaluations run."""

import sys
import tempfile
from collections.abc import Callable
from contextlib import ExitStack
from math import inf
from pathlib import Path

from psocli.backends import workdirs
from psocli.backends.base import Backend, Serial
from psocli.config.load import Config
from psocli.errors import ConfigError
from psocli.objective.call import Objective
from psocli.objective.importing import current_directory, import_directory
from psocli.objective.program import Program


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
            raise ConfigError("needs Dask. Install it with: pip install distributed", "options", "scheduler")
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
        root = folder.resolve() / workdirs.NAME if folder else Path(tempfile.mkdtemp(prefix="pso-"))
        root.mkdir(exist_ok=True)
        if folder is None:
            undo.callback(root.rmdir)
        program = objective.program._replace(root=root)
        backend = _workers(config, objective, program, notify)
        undo.pop_all()
    return workdirs.WorkdirBackend(backend, program, keep=config.options.keep_folders, temporary=folder is None)


def _workers(
    config: Config, objective: Objective, program: Program | None, notify: Callable[[str], None] | None
) -> Backend:
    from psocli.backends.processes.pool import Pool, cores
    from psocli.backends.processes.worker import Setup

    options, count = config.options, config.options.workers or 1
    threads = 1 if options.scheduler else max(1, cores() // count)
    directories = current_directory() or None, import_directory() or None
    setup = Setup(
        _pickled(objective), objective.folder, program, sys.path[:], *directories, options.eval_timeout, threads
    )
    if not options.scheduler:
        return Pool(setup, count)
    from psocli.backends.cluster.bundle import pack
    from psocli.backends.cluster.client import Cluster

    return Cluster(
        options.scheduler, pack(setup, config.problem), notify or (lambda text: None), eager=options.asynchronous
    )


def _pickled(objective: Objective) -> bytes:
    import cloudpickle

    try:
        return cloudpickle.dumps(objective.spec)
    except Exception as error:
        raise ConfigError(
            f"The function or its args cannot be sent to a worker: {error}. Put the function in a file of its "
            "own and give it as 'file.py:function', so that each worker imports it."
        ) from None
