"""Entering answered batches: into the counts, the best point, the working set and the store."""

from collections.abc import Callable, Iterable
from math import inf

import numpy as np

from psocli.arrays import Floats, Indices
from psocli.backends.workdirs import WorkdirBackend
from psocli.engine.core.points import Scores
from psocli.engine.core.space import Space
from psocli.evaluation.batch import Batch, Rows, own_constraints
from psocli.evaluation.blocks import BARE, Block
from psocli.evaluation.dispatch import Dispatcher
from psocli.evaluation.interruptions import RanksVoid
from psocli.evaluation.records import Details
from psocli.evaluation.reused import Reused
from psocli.evaluation.scoring import Request, Scorer, scattered
from psocli.evaluation.shapes import KnownShapes
from psocli.evaluation.tally import Tally
from psocli.evaluation.working_set import WorkingSet


class Ledger:
    def __init__(self, space: Space, dispatcher: Dispatcher, scorer: Scorer, tally: Tally, shapes: KnownShapes) -> None:
        options, goal = dispatcher.options, scorer.goal
        self._space, self._scorer, self._tally, self._shapes = space, scorer, tally, shapes
        self._counts, self._tolerance = tally.counts, options.tol_con
        self.store: Callable[[Block], None] | None = None
        self.reused = Reused(space, goal, options.tol_con)
        self.working = WorkingSet(space, goal, options.tol_con, wanted=options.algorithm == "auto")
        self.uncounted = np.empty(0, np.int64)  # in an asynchronous run, the ids that have been given and not counted
        self._stores_all = options.save_evaluations or space.discrete
        backend = dispatcher.backend
        self._folders = backend if isinstance(backend, WorkdirBackend) and not backend.keep else None

    def restore(self, reused: Iterable[Block], own: Iterable[Block]) -> None:
        """Before the first step: what other runs have evaluated, and what this one has counted."""
        self.reused.load(reused)
        if constraints := own_constraints(self._shapes.current):
            self.reused.require(constraints)
        self.reused.inform(self.working.archive)
        self._tally.offer_reused(self.reused)
        self.working.restore(self._tally.fronts.noting(own) if self._tally.fronts else own)

    def enter(self, request: Request, batch: Batch, fresh: Indices) -> Scores:
        """Scores the batch, and counts its `fresh` rows."""
        void = self._shapes.changed and self._note_shapes()
        f, scores = self._scorer.score(request, batch)
        counts, working, tally = self._counts, self.working, self._tally
        former = counts.kept_ids() if self._folders else None
        tally.count(batch, f, fresh)
        if len(scores.ranks) and tally.beats_best(scores.ranks.item(row := int(scores.ranks.argmin()))):
            self._take_best(request, batch, scores, row)
        if working.waiting and len(f):
            working.release(batch.ids[batch.answered].max(initial=0))
        if len(fresh) and (not working.archive.full or (self.store and self._stores_all) or tally.fronts):
            working.add(block := self._scorer.block(request, batch, fresh, f, scores))
            if self.store:
                self.store(block)
            tally.extend_front(block)
        if former and self._folders:
            succeeded = {int(batch.ids[row]) for row in fresh.tolist() if row not in batch.errors}
            self._folders.remove((succeeded | former) - counts.kept_ids() - {0})
        if void:
            raise RanksVoid
        return scores

    def _take_best(self, request: Request, batch: Batch, scores: Scores, row: int) -> None:
        counts, own = self._counts, row
        if not isinstance(request.rows, slice):
            own = int(scattered(np.arange(len(batch.x)), request.rows, len(scores.ranks), -1)[row])
        counts.best, counts.best_id = scores.point(row), int(batch.ids[own]) if own >= 0 else 0
        _, c_names, ceq_names = self._scorer.columns(request, batch)
        named = own in batch.outputs or c_names or ceq_names
        counts.details = Details(self._scorer.outputs(batch, own), [*c_names], [*ceq_names]) if named else None

    def note_first(self, scores: Scores, inside: Rows) -> None:
        """The size of each inequality in the first population, and the values of the user's present design."""
        counts = self._counts
        if scores.c.shape[1] and counts.typical_c is None:
            ranked = np.isfinite(scores.f[inside]) | (scores.violations[inside] > self._tolerance)
            counts.typical_c = _typical(scores.c[inside][ranked])
        if counts.start is None and len(self._space.start):
            for row in np.flatnonzero((scores.positions == self._space.start).all(axis=1))[:1].tolist():
                counts.start = scores.point(row)

    def _note_shapes(self) -> bool:
        """Returns whether points that were ranked have turned out to lack the fitness's constraints."""
        counts, tally = self._counts, self._tally
        bare, constraints = self._shapes.note(self.uncounted), own_constraints(self._shapes.current)
        if lacking := self.reused.require(constraints) if constraints else 0:
            tally.warn(
                f"{lacking} of the reused points lack the constraints that the fitness returns, and were set aside. "
                "A table needs the columns c[0], c[1], ... and ceq[0], ..., or maxconstraint."
            )
        if bare:
            tally.sums = 0.0, 0
            tally.warn(f"{BARE} Such points count as failed.")
        if not (bare or lacking):
            return False
        if lacking or any(first <= counts.best_id <= last for first, last in counts.bare):
            counts.best, counts.best_id = None, 0
        counts.start = counts.typical_c = None
        if tally.fronts:  # all its points came before the first that had the constraints
            counts.front, counts.best, counts.best_id = None, None, 0
            tally.fronts.forget()
        tally.offer_reused(self.reused)
        self.working.release(inf)
        self.working.rebuild(self.reused, counts.bare)
        return True


def _typical(c: Floats) -> Floats | None:
    """The median size of each column, if enough rows are whole."""
    whole = c[np.isfinite(c).all(axis=1)]
    return np.sort(np.abs(whole), axis=0)[len(whole) // 2] if len(whole) > 1 else None
