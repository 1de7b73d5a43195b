"""Showing the evaluations of a slow generation as they finish, long before they are counted."""

from collections.abc import Callable
from contextlib import AbstractContextManager, suppress

import numpy as np

from psocli.engine.core.ranking import WORST, better
from psocli.errors import PsoError
from psocli.evaluation.blocks import Block
from psocli.evaluation.gateway import Gateway
from psocli.evaluation.records import Details
from psocli.runner.repeating import repeating
from psocli.store.latest import Latest
from psocli.store.recorder import Recorder
from psocli.store.state import RunState

SECONDS = 1.0


class Preview:
    """A thread looks at intervals, since the run itself may be within one evaluation for hours."""

    def __init__(
        self,
        gateway: Gateway,
        state: RunState,
        recorder: Recorder,
        clock: Callable[[], float],
        show: Callable[[Latest], None],
    ) -> None:
        self._gateway, self._state, self._recorder, self._clock, self._show = gateway, state, recorder, clock, show
        self._generation = state.generation
        self._shown = self._recorded = state.counts.funccount
        self._busy = 0
        gateway.dispatcher.after_slow = self.update  # compiled code may keep the thread from running

    def recorded(self) -> None:
        """A generation has ended."""
        self._recorded, self._busy = self._state.counts.funccount, 0

    def running(self) -> AbstractContextManager[None]:
        return repeating(self._look, SECONDS)

    def _look(self) -> None:
        if self._generation == self._state.generation:
            self.update()
        self._generation = self._state.generation

    def update(self) -> None:
        """A fault that shows here is left for the run to meet."""
        with self._recorder.lock, suppress(OSError, PsoError), np.errstate(all="ignore"):
            counts = self._state.counts
            funccount, block = counts.funccount, self._gateway.under_way()
            total = funccount + (len(block.f) if block else 0)
            busy = self._state.workers.busy if self._state.workers else 0
            if (total not in (self._shown, self._recorded) or busy != self._busy) and funccount == counts.funccount:
                latest = Latest(
                    self._state.generation, total, self._clock(), counts.best, counts.details, [*counts.warnings], busy
                )
                latest.front = counts.front
                if block:
                    self._improve(latest, block)
                self._recorder.preview(block, latest)
                self._shown, self._busy = total, busy
                self._show(latest)
            if self._recorder.front_table:
                self._recorder.front_table.flush()

    def _improve(self, latest: Latest, block: Block) -> None:
        dispatcher, fronts = self._gateway.dispatcher, self._gateway.tally.fronts
        if fronts and (front := fronts.preview(latest.front, block)):
            if front is not latest.front:
                latest.front, (latest.best, latest.details, _) = front, fronts.answer(front, block)
            return
        scores = block.scores(self._gateway.goal, dispatcher.options.tol_con)
        scores.positions = self._gateway.space.encode(block.x)
        row = int(scores.ranks.argmin())
        if better(scores.ranks.item(row), latest.best.rank if latest.best else WORST):
            latest.best, latest.details = scores.point(row), Details.of(block, row)
