"""The one way to the user's functions. It alone counts, keeps the budget and keeps the best point."""

from collections.abc import Callable
from math import inf

import numpy as np

from psocli.arrays import Floats, all_true
from psocli.engine.core import ranking
from psocli.engine.core.archive import Archive
from psocli.engine.core.points import Scores
from psocli.engine.core.ranking import violation
from psocli.engine.core.space import Space
from psocli.evaluation.asking import Asker
from psocli.evaluation.batch import Batch, Rows
from psocli.evaluation.blocks import Block
from psocli.evaluation.dispatch import Dispatcher
from psocli.evaluation.front_keeper import FrontKeeper
from psocli.evaluation.interruptions import StopStep
from psocli.evaluation.ledger import Ledger
from psocli.evaluation.records import Counts
from psocli.evaluation.scoring import Request, Scorer, overlaid, scattered
from psocli.evaluation.screening import Screen
from psocli.evaluation.shapes import KnownShapes
from psocli.evaluation.tally import Tally
from psocli.objective.goal import Goal
from psocli.objective.jobs import Task
from psocli.objective.values import Outputs

EVERY = slice(None)


class Gateway:
    def __init__(self, space: Space, dispatcher: Dispatcher, counts: Counts, overdue: Callable[[], bool]) -> None:
        self.space, self.dispatcher, self.counts = space, dispatcher, counts
        problem, self._options = dispatcher.problem, dispatcher.options
        self.limit = inf  # on funccount
        self.noisy = False
        self.arrived: Callable[[], Block | None] | None = None  # `under_way`, in an asynchronous run
        self.goal, tolerance = Goal(problem), self._options.tol_con
        self.tally = Tally(
            counts, problem.sign, FrontKeeper(space, self.goal, tolerance) if self.goal.several else None
        )
        self.warn = self.tally.warn
        self._shapes = KnownShapes(counts)
        self._scorer = Scorer(space, self.goal, tolerance, self._shapes.current)
        self.asker = Asker(dispatcher, self._scorer, self.tally, overdue)
        self.ledger = Ledger(space, dispatcher, self._scorer, self.tally, self._shapes)
        self._screen = Screen(space, self.asker, self._shapes.current, self.warn)
        self._serial, self._settled = 1, 0
        self._outputs: dict[int, Outputs] = {}  # of the last batch
        self._pending: tuple[Request, Batch] | None = None

    @property
    def archive(self) -> Archive:
        return self.ledger.working.archive

    def begin(self, step: int, funccount: int) -> None:
        """`funccount` is as the step found it, which in a replay is less than what has been counted."""
        self.dispatcher.memory.begin(step)
        self._screen.forget()
        self._shapes.begin(step)
        self._serial, self._settled = funccount + 1, funccount
        if self.ledger.working.waiting:
            self.ledger.working.release(funccount)

    def constraints(self, positions: Floats) -> tuple[Floats, Floats]:
        x = self.space.decode(positions)
        return self._screen.constraints(x, self._inside(positions), nonlcon=self.space.has_nonlcon)

    def repeat(self, positions: Floats) -> Scores:
        return self(positions, afresh=True)

    def confirm(self, positions: Floats) -> Scores:
        """The luckiest of these evaluations lends its id and its files to their mean."""
        self.tally.displace = True
        try:
            scores = self.repeat(positions)
        finally:
            self.tally.displace = False
        if ranking.valid(scores.ranks).any():
            self.tally.average(scores, self._outputs, self._options.tol_con)
        return scores

    def __call__(self, positions: Floats, feasible_only: bool = False, afresh: bool = False) -> Scores:
        """Neither memory nor reuse answers points that are evaluated `afresh`, as all are under noise."""
        space, tolerance, count = self.space, self._options.tol_con, len(positions)
        x, inside = space.decode(positions), self._inside(positions)
        rows, skipped, screened = inside, None, None
        apart = space.has_nonlcon and (feasible_only or self._options.vectorized)
        if space.constrained:
            screened = self._screen.constraints(x, inside, nonlcon=apart)
            if feasible_only:
                skipped = scattered(violation(*screened)[inside] > tolerance, inside, count, False)
                rows = np.arange(count)[inside][~skipped[inside]]
        repeat = self._take_serials(len(x[rows])) if afresh or self.noisy else 0
        if known := self.ledger.reused.find(x[rows]) if self.counts.reused and not repeat else None:
            rows = np.arange(count)[rows]
            known, rows = (rows[known[0]], known[1]), np.delete(rows, known[0])

        request = Request(positions, rows, skipped, screened)
        task: Task = "both" if space.has_nonlcon and not apart else "fitness"
        batch = Batch(task, x[rows], self._shapes.current, self.warn, repeat)
        self._pending = request, batch
        fresh = self.asker.ask(batch, self.limit)
        self._pending, self._outputs = None, batch.outputs
        scores = self.ledger.enter(request, batch, fresh)
        scores = overlaid(scores, *known) if known else scores
        if batch.shape and batch.shape.residuals and not self.goal.several:
            self._pass_residuals(request, batch, scores)
        self.ledger.note_first(scores, inside)
        if not batch.complete:
            raise StopStep
        return scores

    def new_batch(self, task: Task, x: Floats, *, apart: bool = False) -> Batch:
        """For answers that were got outside of a step. One that is `apart` changes nothing when it is filled."""
        shapes = self._shapes.current
        return Batch(task, x, dict(shapes), lambda text: None) if apart else Batch(task, x, shapes, self.warn)

    def settle(self, positions: Floats, batch: Batch, *, counted: bool = False) -> Scores:
        """Scores such a batch, and counts it unless that has been done."""
        request = self._request_for(positions, batch)
        self.asker.fail_bare(batch)
        scores = self.ledger.enter(request, batch, np.arange(0 if counted else len(batch.x)))
        if batch.shape and batch.shape.residuals:
            self._settled = 0  # ids are not counted in their order
            self._pass_residuals(request, batch, scores)
        self.ledger.note_first(scores, EVERY)
        return scores

    def preview(self, batch: Batch) -> Block:
        """Such a batch as it will be counted. For another thread."""
        request = self._request_for(self.space.encode(batch.x), batch)
        self._scorer.fail_bare(batch)
        return self._scorer.block(request, batch, np.arange(len(batch.x)), *self._scorer.score(request, batch))

    def _request_for(self, positions: Floats, batch: Batch) -> Request:
        return Request(
            positions, EVERY, None, self.space.linear_constraints(batch.x) if self.space.constrained else None
        )

    def under_way(self) -> Block | None:
        """The finished evaluations of the batch in hand that are yet to be counted. For another thread."""
        if arrived := self.arrived:
            return arrived()
        if (pending := self._pending) is None:
            return None
        request, batch = pending[0], pending[1].copy()
        self._scorer.fail_bare(batch)
        if not len(rows := np.flatnonzero(batch.answered & (batch.ids > self.counts.funccount))):
            return None
        return self._scorer.block(request, batch, rows, *self._scorer.score(request, batch))

    def _pass_residuals(self, request: Request, batch: Batch, scores: Scores) -> None:
        """Those of this step's own evaluations, which a replay has too."""
        places = np.arange(len(scores.f))[request.rows].tolist()
        found = {places[row]: values for row, values in batch.residuals.items() if batch.ids[row] > self._settled}
        scores.residuals = found
        self.tally.note_residuals(batch.shape.residuals if batch.shape else 0, scores, self.space)

    def _take_serials(self, count: int) -> int:
        """The first of so many numbers that a replay of this step gives to the same evaluations."""
        self._serial += count
        return self._serial - count

    def _inside(self, positions: Floats) -> Rows:
        within = self.space.within(positions)
        return EVERY if all_true(within) else np.flatnonzero(within.all(axis=1))
