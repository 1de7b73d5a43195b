"""The loop."""

import math
import time
from pathlib import Path
from typing import Protocol

import numpy as np

from psocli.config.load import Config
from psocli.engine import hybrid, search
from psocli.engine.context import Context, Outlook
from psocli.engine.space import Space
from psocli.engine.state import Search
from psocli.errors import UserCodeError
from psocli.evaluation.dispatch import Dispatcher
from psocli.evaluation.gateway import Gateway, OutOfBudget
from psocli.evaluation.jobs import Backend
from psocli.evaluation.memory import Memory
from psocli.runner import signals, stopping
from psocli.runner.callbacks import Callbacks
from psocli.runner.stopping import Stop
from psocli.store.logs import Row
from psocli.store.recorder import Recorder
from psocli.store.state import RunState

HOPELESS_ERRORS = 50  # failures without one number, after which the run gives up
HOPELESS_VALUES = 200  # likewise for NaN, which more often marks only a part of the space
POLISH_STEPS = 1 << 36  # hybrid_fcn's steps are numbered from here, apart from those of the search


class Watcher(Protocol):
    def generation(self, row: Row) -> None: ...

    def notice(self, text: str) -> None: ...


class Clock:
    """Running time, summed over resumes."""

    def __init__(self) -> None:
        self.set(0.0)

    def set(self, seconds: float) -> None:
        self._zero = time.monotonic() - seconds

    def __call__(self) -> float:
        return time.monotonic() - self._zero


def initial_state(config: Config) -> RunState:
    return RunState(Search(), dict(np.random.PCG64(config.options.seed).state))


class Runner:
    def __init__(
        self,
        config: Config,
        state: RunState,
        *,
        backend: Backend,
        callbacks: Callbacks,
        watcher: Watcher,
        clock: Clock,
        recorder: Recorder | None,
        folder: Path | None,
    ) -> None:
        self.config, self.options, self.state = config, config.options, state
        self.callbacks, self.watcher, self.clock = callbacks, watcher, clock
        self.recorder, self.folder = recorder, folder
        self.space = Space(config.problem, config.options)
        self.rng = np.random.Generator(np.random.PCG64(0))
        self.memory = Memory(self.space.discrete)
        if recorder:
            recorder.keeps_journal = self.space.discrete
            self.memory = Memory(self.space.discrete, recorder.journal.records, recorder.journal.append)
        clock.set(max(state.seconds, recorder.journal.seconds if recorder else 0))
        self.dispatcher = Dispatcher(config, backend, self.memory, watcher.notice)
        listeners = [recorder.evaluated] if recorder else []
        self.gateway = Gateway(self.space, self.dispatcher, state.tally, self._overdue, listeners)
        self._points = self.space.count
        self._recorded = self._inherited = state.tally.funccount
        self._greeted = False

    def run(self) -> None:
        """Takes the state to its end."""
        state = self.state
        self.rng.bit_generator.state = state.generator
        with np.errstate(all="ignore"):  # an unstable swarm may overflow; such points are never evaluated
            if state.generation >= 0:
                self._call_back()
            self._search()
            self._refuse_no_number(final=True)
            self._polish()
            if self.callbacks.functions:
                self.callbacks.call("done", state, self.space, self.folder)

    def _search(self) -> None:
        state = self.state
        self.gateway.limit = self.options.max_evaluations - self._reserve()
        while not self._stopped():
            state.outlook = state.outlook or self._outlook()
            self.memory.begin(state.step)
            try:
                after = search.step(state.search, self._context(state.outlook))
            except OutOfBudget:
                self._cut_short(state.search.phase if state.phase == hybrid.PHASE else state.phase)
                return
            moved = after.swarm is not state.search.swarm
            state.search, state.step, state.outlook = after, state.step + 1, None
            state.generator = self.rng.bit_generator.state  # type: ignore[assignment]
            if moved or state.tally.funccount > self._recorded:
                self._end_generation(after.phase)

    def _polish(self) -> None:
        state, solver = self.state, self.callbacks.solver
        if solver is None or not Stop[str(state.stop)].allows_polish or state.polished == state.tally.funccount:
            return
        self.gateway.limit = self.options.max_evaluations
        state.polish = state.polish or self._outlook()
        self.memory.begin(POLISH_STEPS + state.polish.funccount)
        try:
            if state.polish.best and not self._stopped():
                hybrid.polish(self._context(state.polish), state.polish.best, solver)
                self._tick(hybrid.PHASE)
        except OutOfBudget:
            self._cut_short(hybrid.PHASE)
        state.polish, state.polished = None, state.tally.funccount

    def _reserve(self) -> float:
        """The evaluations that are kept back for hybrid_fcn."""
        if self.callbacks.solver is None or self.options.max_evaluations == math.inf:
            return 0
        return min(self.options.max_evaluations // 5, 100 * (self.space.size + 1))

    def _context(self, outlook: Outlook) -> Context:
        return Context(self.space, self.options, self.rng, self.gateway, outlook, self._tick)

    def _outlook(self) -> Outlook:
        """It reads the clock only through the checkpoint, and only if time is the one budget."""
        state, options = self.state, self.options
        generation, funccount = max(state.generation, 0), state.tally.funccount
        left = self.gateway.limit - funccount
        if options.generations < math.inf:
            fraction = generation / max(options.generations, 1)
            left = min(left, (options.generations - generation) * max(10, self.space.size))
        elif options.max_evaluations < math.inf:
            fraction = funccount / self.gateway.limit
        else:
            fraction = state.seconds / options.time_limit
            left = funccount * (1 / fraction - 1) if fraction else math.inf
        return Outlook(generation, funccount, min(fraction, 1.0), left, state.tally.best)

    def _overdue(self) -> bool:
        signals.check()
        return self.clock() >= self.options.time_limit

    def _stopped(self) -> bool:
        state, limit = self.state, self.gateway.limit
        if state.polish:
            stop = stopping.hard_stop(state, self.config, limit)
            stop = Stop.OUTPUT_FUNCTION if state.stop == Stop.OUTPUT_FUNCTION.name else stop
        else:
            stop = Stop[state.stop] if state.stop else stopping.search_stop(state, self.config, limit, self._points)
        if stop:
            state.stop = stop.name
        return stop is not None

    def _tick(self, phase: str) -> None:
        """A generation within a step. A replay passes those that are on record without counting anything."""
        if self.state.tally.funccount > self._recorded:
            self._end_generation(phase)
            if self._stopped():
                raise OutOfBudget
        self.state.phase = phase

    def _cut_short(self, phase: str) -> None:
        """The step stays open, so that a larger budget can replay it and go on."""
        state = self.state
        if state.tally.funccount > self._recorded or state.generation < 0:
            self._end_generation(phase)
        state.seconds = self.clock()
        if not self._stopped():
            state.stop = (Stop.TIME_LIMIT if self._overdue() else Stop.MAX_EVALUATIONS).name

    def _end_generation(self, phase: str) -> None:
        state, tally, sign = self.state, self.state.tally, self.config.problem.sign
        state.generation = self.options.initial_generation if state.generation < 0 else state.generation + 1
        if tally.funccount > self._recorded or not state.marks:
            state.last_evaluated = state.generation
        self._recorded = tally.funccount
        state.phase, state.mean, state.seconds = phase, self.gateway.take_mean(), self.clock()
        stopping.mark(state, self.options)
        best, violation = (tally.best.f, tally.best.violation) if tally.best else (math.nan, math.nan)
        row = Row(state.generation, phase, tally.funccount, sign * best, sign * state.mean, violation, state.seconds)
        if self.recorder:
            with signals.Deferral():
                self.recorder.generation(row)
                self.recorder.save(state)
        self.watcher.generation(row)
        self._call_back()
        self._refuse_no_number(final=False)

    def _call_back(self) -> None:
        if self.callbacks.functions:
            flag, self._greeted = "iter" if self._greeted else "init", True
            if self.callbacks.call(flag, self.state, self.space, self.folder):
                self.state.stop = Stop.OUTPUT_FUNCTION.name

    def _refuse_no_number(self, *, final: bool) -> None:
        tally, skipped = self.state.tally, self.dispatcher.skipped
        if (tally.funccount > tally.failures and tally.best) or (tally.best and not tally.funccount):
            return
        if final or skipped >= HOPELESS_ERRORS or tally.funccount - self._inherited >= HOPELESS_VALUES:
            cause = self.dispatcher.last_failure or "The values were NaN or infinite. Check the function and bounds."
            raise UserCodeError(f"No evaluation gave a number, in {tally.funccount} tries.\n{cause}")
