"""Ending a generation: its row of the history, its checkpoint, and those who are told of it."""

import math
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import Protocol

from psocli.errors import UserCodeError
from psocli.evaluation.gateway import Gateway
from psocli.runner import signals, stopping
from psocli.runner.callbacks import Callbacks
from psocli.runner.clock import Clock
from psocli.runner.preview import Preview
from psocli.runner.stopping import Stop
from psocli.store.latest import Latest
from psocli.store.logs import HistoryRow
from psocli.store.recorder import Recorder
from psocli.store.state import RunState

MAX_INITIAL_ERRORS = 50  # failures without one number, after which the run gives up
MAX_INITIAL_NONFINITE = 200  # likewise for NaN, which more often marks only a part of the space


class Watcher(Protocol):
    def generation(self, row: HistoryRow) -> None: ...

    def notice(self, text: str) -> None: ...

    def warn(self, text: str) -> None: ...

    def under_way(self, latest: Latest) -> None: ...


class Generations:
    def __init__(
        self,
        state: RunState,
        gateway: Gateway,
        callbacks: Callbacks,
        watcher: Watcher,
        clock: Clock,
        recorder: Recorder | None,
        folder: Path | None,
    ) -> None:
        self._state, self._gateway, self._callbacks, self._watcher = state, gateway, callbacks, watcher
        self._clock, self._recorder, self._folder = clock, recorder, folder
        self._options, self._sign = gateway.dispatcher.options, gateway.goal.sign
        self._preview = Preview(gateway, state, recorder, clock, watcher.under_way) if recorder else None
        self._recorded = self._inherited = state.counts.funccount
        self._recorded_best = state.counts.best
        self._greeted = False

    def previewing(self) -> AbstractContextManager[None]:
        return self._preview.running() if self._preview else nullcontext()

    @property
    def unrecorded(self) -> bool:
        """Whether there is news since the last one. An infeasible point may become the best at no cost."""
        counts = self._state.counts
        return counts.funccount > self._recorded or counts.best is not self._recorded_best

    def end(self, phase: str) -> None:
        state, counts = self._state, self._state.counts
        state.generation = self._options.initial_generation if state.generation < 0 else state.generation + 1
        if counts.funccount > self._recorded:
            state.last_evaluated, self._recorded = state.step, counts.funccount
        state.phase, state.mean, state.seconds = phase, self._gateway.tally.take_mean(), self._clock()
        self._recorded_best = counts.best
        state.callbacks_pending = bool(self._callbacks.functions)
        stopping.mark(state, self._options)
        if self._preview:
            self._preview.recorded()
        self.save(row := self._row())
        self._watcher.generation(row)
        if state.callbacks_pending:
            self._call_back()
        if self.hopeless() and not (state.pending and len(state.pending.ids)):
            raise self.no_number()

    def _row(self) -> HistoryRow:
        state, counts, sign = self._state, self._state.counts, self._sign
        best, violation = (counts.best.f, counts.best.violation) if counts.best else (math.nan, math.nan)
        row = HistoryRow(
            state.generation, state.phase, counts.funccount, sign * best, sign * state.mean, violation, state.seconds
        )
        if not self._gateway.goal.several:
            return row
        size, volume = (len(counts.front), counts.front.hypervolume) if counts.front else (0, 0.0)
        return row._replace(best=math.nan, mean=math.nan, front=size, hypervolume=volume)

    def save(self, row: HistoryRow | None = None) -> None:
        if self._recorder:
            with signals.Deferral():
                self._recorder.save(self._state, row)

    def hopeless(self) -> bool:
        """Whether so many evaluations have failed, and none succeeded, that the run gives up."""
        return self._state.fruitless and (
            self._gateway.dispatcher.failures.skipped >= MAX_INITIAL_ERRORS
            or self._state.counts.funccount - self._inherited >= MAX_INITIAL_NONFINITE
        )

    def no_number(self) -> UserCodeError:
        cause = self._gateway.dispatcher.failures.last_failure
        cause = cause or "The values were NaN or infinite. Check the function and bounds."
        return UserCodeError(f"No evaluation gave a number, in {self._state.counts.funccount} tries.\n{cause}")

    def resume_callbacks(self) -> None:
        """Each process begins with `init`. A generation that the last one died before showing follows it."""
        if self._state.generation < 0 or not self._callbacks.functions:
            return
        owed = self._state.callbacks_pending and self._state.generation > self._options.initial_generation
        self._call_back(owed=owed)
        if owed:
            self._call_back()

    def finish_callbacks(self) -> None:
        if self._callbacks.functions:
            self._callbacks.call("done", self._state, self._gateway.space, self._folder)

    def _call_back(self, *, owed: bool = False) -> None:
        flag, self._greeted = "iter" if self._greeted else "init", True
        if self._callbacks.call(flag, self._state, self._gateway.space, self._folder):
            self._state.stop = Stop.OUTPUT_FUNCTION.name
        self._state.callbacks_pending = owed
        self.save()
