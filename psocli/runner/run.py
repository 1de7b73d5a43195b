"""A run's parts, put together; and what its loops share: the limits, the test for a stop, and a step's context."""

import math
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np

from psocli.backends.base import Backend
from psocli.config.load import Config
from psocli.engine import closing
from psocli.engine.core.context import BudgetSnapshot, Context
from psocli.engine.core.round_state import is_noisy
from psocli.engine.core.space import Space
from psocli.engine.pareto import noise as pareto_noise
from psocli.evaluation.blocks import Block
from psocli.evaluation.cache import PointCache
from psocli.evaluation.dispatch import Dispatcher
from psocli.evaluation.gateway import Gateway
from psocli.evaluation.interruptions import StopStep
from psocli.evaluation.records import Memory, Record
from psocli.evaluation.replay import StepReplay
from psocli.runner import budget, signals, stopping
from psocli.runner.callbacks import Callbacks
from psocli.runner.clock import Clock
from psocli.runner.generations import Generations, Watcher
from psocli.runner.stopping import Stop
from psocli.runner.usage import Meter
from psocli.store.recorder import Recorder
from psocli.store.state import RunState, Workers

CLOSING_TIME = 0.1  # of time_limit
ASKED_TO_STOP = Stop.OUTPUT_FUNCTION.name


class Run:
    def __init__(
        self,
        config: Config,
        state: RunState,
        *,
        backend: Backend,
        callbacks: Callbacks,
        watcher: Watcher,
        clock: Clock,
        recorder: Recorder | None = None,
        folder: Path | None = None,
        reused: Iterable[Block] = (),
    ) -> None:
        """`reused` is for a run without a recorder."""
        self.config, self.options, self.state = config, config.options, state
        self.clock, self.recorder, self.solver = clock, recorder, callbacks.solver
        self.space = Space(config.problem, config.options)
        self.rng = np.random.Generator(np.random.PCG64(0))
        self.rng.bit_generator.state = state.generator
        clock.set(max(state.seconds, recorder.journal.seconds if recorder else 0))
        self._threaded = self.options.asynchronous or state.pending is not None
        self._records: list[Record] = []
        dispatcher = Dispatcher(config, backend, self._memory(), watcher.notice)
        self.gateway = Gateway(self.space, dispatcher, state.counts, self.overdue)
        self.gateway.tally.show = watcher.warn
        dispatcher.backend = self._metered(backend, watcher)
        if self.space.several_objectives and self.options.noisy == "true":  # a front has no one point to confirm
            self.options = self.options.model_copy(update={"noisy": "false"})
            self.gateway.warn(pareto_noise.WARNING)
        if recorder:
            self.gateway.ledger.store = recorder.evaluated
            self.gateway.ledger.restore(recorder.blocks(reused=True), recorder.blocks(reused=False))
        else:
            self.gateway.ledger.restore(reused, ())
        self.generations = Generations(state, self.gateway, callbacks, watcher, clock, recorder, folder)
        self._points, self._search_limit = self.space.cardinality, budget.search_limit(self.options, self.space.n_free)
        self._limits = config  # those that the search stops at

    def _memory(self) -> Memory:
        kind, recorder = PointCache if self.space.discrete else StepReplay, self.recorder
        if recorder is None:
            return kind()
        recorder.keeps_journal, records = self.space.discrete, recorder.journal.take_records()
        self._records = records if self._threaded else []
        return kind(records, recorder.answered if self._threaded else recorder.journal.append)

    def _metered(self, backend: Backend, watcher: Watcher) -> Backend:
        state, options = self.state, self.options
        if not options.scheduler and backend.capacity == 1:
            if state.workers:
                state.workers.count, state.workers.busy = 1, 0
            return backend
        state.workers = state.workers or Workers()
        meter = Meter(backend, state.workers, options, self.clock, watcher.notice)
        if self.recorder and options.save_evaluations and (self._threaded or not options.vectorized):
            meter.ended = self.recorder.ended
        return meter

    def take_records(self) -> list[Record]:
        """The answers that an earlier process left for an asynchronous run."""
        records, self._records = self._records, []
        return records

    @property
    def noisy(self) -> bool:
        return is_noisy(self.state.search.method.schedule, self.options)

    def closing_reserve(self) -> int:
        return closing.reserve(self.state.search, self.options, self.state.counts.residuals)

    def limit_search(self) -> None:
        """Sets the limits of the next step, which leave room for hybrid_fcn and the closing step."""
        options, noisy = self.options, self.noisy
        reserve = self.closing_reserve() if noisy or self.state.counts.residuals else 0
        self.gateway.limit, self.gateway.noisy = self._search_limit - reserve, noisy
        if reserve and self._limits is self.config:
            share = CLOSING_TIME * (1 + options.asynchronous)  # it then waits for those under way first
            sooner = options.model_copy(update={"time_limit": (1 - share) * options.time_limit})
            self._limits = replace(self.config, options=sooner)

    def limit_finish(self, reserve: int) -> None:
        """Sets those of what follows the search, with so many evaluations kept back."""
        self.gateway.limit, self.gateway.noisy = self.options.max_evaluations - reserve, self.noisy
        self._limits = self.config

    def overdue(self) -> bool:
        signals.check()
        return self.clock() >= self._limits.options.time_limit

    def search_is_over(self) -> bool:
        self.limit_search()
        return self.stopped()

    def stopped(self) -> bool:
        """It notes the reason in the state."""
        state, gateway = self.state, self.gateway
        if state.stop == ASKED_TO_STOP:
            return True
        if state.hybrid_budget:
            stop = stopping.hard_stop(state, self._limits, gateway.limit)
        else:
            points = math.inf if gateway.noisy else self._points
            stop = stopping.search_stop(state, self._limits, gateway.limit, points, gateway.ledger.reused.points)
        if stop:
            state.stop = stop.name
        return stop is not None

    def snapshot(self) -> BudgetSnapshot:
        return budget.snapshot(self.state, self.options, self.gateway.limit, self.space.n_free)

    def context(self, start: BudgetSnapshot) -> Context:
        gateway = self.gateway
        return Context(
            self.space, self.options, self.rng, gateway, start, self.end_within_step, gateway.archive, gateway.warn
        )

    def keep_generator(self) -> None:
        self.state.generator = self.rng.bit_generator.state  # type: ignore[assignment]

    def end_within_step(self, phase: str) -> None:
        """A generation within a step. A replay passes those that are on record without counting anything."""
        if self.generations.unrecorded:
            self.generations.end(phase)
            if self.stopped():
                raise StopStep
        self.state.phase = phase

    def cut_short(self, phase: str) -> None:
        """The step stays open, so that a larger budget can replay it and go on."""
        if self.generations.unrecorded or not len(self.state.improvements):
            self.generations.end(phase)
        self.state.seconds = self.clock()
        self.stopped()
