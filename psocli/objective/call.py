"""The user's fitness and constraints as one callable from job to outcome. It runs wherever a back end puts it.

Every worker imports this module as it starts, so it takes plain data and leaves the config's models alone.
"""

import functools
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from psocli.arrays import Floats
from psocli.objective.importing import describe_failure, import_source
from psocli.objective.jobs import Job, Outcome
from psocli.objective.program import Program
from psocli.objective.returns import BadReturn, read_batch, read_nonlcon, read_point, stack_nonlcon


class Call(NamedTuple):
    reference: str | Callable[..., Any]
    args: dict[str, Any]
    with_id: bool  # it has the parameter `evaluation_id`

    def load(self, folder: str) -> functools.partial[Any]:
        found: Any = self.reference
        if isinstance(found, str):
            found = functools.reduce(getattr, found.rpartition(":")[2].split("."), import_source(found, folder))
        return functools.partial(found, **self.args)


class VariableDecoder(NamedTuple):
    """How rows of numbers become the user's own values."""

    names: list[str]
    whole: set[str]
    choices: dict[str, dict[float, Any]]  # by the number that stands for each
    as_dict: bool  # functions get a dict, not an array

    def point(self, x: Floats) -> dict[str, Any]:
        values = dict(zip(self.names, x.tolist(), strict=True))
        for name in self.whole:
            values[name] = int(values[name])
        for name, choices in self.choices.items():
            values[name] = choices[values[name]]
        return values

    def columns(self, x: Floats) -> dict[str, Any]:
        columns = {}
        for name, column in zip(self.names, x.T, strict=True):
            if choices := self.choices.get(name):
                numeric = not any(isinstance(choice, str | bool) for choice in choices.values())
                kind = np.array(list(choices.values())).dtype if numeric else object
                columns[name] = np.array([choices[value] for value in column.tolist()], kind)
            else:
                columns[name] = column.astype(int if name in self.whole else float)
        return columns


class ObjectiveSpec(NamedTuple):
    """What another process needs to make the same objective."""

    calls: dict[str, Call]  # fitness and nonlcon, where given
    decoder: VariableDecoder
    vectorized: bool
    errors: dict[str, Any]  # the user's own `np.seterr`, in place of the engine's silence


class Objective:
    def __init__(self, spec: ObjectiveSpec, folder: str, program: Program | None) -> None:
        """`folder` is the config's."""
        self.spec, self.folder, self.program = spec, folder, program
        self.functions = {name: call.load(folder) for name, call in spec.calls.items()}
        self._with_id = any(call.with_id for call in spec.calls.values())

    def __call__(self, job: Job) -> Outcome:
        """When nonlcon fails at one of several points, the outcome's rows end with that one."""
        started = time.perf_counter()
        pairs: list[tuple[Floats, Floats]] = []
        try:
            with np.errstate(**self.spec.errors):
                return Outcome(*self._values(job, pairs), time.perf_counter() - started)
        except BadReturn as error:
            reason, fatal = str(error), error.fatal
        except (Exception, SystemExit) as error:
            reason, fatal = describe_failure(error), False
        if job.task == "constraints":
            job = job._replace(x=job.x[: len(pairs) + 1])
        return Outcome.failure(job, reason, time.perf_counter() - started, fatal=fatal)

    def _values(self, job: Job, pairs: list[tuple[Floats, Floats]]) -> tuple[Floats, Floats, Floats]:
        if job.task == "fitness":
            return self._fitness(job)
        if job.task == "constraints":
            for x in job.x:
                pairs.append(self._nonlcon(x))
            return np.zeros(len(pairs)), *stack_nonlcon(pairs)
        f, c, ceq = self._fitness(job)
        more_c, more_ceq = self._nonlcon(job.x[0])
        return f, np.concatenate([more_c, c], axis=1), np.concatenate([more_ceq, ceq], axis=1)

    def _nonlcon(self, x: Floats) -> tuple[Floats, Floats]:
        return read_nonlcon(self.functions["nonlcon"](self._point(x)))

    def _fitness(self, job: Job) -> tuple[Floats, Floats, Floats]:
        decoder = self.spec.decoder
        if self.program:
            return read_point(self.program.run(job.id, decoder.point(job.x[0]), self.folder))
        fitness = self.functions["fitness"]
        if self._with_id:
            fitness = functools.partial(fitness, evaluation_id=job.id)
        if self.spec.vectorized:
            return read_batch(fitness(decoder.columns(job.x) if decoder.as_dict else job.x.copy()), job.x.shape)
        return read_point(fitness(self._point(job.x[0])))

    def _point(self, x: Floats) -> Any:
        return self.spec.decoder.point(x) if self.spec.decoder.as_dict else x.copy()
