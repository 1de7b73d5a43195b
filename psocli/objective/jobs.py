"""What passes between the gateway and a back end."""

from typing import Literal, NamedTuple

import numpy as np

from psocli.arrays import Floats
from psocli.objective.values import Values

Task = Literal["fitness", "constraints", "both"]  # constraints are those of `nonlcon`


class Job(NamedTuple):
    id: int  # of the evaluation in the first row, counted from 1 over the run
    task: Task
    x: Floats  # the user's values; one row, unless the fitness is vectorized or nonlcon is quick
    ticket: int  # tells the jobs of one batch apart


class Outcome(NamedTuple):
    """The values for each row of a job, or why there are none."""

    values: Values
    seconds: float
    error: str = ""  # the first line is the reason; details follow
    fatal: bool = False  # a broken contract, which no retry or skipping can mend
    disk_full: bool = False  # no fault of the point: the run stops, and a resume tries it again
    warnings: tuple[str, ...] = ()  # each is shown once in a run, and kept with it

    @classmethod
    def failure(cls, job: Job, error: str, seconds: float, *, fatal: bool = False) -> "Outcome":
        return cls(Values.only(np.full(len(job.x), np.nan)), seconds, error, fatal)
