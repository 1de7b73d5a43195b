"""The loop of an asynchronous run: propose, store, dispatch; then count the next few answers, and tell them.

How many answers are taken at a time, and how many points are pending, follows from the number of workers alone. So the
same order of arrival gives the same run, however long a model takes and whenever the run is killed.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress

from psocli.engine import step
from psocli.engine.asynchronous import method
from psocli.engine.constraints import boundary
from psocli.engine.core.context import Context
from psocli.engine.core.proposals import NOBODY, Proposals
from psocli.engine.portfolio import verdicts
from psocli.engine.portfolio.restarts import MAX_LISTED
from psocli.evaluation.interruptions import RanksVoid, StopStep
from psocli.evaluation.pending import PendingPoints
from psocli.evaluation.records import Pending
from psocli.evaluation.stream import Answer
from psocli.runner import budget
from psocli.runner.run import Run

GROUPS = 8  # into which the workers' answers are gathered. The queue holds one group and a half
MIN_GENERATION = 10  # evaluations; a generation has one for each worker if there are more
BACKLOG = 3  # times the workers: so much further work is shown to a cluster that can grow
TRIES = 8  # to get new points from the method, before random ones fill up


class AsynchronousLoop:
    def __init__(self, run: Run) -> None:
        state, gateway = run.state, run.gateway
        self._run, self._state, self._gateway, self._options = run, state, gateway, run.options
        journal = run.recorder.answered if run.recorder else lambda record: None
        self._pending = state.pending or Pending.none(gateway.space.n_free, state.counts.funccount)
        self._points = PendingPoints(gateway, self._pending, run.take_records(), journal, self._overdue)
        self._stream, self._draining = self._points.stream, False
        self._told = False  # of workers that are left unused

    def _overdue(self) -> bool:
        """However short the time, the run is to have one point to report."""
        return self._run.overdue() and not self._draining and self._state.counts.best is not None

    def run(self) -> None:
        """Until the run stops, or if it is no longer asynchronous, until nothing is pending."""
        state, gateway = self._state, self._gateway
        state.set_pending(self._pending)
        gateway.arrived, gateway.tally.sums = self._points.arrived, (self._pending.total, self._pending.finite)
        try:
            with self._stream.running():
                self._begin_step()
                if self._options.asynchronous and self._points.issued <= self._options.max_evaluations:
                    self._points.dispatch()
                    self._search()
                else:
                    self._wind_up()
        finally:
            gateway.arrived = None
        if not len(self._points):
            state.set_pending(None)

    def _context(self) -> Context:
        return self._run.context(self._run.snapshot())

    def _begin_step(self) -> None:
        self._gateway.begin(self._state.step, self._points.issued)

    def _search(self) -> None:
        state, pending, points = self._state, self._pending, self._points
        while state.stop is None and not self._run.search_is_over():
            workers = pending.workers if points.replaying else self._workers()
            if workers != pending.workers or not pending.planned:
                issued, pending.workers = points.issued, workers
                with suppress(StopStep):  # the time ran out within nonlcon
                    self._propose()
                pending.planned = True
                self._save()
                points.dispatch(issued)
            growth = budget.at_once(self._options, (1 + BACKLOG) * workers) - workers
            self._stream.backlog = int(max(0, min(self._gateway.limit - points.issued, growth)))
            # Failures often come first, so the run gives up only if those under way are failures too.
            if len(points) and (self._run.generations.hopeless() or state.generation + 1 >= self._options.generations):
                self._drain()
            else:
                self._collect()
        # What would have started in any case is kept, so that a kill at this moment makes no difference.
        points.withdraw(0 if self._run.overdue() else pending.workers - 1)
        self._drain()

    def _workers(self) -> int:
        used = budget.at_once(self._options, capacity := self._stream.capacity)
        if used < capacity and not self._told:
            self._told = True
            self._gateway.dispatcher.notify(
                f"Only {used} of the {capacity} workers are used, so that later points can learn from earlier ones. "
                f"To use all, raise max_evaluations to {budget.MIN_ROUNDS * capacity} or more."
            )
        return used

    def _wind_up(self) -> None:
        """For a resume that is synchronous, or has a smaller budget. It leaves the ids without gaps if it can."""
        self._points.withdraw(dispatched=False)
        self._points.dispatch(most=self._options.max_evaluations - self._state.counts.funccount)
        self._drain()

    def _propose(self) -> None:
        """Fills the workers and the queue, within the budget."""
        state, points, workers = self._state, self._points, self._pending.workers
        ahead = max(0, workers // GROUPS - 1) + workers // (2 * GROUPS)
        ahead += workers // 4 if self._options.scheduler else 0  # so many are on their way there or back
        wanted = int(min(workers + ahead, self._gateway.limit - state.counts.funccount))
        self._begin_step()
        offers = self._offers(lambda: wanted - len(points))
        while len(points) < wanted and (asked := next(offers, None)) is not None:
            for known, scores in points.admit(asked, wanted - len(points)):
                if (own := known.tags != NOBODY).any():
                    context = self._context()
                    state.search = method.choose(context).tell(state.search, known.take(own), scores.take(own), context)

    def _offers(self, room: Callable[[], int]) -> Iterator[Proposals]:
        state, space = self._state, self._gateway.space
        for _ in range(TRIES):
            context = self._context()
            asked, state.search = method.choose(context).ask(
                state.search, self._pending.points, room(), self._pending.workers, context
            )
            yield asked
        yield Proposals.tagged(boundary.draw(context, min(4 * room(), 1000)))
        if space.cardinality <= MAX_LISTED and not len(self._points):
            yield Proposals.tagged(context.rng.permutation(space.enumerate()))
            if not len(self._points):
                state.search.stop_message = verdicts.ALL_EVALUATED

    def _collect(self, *, draining: bool = False) -> None:
        """One step: counts and tells the next answers, and ends a generation if that is due."""
        state, pending, counts, points = self._state, self._pending, self._state.counts, self._points
        if answers := points.take(max(1, min(pending.workers, len(points)) // GROUPS)):
            verdict = state.search.stop_message
            self._begin_step()
            self._tell(answers)
            state.search.stop_message, state.last_evaluated = verdict or state.search.stop_message, state.step
        state.step, state.seconds, pending.planned = state.step + 1, self._run.clock(), draining and len(points) > 0
        due = counts.funccount - pending.recorded >= max(MIN_GENERATION, pending.workers)
        last = not len(points) and (not answers or counts.funccount >= self._gateway.limit)
        if not draining and (due or last or (counts.best and not len(state.improvements))):
            self._end_generation()

    def _tell(self, answers: list[Answer]) -> None:
        state = self._state
        try:
            asked, scores = self._points.count(answers)
        except RanksVoid:
            state.search = step.without_ranks(state.search.swarm, state.counts.best)
            self._pending.points = Proposals.tagged(self._pending.points.positions)
        else:
            context = self._context()
            state.search = method.choose(context).tell(state.search, asked, scores, context)

    def _drain(self) -> None:
        """Waits for all that is pending, whatever the time. It makes one generation."""
        counts = self._state.counts
        self._draining, self._stream.backlog = True, 0
        self._stream.submit(())
        while len(self._points) and counts.funccount < self._options.max_evaluations:
            self._save()
            self._collect(draining=True)
        self._draining = False
        if counts.funccount > self._pending.recorded:
            self._end_generation()

    def _end_generation(self) -> None:
        self._pending.recorded, self._pending.total, self._pending.finite = self._state.counts.funccount, 0.0, 0
        self._run.keep_generator()
        self._run.generations.end(self._state.search.phase)

    def _save(self) -> None:
        self._pending.total, self._pending.finite = self._gateway.tally.sums
        self._run.keep_generator()
        self._run.generations.save()
