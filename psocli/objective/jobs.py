"""What passes between the gateway and a back end."""

from typing import Literal, NamedTuple

import numpy as np

from psocli.arrays import Floats

Task = Literal["fitness", "constraints", "both"]  # constraints are those of `nonlcon`


class Job(NamedTuple):
    id: int  # of the evaluation in the first row, counted from 1 over the run
    task: Task
    x: Floats  # the user's values; one row, unless the fitness is vectorized or nonlcon is quick
    ticket: int  # tells the jobs of one batch apart


class Outcome(NamedTuple):
    """The values for each row of a job, in the user's sign, or why there are none."""

    f: Floats
    c: Floats
    ceq: Floats
    seconds: float
    error: str = ""  # the first line is the reason; details follow
    fatal: bool = False  # a broken contract, which no retry or skipping can mend

    @classmethod
    def failure(cls, job: Job, error: str, seconds: float, *, fatal: bool = False) -> "Outcome":
        none = np.empty((len(job.x), 0))
        return cls(np.full(len(job.x), np.nan), none, none, seconds, error, fatal)
