"""The user's fitness and constraints as one callable from job to outcome. It runs wherever a back end puts it.

Every worker imports this module as it starts, so it takes plain data and leaves the config's models alone.
"""

import functools
import os
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from psocli.arrays import Floats
from psocli.config.deck.placeholders import EVALUATION_ID, EVALUATION_SEED
from psocli.errors import NO_SPACE
from psocli.objective.derived import merged, row_by_row
from psocli.objective.importing import current_directory, describe_failure, import_source
from psocli.objective.jobs import Job, Outcome
from psocli.objective.program import Program
from psocli.objective.returns import BadReturn, Reader, joined, stack_nonlcon
from psocli.objective.values import Values


class Call(NamedTuple):
    reference: str | Callable[..., Any]
    args: dict[str, Any]
    takes: tuple[str, ...] = ()  # which of `evaluation_id` and `evaluation_seed` it has as parameters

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
    arrays: dict[str, int]  # the size of each variable that has one

    def point(self, x: Floats) -> dict[str, Any]:
        return self._grouped(self.scalars(x))

    def _grouped(self, values: dict[str, Any]) -> dict[str, Any]:
        """With an array in the place of its elements. That of a batch has a row for each point."""
        if not self.arrays:
            return values
        grouped, items = {}, iter(values.items())
        for name, value in items:
            if size := self.arrays.get(array := name.removesuffix("[0]")):
                elements = [value, *(next(items)[1] for _ in range(size - 1))]
                words = any(isinstance(choice, str) for choice in self.choices.get(name, {}).values())
                grouped[array] = np.array(elements, object if words else None).T
            else:
                grouped[name] = value
        return grouped

    def scalars(self, x: Floats) -> dict[str, Any]:
        """With an entry for each element of an array."""
        values = dict(zip(self.names, x.tolist(), strict=True))
        for name in self.whole:
            values[name] = int(values[name])
        for name, choices in self.choices.items():
            values[name] = choices[values[name]]
        return values

    def plain(self, x: Floats) -> dict[str, Any]:
        """With a list for each array."""
        return {name: value.tolist() if name in self.arrays else value for name, value in self.point(x).items()}

    def columns(self, x: Floats) -> dict[str, Any]:
        columns = {}
        for name, column in zip(self.names, x.T, strict=True):
            if choices := self.choices.get(name):
                numeric = not any(isinstance(choice, str | bool) for choice in choices.values())
                kind = np.array(list(choices.values())).dtype if numeric else object
                columns[name] = np.array([choices[value] for value in column.tolist()], kind)
            else:
                columns[name] = column.astype(int if name in self.whole else float)
        return self._grouped(columns)


class ObjectiveSpec(NamedTuple):
    """What another process needs to make the same objective."""

    calls: dict[str, Call]  # fitness, nonlcon and formulas, where given
    decoder: VariableDecoder
    needed: tuple[str, ...]  # the names that a result must have
    vectorized: bool
    errors: dict[str, Any]  # the user's own `np.seterr`, in place of the engine's silence


class Objective:
    def __init__(self, spec: ObjectiveSpec, folder: str, program: Program | None) -> None:
        """`folder` is the config's."""
        self.spec, self.folder, self.program = spec, folder, program
        self.warnings: list[str] = []  # about the problem as it is written
        self.functions = {name: call.load(folder) for name, call in spec.calls.items()}
        self._takes = spec.calls["fitness"].takes if "fitness" in spec.calls else ()

    def __call__(self, job: Job) -> Outcome:
        """When nonlcon fails at one of several points, the outcome's rows end with that one."""
        started = time.perf_counter()
        reader = Reader(self.spec.needed)
        screened: list[Values] = []
        directory = current_directory()
        try:
            with np.errstate(**self.spec.errors):
                values = self._values(job, reader, screened)
            return Outcome(values, time.perf_counter() - started, warnings=tuple(reader.warnings))
        except BadReturn as error:
            reason, fatal, disk_full = str(error), error.fatal, error.disk_full
        except (Exception, SystemExit) as error:
            reason = describe_failure(error)
            fatal = disk_full = isinstance(error, OSError) and error.errno in NO_SPACE
        with suppress(OSError):  # the call may have failed on its way back
            os.chdir(directory)
        if job.task == "constraints":
            job = job._replace(x=job.x[: len(screened) + 1])
        return Outcome.failure(job, reason, time.perf_counter() - started, fatal=fatal)._replace(disk_full=disk_full)

    def _values(self, job: Job, reader: Reader, screened: list[Values]) -> Values:
        if job.task == "constraints":
            for x in job.x:
                screened.append(self._nonlcon(x, reader))
            return stack_nonlcon(screened)
        values = self._fitness(job, reader)
        return values if job.task == "fitness" else joined(self._nonlcon(job.x[0], reader), values)

    def _nonlcon(self, x: Floats, reader: Reader) -> Values:
        return reader.nonlcon(self.functions["nonlcon"](self._point(x)))

    def _fitness(self, job: Job, reader: Reader) -> Values:
        decoder, formulas = self.spec.decoder, self.functions.get("formulas")
        if self.spec.vectorized:
            result = self._call(job, decoder.columns(job.x) if decoder.as_dict else job.x.copy())
            if formulas:
                result = row_by_row(formulas, result, [decoder.plain(x) for x in job.x])
            return reader.batch(result, job.x.shape)
        x = job.x[0]
        result = self._run(self.program, job) if self.program else self._call(job, self._point(x))
        return reader.point(formulas(result, decoder.plain(x)) if formulas else result)

    def _call(self, job: Job, *arguments: Any) -> Any:
        fitness = self.functions["fitness"]
        if not self._takes:
            return fitness(*arguments)
        own: dict[str, Any] = {EVALUATION_ID: job.id} if EVALUATION_ID in self._takes else {}
        if EVALUATION_SEED in self._takes:
            own[EVALUATION_SEED] = np.array(job.seeds) if self.spec.vectorized else job.seeds[0]
        return fitness(*arguments, **own)

    def _run(self, program: Program, job: Job) -> Any:
        result, outputs = program.run(job.id, self.spec.decoder.plain(job.x[0]), self.folder, job.seeds[0])
        if "fitness" in self.functions:
            result = self._call(job, self._point(job.x[0]), program.folder(job.id))
        return merged(result, outputs) if outputs else result

    def _point(self, x: Floats) -> Any:
        return self.spec.decoder.point(x) if self.spec.decoder.as_dict else x.copy()
