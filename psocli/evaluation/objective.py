"""The user's fitness and constraints as one callable from job to outcome. It runs wherever a back end puts it."""

import time
from typing import Any

import numpy as np

from psocli.config.problem import Problem
from psocli.engine.ranking import Floats
from psocli.evaluation.jobs import Job, Outcome
from psocli.evaluation.loader import describe_failure, with_args
from psocli.evaluation.returns import BadReturn, read_batch, read_nonlcon, read_point


class Objective:
    def __init__(self, problem: Problem, vectorized: bool) -> None:
        self.problem = problem
        self.vectorized = vectorized
        self.functions = {
            name: with_args(reference, problem, 1, "problem", name)
            for name, reference in (("fitness", problem.fitness), ("nonlcon", problem.nonlcon))
            if reference is not None
        }
        self._errors = np.geterr()  # the user's own, in place of the engine's silence

    def __call__(self, job: Job) -> Outcome:
        started = time.perf_counter()
        try:
            with np.errstate(**self._errors):
                f, c, ceq = self._values(job)
        except BadReturn as error:
            return Outcome.failure(job, str(error), time.perf_counter() - started, fatal=error.fatal)
        except (Exception, SystemExit) as error:
            return Outcome.failure(job, describe_failure(error), time.perf_counter() - started)
        return Outcome(f, c, ceq, time.perf_counter() - started)

    def _values(self, job: Job) -> tuple[Floats, Floats, Floats]:
        if job.task == "fitness":
            return self._fitness(job)
        if job.task == "constraints":
            return np.zeros(1), *self._nonlcon(job)
        f, c, ceq = self._fitness(job)
        more_c, more_ceq = self._nonlcon(job)
        return f, np.hstack([more_c, c]), np.hstack([more_ceq, ceq])

    def _nonlcon(self, job: Job) -> tuple[Floats, Floats]:
        return read_nonlcon(self.functions["nonlcon"](self._point(job.x[0])))

    def _fitness(self, job: Job) -> tuple[Floats, Floats, Floats]:
        if self.vectorized:
            return read_batch(self.functions["fitness"](self._points(job.x)), job.x.shape)
        return read_point(self.functions["fitness"](self._point(job.x[0])))

    def _point(self, x: Floats) -> Any:
        return self.problem.present(x) if self.problem.variables else x.copy()

    def _points(self, x: Floats) -> Any:
        """A copy of `x`; with named variables, an array for each name."""
        if not self.problem.variables:
            return x.copy()
        columns = {}
        for (name, variable), column in zip(self.problem.variables.items(), x.T, strict=True):
            if variable.choices:
                places = [variable.levels.index(value) for value in column.tolist()]
                columns[name] = np.array(variable.choices, None if variable.numeric else object)[places]
            else:
                columns[name] = column.astype(int if variable.type == "int" else float)
        return columns
