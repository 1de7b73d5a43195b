"""Problems and workers for asynchronous runs on a virtual clock."""

import numpy as np
from resume_support import Notices
from support import table
from virtual import VirtualWorkers, log_normal

from psocli.config.load import load
from psocli.config.source import Source
from psocli.session.running import Session
from psocli.store.folder import RunFolder

MIXED = {"n": {"min": -3, "max": 3, "type": "int"}, "k": {"choices": [0.1, 0.5, 2]}, "r": {"min": -1, "max": 1}}
WHOLE = {name: {"min": 0, "max": 4, "type": "int"} for name in "abc"}
TIMES = np.linspace(0, 2, 12)
DECAY = 1.5 * np.exp(-0.8 * TIMES) + 0.02 * np.sin(7 * TIMES)


def uneven(count=16, seed=1):
    return VirtualWorkers(count, log_normal(seed))


def run(folder, workers, problem, *, force=False, notices=None, **options):
    """As `pso run --out folder --resume`, on those workers."""
    options = {"seed": 1, "asynchronous": True} | options
    session = Session(load(Source({"problem": problem, "options": options})), notices or Notices())

    def lend(config, objective, *_):
        workers.objective = objective
        return workers

    session.open_backend, earlier = lend, RunFolder(folder)
    return session.resume(earlier, force=force) if earlier.holds_run else session.start(folder)


def ids(folder):
    return [int(row["id"]) for row in table(folder / "evaluations.csv")]


def decay(x):
    return {"residuals": x[0] * np.exp(-x[1] * TIMES) - DECAY}
