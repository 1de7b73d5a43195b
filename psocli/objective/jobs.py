"""What passes between the gateway and a back end."""

from typing import Literal, NamedTuple

import numpy as np

from psocli.arrays import Floats, Indices
from psocli.config.deck.placeholders import MAX_SEED
from psocli.objective.values import Values

Task = Literal["fitness", "constraints", "both"]  # constraints are those of `nonlcon`


class Job(NamedTuple):
    id: int  # of the evaluation in the first row, counted from 1 over the run
    task: Task
    x: Floats  # the user's values; one row, unless the fitness is vectorized or nonlcon is quick
    ticket: int  # tells the jobs of one batch apart
    run_seed: int = 0
    ids: Indices | None = None  # of several rows

    @property
    def seeds(self) -> list[int]:
        """One for each row, from 1 up, which depends on the run's seed and its id alone."""
        ids = [self.id] if self.ids is None else self.ids.tolist()
        return [1 + int(np.random.SeedSequence([self.run_seed, id]).generate_state(1)[0]) % MAX_SEED for id in ids]


class Outcome(NamedTuple):
    """The values for each row of a job, or why there are none."""

    values: Values
    seconds: float
    error: str = ""  # the first line is the reason; details follow
    fatal: bool = False  # a broken contract, which no retry or skipping can mend
    disk_full: bool = False  # no fault of the point: the run stops, and a resume tries it again
    warnings: tuple[str, ...] = ()  # each is shown once in a run, and kept with it

    def without_residuals(self) -> "Outcome":
        """Their number stays known."""
        if not self.values.residuals.size:
            return self
        return self._replace(values=self.values._replace(residuals=np.empty((0, self.values.residuals.shape[1]))))

    @classmethod
    def failure(cls, job: Job, error: str, seconds: float, *, fatal: bool = False) -> "Outcome":
        return cls(Values.only(np.full(len(job.x), np.nan)), seconds, error, fatal)
