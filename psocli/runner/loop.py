"""The loop."""

import math
import time
from collections.abc import Iterable
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Protocol

import numpy as np

from psocli.backends.base import Backend
from psocli.config.load import Config
from psocli.engine import closing, step
from psocli.engine.core import ranking
from psocli.engine.core.context import BudgetSnapshot, Context
from psocli.engine.core.space import Space
from psocli.engine.core.state import Closing, SearchState, Swarm, is_noisy
from psocli.engine.local import hybrid
from psocli.engine.pareto import noise as pareto_noise
from psocli.errors import UserCodeError
from psocli.evaluation.blocks import Block
from psocli.evaluation.cache import PointCache
from psocli.evaluation.dispatch import Dispatcher
from psocli.evaluation.gateway import Gateway, RanksVoid, StopStep
from psocli.evaluation.replay import StepReplay
from psocli.runner import budget, signals, stopping
from psocli.runner.callbacks import Callbacks
from psocli.runner.preview import Preview
from psocli.runner.stopping import Stop
from psocli.runner.usage import Meter
from psocli.store.latest import Latest
from psocli.store.logs import HistoryRow
from psocli.store.recorder import Recorder
from psocli.store.state import RunState, Workers

MAX_INITIAL_ERRORS = 50  # failures without one number, after which the run gives up
MAX_INITIAL_NONFINITE = 200  # likewise for NaN, which more often marks only a part of the space
POLISH_STEPS = 1 << 36  # hybrid_fcn's steps are numbered from here, apart from those of the search
# Freeing one untouched block of this size teaches glibc to keep such memory. It would otherwise give a large
# swarm's arrays back to the system in every generation, and fault them in again.
HEAP_HINT = 30 << 20
CLOSING_TIME = 0.1  # of time_limit
ASKED_TO_STOP = Stop.OUTPUT_FUNCTION.name
UNCONFIRMED = (
    "The results are noisy, and the run ended before its best point could be confirmed. The value is a single "
    "sample, and probably too good: resume with a larger budget."
)


class Watcher(Protocol):
    def generation(self, row: HistoryRow) -> None: ...

    def notice(self, text: str) -> None: ...

    def warn(self, text: str) -> None: ...

    def under_way(self, latest: Latest) -> None: ...


class Clock:
    """Running time, summed over resumes."""

    def __init__(self) -> None:
        self.set(0.0)

    def set(self, seconds: float) -> None:
        self._zero = time.monotonic() - seconds

    def __call__(self) -> float:
        return time.monotonic() - self._zero


def initial_state(config: Config) -> RunState:
    return RunState(SearchState(), dict(np.random.PCG64(config.options.seed).state))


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
        reused: Iterable[Block] = (),
    ) -> None:
        """`reused` is for a run without a recorder."""
        self.config, self.options, self.state = config, config.options, state
        self.callbacks, self.watcher, self.clock = callbacks, watcher, clock
        self.recorder, self.folder = recorder, folder
        self.space = Space(config.problem, config.options)
        if self.space.several_objectives and self.options.noisy == "true":  # a front has no one point to confirm
            self.options = self.options.model_copy(update={"noisy": "false"})
        self.rng = np.random.Generator(np.random.PCG64(0))
        kind = PointCache if self.space.discrete else StepReplay
        threaded = self.options.asynchronous or state.pending is not None
        records = recorder.journal.take_records() if recorder else []
        self._records = records if threaded else []
        memory = kind(records, recorder.answered if threaded else recorder.journal.append) if recorder else kind()
        if recorder:
            recorder.keeps_journal = self.space.discrete
        clock.set(max(state.seconds, recorder.journal.seconds if recorder else 0))
        self.dispatcher = Dispatcher(config, backend, memory, watcher.notice)
        self.gateway = Gateway(self.space, self.dispatcher, state.counts, self._overdue, [])
        self.gateway.tally.show, self.gateway.tolerates_bare = watcher.warn, True
        if self.options.scheduler or backend.capacity > 1:
            state.workers = state.workers or Workers()
            self.dispatcher.backend = meter = Meter(backend, state.workers, self.options, clock, watcher.notice)
            if recorder and self.options.save_evaluations and (threaded or not self.options.vectorized):
                meter.ended = recorder.ended
        elif state.workers:
            state.workers.count, state.workers.busy = 1, 0
        if self.options is not config.options:
            self.gateway.warn(pareto_noise.WARNING)
        self._preview = None
        if recorder:
            self.gateway.store = recorder.evaluated
            self.gateway.restore(recorder.blocks(reused=True), recorder.blocks(reused=False))
            self._preview = Preview(self.gateway, state, recorder, clock, watcher.under_way)
        else:
            self.gateway.restore(reused, ())
        self._points = self.space.cardinality
        self._recorded = self._inherited = state.counts.funccount
        self._recorded_best = state.counts.best
        self._greeted = False
        self._limits = config  # those that the search stops at

    def run(self) -> None:
        """Takes the state to its end."""
        state = self.state
        self.rng.bit_generator.state = state.generator
        np.empty(HEAP_HINT, np.uint8)
        # An unstable swarm may overflow; such points are never evaluated.
        with np.errstate(all="ignore"), self._preview.running() if self._preview else nullcontext():
            if state.generation >= 0 and self.callbacks.functions:
                self._resume_callbacks()
            if state.pending:
                self._run_asynchronously()
            if state.stop is None:
                self._search()
            if state.fruitless:
                self._save()  # with the stop in it, so that a resume begins anew
                raise self._no_number()
            self._polish()
            if is_noisy(state.search.method.schedule, self.options) and not (state.closing and state.closing.noise):
                self.gateway.warn(UNCONFIRMED)
            if self.callbacks.functions:
                self.callbacks.call("done", state, self.space, self.folder)

    def _search(self) -> None:
        state = self.state
        limit = budget.search_limit(self.options, self.space.n_free)
        while not self._stopped_before(limit):
            if self.options.asynchronous and not (state.budget or step.is_unscored(state.search)):
                self._run_asynchronously()
                return
            state.budget = state.budget or self._budget()
            self.gateway.begin(state.step, state.budget.funccount)
            try:
                after = step.step(state.search, self._context(state.budget))
            except StopStep:
                self._cut_short(state.search.phase if state.phase == hybrid.PHASE else state.phase)
                return
            except RanksVoid:
                after = self._without_ranks()
            moved = after.swarm is not state.search.swarm
            state.search, state.step, state.budget = after, state.step + 1, None
            state.generator = self.rng.bit_generator.state  # type: ignore[assignment]
            if moved or self._unrecorded():
                self._end_generation(after.phase)

    def _stopped_before(self, limit: float) -> bool:
        self._set_limits(limit)
        return self._stopped()

    def _set_limits(self, limit: float) -> None:
        """Sets the limits of the next step, which leave room for the closing one."""
        search, options = self.state.search, self.options
        reserve = closing.reserve(search, options, self.state.counts.residuals)
        self.gateway.limit, self.gateway.noisy = limit - reserve, is_noisy(search.method.schedule, options)
        if reserve and self._limits is self.config:
            share = CLOSING_TIME * (1 + options.asynchronous)  # it then waits for those under way first
            sooner = options.model_copy(update={"time_limit": (1 - share) * options.time_limit})
            self._limits = replace(self.config, options=sooner)

    def _run_asynchronously(self) -> None:
        from psocli.runner.asynchronous import AsynchronousLoop, Host  # few runs need it

        self._set_limits(limit := budget.search_limit(self.options, self.space.n_free))
        host = Host(
            self.rng,
            lambda: self._context(self._budget()),
            lambda: self._stopped_before(limit),
            self._overdue,
            self.clock,
            self._end_generation,
            self._save,
            self._without_ranks,
            self._hopeless,
        )
        records, self._records = self._records, []
        journal = self.recorder.answered if self.recorder else lambda record: None
        AsynchronousLoop(self.state, self.gateway, host, records, journal).run()

    def _polish(self) -> None:
        """hybrid_fcn and the closing step, which are replayed as one."""
        state, stop = self.state, Stop[str(self.state.stop)]
        reserve = closing.reserve(state.search, self.options, state.counts.residuals)
        solver = (
            self.callbacks.solver
            if state.hybrid_budget or (stop.allows_polish and state.polished != state.counts.funccount)
            else None
        )
        closes = reserve > 0 and state.closing is None and stop is not Stop.OUTPUT_FUNCTION
        if solver is None and not closes:
            state.hybrid_budget = None
            return
        self.gateway.limit, self._limits = self.options.max_evaluations - reserve, self.config
        self.gateway.noisy = is_noisy(state.search.method.schedule, self.options)
        state.hybrid_budget = start = state.hybrid_budget or self._budget()
        self.gateway.begin(POLISH_STEPS + start.funccount, start.funccount)
        try:
            if solver and start.best and not self._stopped():
                hybrid.polish(self._context(start), start.best, solver)
                self._within_step(hybrid.PHASE)
                state.polished = state.counts.funccount
        except StopStep:
            self._cut_short(hybrid.PHASE)
        except RanksVoid:
            state.search, state.budget, state.hybrid_budget = self._without_ranks(), None, None
            state.step, state.polished = state.step + 1, state.counts.funccount
            self._end_generation(hybrid.PHASE)
        if closes and state.hybrid_budget:
            self._close(state.hybrid_budget)
        state.hybrid_budget = None

    def _close(self, start: BudgetSnapshot) -> None:
        """It is one generation, so a checkpoint holds all of it or none."""
        state, counts = self.state, self.state.counts
        self.gateway.limit = self.options.max_evaluations
        self.gateway.begin(2 * POLISH_STEPS + counts.funccount, counts.funccount)
        self.rng.bit_generator.state = state.generator
        now = replace(
            start, funccount=counts.funccount, evaluations_left=self.gateway.limit - counts.funccount, best=counts.best
        )
        try:
            state.closing = closing.close(
                state.search, replace(self._context(now), end_generation=lambda phase: None), counts.residuals
            )
        except (StopStep, RanksVoid):
            state.closing = Closing()
        state.hybrid_budget, state.polished = None, counts.funccount
        if self._unrecorded():
            self._end_generation(closing.PHASE)

    def _without_ranks(self) -> SearchState:
        """The swarm forgets its values. One particle learns of the best point, if there is one."""
        swarm, best = self.state.search.swarm, self.state.counts.best
        if swarm is None:
            return SearchState()
        ranks, bests = np.full(len(swarm.positions), ranking.WORST), swarm.personal_bests.copy()
        best_ranks = ranks.copy()
        if best:
            bests[0], best_ranks[0] = best.position, best.rank
        return SearchState(Swarm(swarm.positions, swarm.velocities, ranks, bests, best_ranks))

    def _context(self, budget: BudgetSnapshot) -> Context:
        return Context(
            self.space,
            self.options,
            self.rng,
            self.gateway,
            budget,
            self._within_step,
            self.gateway.archive,
            self.gateway.warn,
        )

    def _budget(self) -> BudgetSnapshot:
        return budget.snapshot(self.state, self.options, self.gateway.limit, self.space.n_free)

    def _overdue(self) -> bool:
        signals.check()
        return self.clock() >= self._limits.options.time_limit

    def _stopped(self) -> bool:
        state, limit = self.state, self.gateway.limit
        if state.stop == ASKED_TO_STOP:
            return True
        if state.hybrid_budget:
            stop = stopping.hard_stop(state, self._limits, limit)
        else:
            stop = stopping.search_stop(
                state, self._limits, limit, math.inf if self.gateway.noisy else self._points, self.gateway.reused.points
            )
        if stop:
            state.stop = stop.name
        return stop is not None

    def _unrecorded(self) -> bool:
        """An infeasible point may become the best at no cost in evaluations."""
        counts = self.state.counts
        return counts.funccount > self._recorded or counts.best is not self._recorded_best

    def _within_step(self, phase: str) -> None:
        """A generation within a step. A replay passes those that are on record without counting anything."""
        if self._unrecorded():
            self._end_generation(phase)
            if self._stopped():
                raise StopStep
        self.state.phase = phase

    def _cut_short(self, phase: str) -> None:
        """The step stays open, so that a larger budget can replay it and go on."""
        state = self.state
        if self._unrecorded() or not len(state.improvements):
            self._end_generation(phase)
        state.seconds = self.clock()
        self._stopped()

    def _end_generation(self, phase: str) -> None:
        state, counts, sign = self.state, self.state.counts, self.config.problem.sign
        state.generation = self.options.initial_generation if state.generation < 0 else state.generation + 1
        if counts.funccount > self._recorded:
            state.last_evaluated, self._recorded = state.step, counts.funccount
        state.phase, state.mean, state.seconds = phase, self.gateway.take_mean(), self.clock()
        self._recorded_best = counts.best
        state.callbacks_pending = bool(self.callbacks.functions)
        stopping.mark(state, self.options)
        best, violation = (counts.best.f, counts.best.violation) if counts.best else (math.nan, math.nan)
        row = HistoryRow(
            state.generation, phase, counts.funccount, sign * best, sign * state.mean, violation, state.seconds
        )
        if self.space.several_objectives:
            size, volume = (len(counts.front), counts.front.hypervolume) if counts.front else (0, 0.0)
            row = row._replace(best=math.nan, mean=math.nan, front=size, hypervolume=volume)
        if self._preview:
            self._preview.recorded()
        self._save(row)
        self.watcher.generation(row)
        if state.callbacks_pending:
            self._call_back()
        if state.fruitless and self._hopeless() and not (state.pending and len(state.pending.ids)):
            raise self._no_number()

    def _hopeless(self) -> bool:
        tries = self.state.counts.funccount - self._inherited
        return self.state.fruitless and (
            self.dispatcher.skipped >= MAX_INITIAL_ERRORS or tries >= MAX_INITIAL_NONFINITE
        )

    def _save(self, row: HistoryRow | None = None) -> None:
        if self.recorder:
            with signals.Deferral():
                self.recorder.save(self.state, row)

    def _resume_callbacks(self) -> None:
        """Each process begins with `init`. A generation that the last one died before showing follows it."""
        owed = self.state.callbacks_pending and self.state.generation > self.options.initial_generation
        self._call_back(owed=owed)
        if owed:
            self._call_back()

    def _call_back(self, *, owed: bool = False) -> None:
        flag, self._greeted = "iter" if self._greeted else "init", True
        if self.callbacks.call(flag, self.state, self.space, self.folder):
            self.state.stop = ASKED_TO_STOP
        self.state.callbacks_pending = owed
        self._save()

    def _no_number(self) -> UserCodeError:
        cause = self.dispatcher.last_failure or "The values were NaN or infinite. Check the function and bounds."
        return UserCodeError(f"No evaluation gave a number, in {self.state.counts.funccount} tries.\n{cause}")
