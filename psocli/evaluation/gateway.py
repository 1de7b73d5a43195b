"""The one way to the user's functions. It alone counts, keeps the budget and keeps the best point."""

from collections.abc import Callable, Iterable, Sequence
from math import inf

import numpy as np

from psocli.arrays import Floats, Indices, all_true
from psocli.backends.workdirs import WorkdirBackend
from psocli.engine.core import ranking
from psocli.engine.core.archive import Archive
from psocli.engine.core.points import Scores
from psocli.engine.core.ranking import violation
from psocli.engine.core.space import Space
from psocli.errors import UserCodeError
from psocli.evaluation.batch import Batch, Rows, own_constraints
from psocli.evaluation.blocks import BARE, Block
from psocli.evaluation.dispatch import Dispatcher
from psocli.evaluation.front_keeper import FrontKeeper
from psocli.evaluation.records import Counts, Details, Evaluations
from psocli.evaluation.reused import Reused
from psocli.evaluation.scoring import Request, Scorer, overlaid, scattered
from psocli.evaluation.tally import Tally
from psocli.evaluation.working_set import WorkingSet
from psocli.objective.goal import Goal
from psocli.objective.jobs import Task
from psocli.objective.values import Outputs

EVERY = slice(None)
MAX_RECENT = 2**20  # numbers in the points whose nonlcon is remembered within a step


class StopStep(BaseException):
    """Ends a step. Not an `Exception`, so that it passes through any solver."""


class RanksVoid(BaseException):
    """Ends a step for good: the fitness has returned constraints, which the points known so far lack."""


class Gateway:
    def __init__(
        self,
        space: Space,
        dispatcher: Dispatcher,
        counts: Counts,
        overdue: Callable[[], bool],
        listeners: Sequence[Callable[[Evaluations], None]],
    ) -> None:
        self.space, self.dispatcher, self.counts = space, dispatcher, counts
        problem, options = dispatcher.problem, dispatcher.options
        self.limit = inf  # on funccount
        self.store: Callable[[Block], None] | None = None
        self.arrived: Callable[[], Block | None] | None = None  # `under_way`, in an asynchronous run
        self.tolerates_bare = False  # a bare number in place of named outputs fails its point, and not the run
        self.noisy = False
        self.goal = goal = Goal(problem)
        self.tally = Tally(counts, problem.sign, FrontKeeper(space, goal, options.tol_con) if goal.several else None)
        self.warn, self.take_mean = self.tally.warn, self.tally.take_mean
        self.reused = Reused(space, goal, options.tol_con)
        self._overdue, self._listeners, self._options = overdue, listeners, options
        self._step, self._serial, self._settled = -1, 1, 0
        self._outputs: dict[int, Outputs] = {}  # of the last batch
        self._stores_all = options.save_evaluations or space.discrete or goal.several
        self._working = WorkingSet(space, goal, options.tol_con, wanted=options.algorithm == "auto")
        self._shapes = self.tally.known_shapes(self._step)
        self._noted = dict(self._shapes)
        self._scorer = Scorer(space, problem, options.tol_con, self._shapes)
        self._folders = dispatcher.backend if isinstance(dispatcher.backend, WorkdirBackend) else None
        self._recent: dict[bytes, tuple[Floats, Floats]] = {}  # nonlcon's answers within this step
        self._pending: tuple[Request, Batch] | None = None

    @property
    def archive(self) -> Archive:
        return self._working.archive

    def restore(self, reused: Iterable[Block], own: Iterable[Block]) -> None:
        """Before the first step: what other runs have evaluated, and what this one has counted."""
        self.reused.load(reused)
        if constraints := own_constraints(self._shapes):
            self.reused.require(constraints)
        self.reused.inform(self.archive)
        self.tally.offer_reused(self.reused)
        self._working.restore(self.tally.fronts.noting(own) if self.tally.fronts else own)

    def begin(self, step: int, funccount: int) -> None:
        """`funccount` is as the step found it, which in a replay is less than what has been counted."""
        self.dispatcher.memory.begin(step)
        self._recent.clear()
        if self._step < 0:
            self._noted = self.tally.known_shapes(step)
            self._shapes.clear()
            self._shapes.update(self._noted)
        self._step, self._serial, self._settled = step, funccount + 1, funccount
        if self._working.waiting:
            self._working.release(funccount)

    def constraints(self, positions: Floats) -> tuple[Floats, Floats]:
        x = self.space.decode(positions)
        return self._constraints(x, self._inside(positions), nonlcon=self.space.has_nonlcon)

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
            screened = self._constraints(x, inside, nonlcon=apart)
            if feasible_only:
                skipped = scattered(violation(*screened)[inside] > tolerance, inside, count, False)
                rows = np.arange(count)[inside][~skipped[inside]]
        repeat = self._take_serials(len(x[rows])) if afresh or self.noisy else 0
        if known := self.reused.find(x[rows]) if self.counts.reused and not repeat else None:
            rows = np.arange(count)[rows]
            known, rows = (rows[known[0]], known[1]), np.delete(rows, known[0])

        request = Request(positions, rows, skipped, screened)
        batch = Batch(
            "both" if space.has_nonlcon and not apart else "fitness", x[rows], self._shapes, self.warn, repeat
        )
        self._pending = request, batch
        fresh = self._ask(batch)
        self._pending, self._outputs = None, batch.outputs
        void = self._shapes != self._noted and self._note_shapes()
        f, scores = self._scorer.score(request, batch)
        self._count_in(request, batch, f, fresh, scores)
        if void:
            raise RanksVoid
        scores = overlaid(scores, *known) if known else scores
        if batch.shape and batch.shape.residuals and not self.goal.several:
            self._pass_residuals(request, batch, scores)
        self._note_first(scores, inside)
        if not batch.complete:
            raise StopStep
        return scores

    def new_batch(self, task: Task, x: Floats, *, apart: bool = False) -> Batch:
        """For answers that were got outside of a step. One that is `apart` changes nothing when it is filled."""
        return (
            Batch(task, x, dict(self._shapes), lambda text: None) if apart else Batch(task, x, self._shapes, self.warn)
        )

    def settle(self, positions: Floats, batch: Batch, *, counted: bool = False) -> Scores:
        """Scores such a batch, and counts it unless that has been done."""
        request = self._request_for(positions, batch)
        if bare := self._scorer.fail_bare(batch):
            self._report_bare(batch, bare)
        void = self._shapes != self._noted and self._note_shapes()
        f, scores = self._scorer.score(request, batch)
        self._count_in(request, batch, f, np.arange(0 if counted else len(f)), scores)
        if void:
            raise RanksVoid
        if batch.shape and batch.shape.residuals:
            self._settled = 0  # ids are not counted in their order
            self._pass_residuals(request, batch, scores)
        self._note_first(scores, EVERY)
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

    def _constraints(self, x: Floats, inside: Rows, *, nonlcon: bool) -> tuple[Floats, Floats]:
        c, ceq = self.space.linear_constraints(x)
        if not nonlcon:
            return c, ceq
        more_c, more_ceq = (scattered(values, inside, len(x), np.nan) for values in self._nonlcon(x[inside]))
        return np.concatenate([c, more_c], axis=1), np.concatenate([ceq, more_ceq], axis=1)

    def _nonlcon(self, x: Floats) -> tuple[Floats, Floats]:
        """A boundary method asks about a point before the point is scored: the second time is free."""
        recent = self._recent
        if len(recent) * x.shape[1] > MAX_RECENT:
            recent.clear()
        keys = [row.tobytes() for row in x]
        new = [row for row, key in enumerate(keys) if key not in recent]
        if new or not keys:
            self._ask(batch := Batch("constraints", x[new], self._shapes, self.warn))
            if not batch.complete:
                raise StopStep
            if batch.errors and "constraints" not in self._shapes:  # nonlcon has never answered
                return np.full((len(x), 1), np.nan), np.empty((len(x), 0))
            recent.update(zip((keys[row] for row in new), zip(batch.c, batch.ceq, strict=True), strict=True))
            if len(new) == len(keys):
                return batch.c, batch.ceq
        return np.array([recent[key][0] for key in keys]), np.array([recent[key][1] for key in keys])

    def _ask(self, batch: Batch) -> Indices:
        """Has the batch answered, and returns its rows that have not been counted before.

        Where the budget ends within the batch, the first rows are answered and the rest are not.
        """
        recalled = len(batch.x) > 0 and self.dispatcher.memory.recall(batch)
        fresh = self._uncounted(batch) if recalled else np.arange(len(batch.x))
        if batch.task != "constraints":
            fresh = self._within_budget(batch, fresh)
            self._number(batch, fresh, recalled=recalled)
        missing = fresh[~batch.answered[fresh]] if recalled else fresh
        if len(missing):
            self.dispatcher.answer(batch, missing, lambda: self._overdue() and self._has_result(batch))
        if bare := self._scorer.fail_bare(batch):
            self._report_bare(batch, bare)
        return fresh if batch.complete else _up_to_first_gap(batch, fresh)

    def _report_bare(self, batch: Batch, rows: list[int]) -> None:
        reason, x = batch.errors[rows[0]], self.dispatcher.problem.present(batch.x[rows[0]])
        described = f"Evaluation {batch.ids[rows[0]]} failed at x = {x!s:.2000}: {reason}"
        if not self.tolerates_bare:
            raise UserCodeError(described)
        self.dispatcher.last_failure = described
        self.dispatcher.skipped += len(rows)
        self.warn(f"{reason} Such points count as failed.")

    def _uncounted(self, batch: Batch) -> Indices:
        uncounted = ~batch.answered | (batch.ids > self.counts.funccount)
        uncounted[list(batch.duplicates)] = False
        return np.flatnonzero(uncounted)

    def _within_budget(self, batch: Batch, fresh: Indices) -> Indices:
        if len(fresh) <= self.limit - self.counts.funccount:
            return fresh
        left = max(0, int(self.limit - self.counts.funccount))
        batch.answered[fresh[left:]] = False
        return fresh[:left]

    def _number(self, batch: Batch, fresh: Indices, *, recalled: bool) -> None:
        first = self.counts.funccount + 1
        batch.ids[fresh if recalled else slice(len(fresh))] = np.arange(first, first + len(fresh))
        if recalled:
            renumbered = self.dispatcher.memory.renumber(batch, fresh[batch.answered[fresh]])
            if self._folders:
                self._folders.remove(renumbered)  # what lies under these ids belongs to other points

    def _has_result(self, batch: Batch) -> bool:
        """However short the time, the run is to have one point to report."""
        return self.counts.best is not None or (batch.task != "constraints" and bool(batch.answered.any()))

    def _note_shapes(self) -> bool:
        """Returns whether points that were ranked have turned out to lack the fitness's constraints."""
        counts, bare = self.counts, False
        for task, shape in self._shapes.items():
            if shape != self._noted.get(task):
                bare |= self.tally.note_shape(task, shape, self._step)
        self._noted = dict(self._shapes)
        constraints = own_constraints(self._shapes)
        if lacking := self.reused.require(constraints) if constraints else 0:
            self.warn(
                f"{lacking} of the reused points lack the constraints that the fitness returns, and were set aside. "
                "A table needs the columns c[0], c[1], ... and ceq[0], ..., or maxconstraint."
            )
        if bare:
            self.warn(f"{BARE} Such points count as failed.")
        if not (bare or lacking):
            return False
        if lacking or any(first <= counts.best_id <= last for first, last in counts.bare):
            counts.best, counts.best_id = None, 0
        counts.start = counts.typical_c = None
        if self.tally.fronts:  # all its points came before the first that had the constraints
            counts.front, counts.best, counts.best_id = None, None, 0
            self.tally.fronts.forget()
        self.tally.offer_reused(self.reused)
        self._working.release(inf)
        self._working.rebuild(self.reused, counts.bare)
        return True

    def _note_first(self, scores: Scores, inside: Rows) -> None:
        counts = self.counts
        if scores.c.shape[1] and counts.typical_c is None:
            ranked = np.isfinite(scores.f[inside]) | (scores.violations[inside] > self._options.tol_con)
            counts.typical_c = _typical(scores.c[inside][ranked])
        if counts.start is None and len(self.space.start):
            for row in np.flatnonzero((scores.positions == self.space.start).all(axis=1))[:1].tolist():
                counts.start = scores.point(row)

    def _count_in(self, request: Request, batch: Batch, f: Floats, fresh: Indices, scores: Scores) -> None:
        counts, working = self.counts, self._working
        former = counts.kept_ids() if self._folders else None
        self.tally.count(batch, f, fresh)
        if len(scores.ranks) and self.tally.beats_best(scores.ranks.item(row := int(scores.ranks.argmin()))):
            own = int(scattered(np.arange(len(f)), request.rows, len(scores.ranks), -1)[row])
            counts.best, counts.best_id = scores.point(row), int(batch.ids[own]) if own >= 0 else 0
            _, c_names, ceq_names = self._scorer.columns(request, batch)
            named = own in batch.outputs or c_names or ceq_names
            counts.details = Details(self._scorer.outputs(batch, own), [*c_names], [*ceq_names]) if named else None
        if working.waiting and len(f):
            working.release(batch.ids[batch.answered].max(initial=0))
        if len(fresh):
            if not working.archive.full or (self.store and self._stores_all) or self.goal.several:
                working.add(block := self._scorer.block(request, batch, fresh, f, scores))
                if self.store:
                    self.store(block)
                self.tally.extend_front(block)
            for listener in self._listeners:
                listener(Evaluations(batch, fresh, f, scores.violations[request.rows]))
        if former and self._folders and not self._folders.keep:
            succeeded = {int(batch.ids[row]) for row in fresh.tolist() if row not in batch.errors}
            self._folders.remove((succeeded | former) - counts.kept_ids() - {0})


def _up_to_first_gap(batch: Batch, fresh: Indices) -> Indices:
    """The rows of an unfinished batch that can be counted. Answers beyond a gap wait in the journal."""
    if len(gaps := np.flatnonzero(~batch.answered[fresh])):
        batch.answered[fresh[gaps[0] :]] = False
        fresh = fresh[: gaps[0]]
    batch.copy_duplicates()
    batch.f[~batch.answered] = np.nan
    return fresh


def _typical(c: Floats) -> Floats | None:
    """The median size of each column, if enough rows are whole."""
    whole = c[np.isfinite(c).all(axis=1)]
    return np.sort(np.abs(whole), axis=0)[len(whole) // 2] if len(whole) > 1 else None
