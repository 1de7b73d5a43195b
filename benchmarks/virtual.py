"""Workers on a virtual clock: evaluations are made at once, and arrive when their drawn run time has passed."""

import heapq
import zlib

import numpy as np

from psocli.config.load import load
from psocli.config.source import Source
from psocli.runner.loop import run_to_end
from psocli.runner.run import Run
from psocli.session.user_code import UserCode
from psocli.store.state import initial_state
from psocli.views.progress.plain import Progress


def log_normal(seed, sigma=0.7):
    """Run times with mean 1, as a function of the evaluation's id."""
    return lambda id: np.random.default_rng([seed, id]).lognormal(-(sigma**2) / 2, sigma)


class VirtualWorkers:
    """A back end, and the run's clock. The search and nonlcon take no time.

    It can serve a run and its resumes: an evaluation that is sent again ends when it would have, so that the order of
    arrival is that of the uninterrupted run.
    """

    wake = None

    def __init__(self, capacity, run_time):
        self.capacity, self._run_time = capacity, run_time
        self.objective = None
        self.now = 0.0
        self.spans = {}  # the start and the end of each evaluation, by its id and point

    def __call__(self):
        return self.now

    def set(self, seconds):
        pass

    def run(self, jobs):
        running = []
        while True:
            while len(running) < self.capacity and (job := next(jobs, None)):
                if job.task == "constraints":
                    yield job, self.objective(job)
                    continue
                key = job.id, zlib.crc32(job.x.tobytes())
                start, end = self.spans.setdefault(key, (self.now, self.now + self._run_time(job.id)))
                heapq.heappush(running, (end, job.id, end - start, job))
            if not running:
                return
            end, _, seconds, job = heapq.heappop(running)
            self.now = max(self.now, end)
            yield job, self.objective(job)._replace(seconds=seconds)

    def busy_share(self, until):
        return sum(min(end, until) - min(start, until) for start, end in self.spans.values()) / (self.capacity * until)

    def close(self):
        pass


def solve(workers, problem, watcher=None, **options):
    """A run in memory, whose `time_limit` is virtual. Returns its last state."""
    config = load(Source({"problem": problem, "options": options}))
    code, state = UserCode(config), initial_state(config)
    workers.objective = code.objective
    watcher = watcher or Progress()
    run_to_end(Run(config, state, backend=workers, clock=workers, callbacks=code.callbacks, watcher=watcher))
    return state
