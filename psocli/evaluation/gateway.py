"""The one way to the user's functions. It alone counts, keeps the budget and keeps the best point."""

from collections.abc import Callable, Sequence
from math import inf, isfinite

import numpy as np

from psocli.arrays import Floats, Indices, all_true
from psocli.backends.workdirs import WorkdirBackend
from psocli.engine.core.archive import Archive
from psocli.engine.core.points import Scores
from psocli.engine.core.ranking import WORST, better, rank, violation
from psocli.engine.core.space import Space
from psocli.evaluation.batch import Batch, Rows
from psocli.evaluation.dispatch import Dispatcher
from psocli.evaluation.records import Counts, Evaluations
from psocli.objective.goal import Goal
from psocli.objective.jobs import Task

EVERY = slice(None)
MAX_RECENT = 2**20  # numbers in the points whose nonlcon is remembered within a step


class StopStep(BaseException):
    """Ends a step. Not an `Exception`, so that it passes through any solver."""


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
        self.limit = inf  # on funccount
        self._overdue = overdue
        self._listeners = listeners
        self._sign = dispatcher.problem.sign
        self._goal = Goal(dispatcher.problem)
        self._options = dispatcher.options
        self.archive = Archive(space, wanted=self._options.algorithm == "auto")
        self._archived = counts.funccount  # the id of its last row
        self._widths: dict[Task, tuple[int, int]] = {}
        self._folders = dispatcher.backend if isinstance(dispatcher.backend, WorkdirBackend) else None
        self._sum, self._count = 0.0, 0
        self._recent: dict[bytes, tuple[Floats, Floats]] = {}  # nonlcon's answers within this step

    def begin(self, step: int) -> None:
        self.dispatcher.memory.begin(step)
        self._recent.clear()

    def take_mean(self) -> float:
        """The mean of the finite values counted since the last call."""
        mean = self._sum / self._count if self._count else np.nan
        self._sum, self._count = 0.0, 0
        return mean

    def constraints(self, positions: Floats) -> tuple[Floats, Floats]:
        x = self.space.decode(positions)
        return self._constraints(x, self._inside(positions), nonlcon=self.space.has_nonlcon)

    def __call__(self, positions: Floats, feasible_only: bool = False) -> Scores:
        space, tolerance, count = self.space, self._options.tol_con, len(positions)
        x, inside = space.decode(positions), self._inside(positions)
        rows, skipped = inside, None
        apart = space.has_nonlcon and (feasible_only or self._options.vectorized)
        if space.constrained:
            c, ceq = self._constraints(x, inside, nonlcon=apart)
            if feasible_only:
                skipped = _scattered(violation(c, ceq)[inside] > tolerance, inside, count, False)
                rows = np.arange(count)[inside][~skipped[inside]]

        batch, fresh = self._ask("both" if space.has_nonlcon and not apart else "fitness", x[rows])
        objective, own_c, own_ceq = self._goal.derive(batch.values)
        f = _scattered(objective if self._sign > 0 else -objective, rows, count, np.nan)
        own_c, own_ceq = _scattered(own_c, rows, count, 0), _scattered(own_ceq, rows, count, 0)
        if space.constrained:
            own_c, own_ceq = np.concatenate([c, own_c], axis=1), np.concatenate([ceq, own_ceq], axis=1)
        violations = violation(own_c, own_ceq)
        scores = Scores(positions, f, own_c, own_ceq, violations, rank(f, violations, tolerance, skipped))
        if own_c.shape[1] and self.counts.typical_c is None:
            self.counts.typical_c = _typical(own_c[inside][np.isfinite(f[inside]) | (violations[inside] > tolerance)])
        self._count_in(batch, objective, fresh, scores, rows)
        if not self.archive.full:
            self._archive(batch, scores, rows)
        if not batch.complete:
            raise StopStep
        return scores

    def _inside(self, positions: Floats) -> Rows:
        within = self.space.within(positions)
        return EVERY if all_true(within) else np.flatnonzero(within.all(axis=1))

    def _constraints(self, x: Floats, inside: Rows, *, nonlcon: bool) -> tuple[Floats, Floats]:
        c, ceq = self.space.linear_constraints(x)
        if not nonlcon:
            return c, ceq
        more_c, more_ceq = (_scattered(values, inside, len(x), np.nan) for values in self._nonlcon(x[inside]))
        return np.concatenate([c, more_c], axis=1), np.concatenate([ceq, more_ceq], axis=1)

    def _nonlcon(self, x: Floats) -> tuple[Floats, Floats]:
        """A boundary method asks about a point before the point is scored: the second time is free."""
        recent = self._recent
        if len(recent) * x.shape[1] > MAX_RECENT:
            recent.clear()
        keys = [row.tobytes() for row in x]
        new = [row for row, key in enumerate(keys) if key not in recent]
        if new or not keys:
            batch, _ = self._ask("constraints", x[new])
            if not batch.complete:
                raise StopStep
            if batch.errors and "constraints" not in self._widths:  # nonlcon has never answered
                return np.full((len(x), 1), np.nan), np.empty((len(x), 0))
            recent.update(zip((keys[row] for row in new), zip(batch.c, batch.ceq, strict=True), strict=True))
            if len(new) == len(keys):
                return batch.c, batch.ceq
        return np.array([recent[key][0] for key in keys]), np.array([recent[key][1] for key in keys])

    def _ask(self, task: Task, x: Floats) -> tuple[Batch, Indices]:
        """The answered batch, and its rows that have not been counted before.

        Where the budget ends within the batch, the first rows are answered and the rest are not.
        """
        batch = Batch(task, x, self._widths)
        recalled = len(x) > 0 and self.dispatcher.memory.recall(batch)
        fresh = self._uncounted(batch) if recalled else np.arange(len(x))
        if task != "constraints":
            fresh = self._within_budget(batch, fresh)
            self._number(batch, fresh, recalled=recalled)
        missing = fresh[~batch.answered[fresh]] if recalled else fresh
        if len(missing):
            self.dispatcher.answer(batch, missing, lambda: self._overdue() and self._has_result(batch))
        return batch, fresh if batch.complete else _up_to_first_gap(batch, fresh)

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

    def _archive(self, batch: Batch, scores: Scores, rows: Rows) -> None:
        """In a replay, rows that were counted before are new to the archive."""
        ids, new = np.unique(np.where(batch.answered, batch.ids, 0), return_index=True)
        if len(new := new[ids > self._archived]):
            self.archive.add(batch.x[new], scores.take(np.arange(len(scores.f))[rows][new]))
            self._archived = int(ids[-1])

    def _count_in(self, batch: Batch, f: Floats, fresh: Indices, scores: Scores, rows: Rows) -> None:
        counts, former_best = self.counts, self.counts.best_id
        values = f if len(fresh) == len(f) else f[fresh]
        if not isfinite(total := np.add.reduce(values)):
            values = values[np.isfinite(values)]
            total = values.sum()
        self._sum, self._count = self._sum + self._sign * float(total), self._count + len(values)
        counts.funccount += len(fresh)
        counts.failures += len(fresh) - len(values)
        if len(scores.ranks):
            row = int(scores.ranks.argmin())
            if better(scores.ranks.item(row), counts.best.rank if counts.best else WORST):
                counts.best = scores.point(row)
                counts.best_id = int(_scattered(batch.ids, rows, len(scores.ranks), 0)[row])
        if counts.start is None and len(self.space.start) and len(f):
            for row in np.flatnonzero((scores.positions == self.space.start).all(axis=1))[:1].tolist():
                counts.start = scores.point(row)
        if len(fresh):
            for listener in self._listeners:
                listener(Evaluations(batch, fresh, f, scores.violations[rows]))
        if self._folders and not self._folders.keep:
            succeeded = {int(batch.ids[row]) for row in fresh.tolist() if row not in batch.errors}
            self._folders.remove((succeeded | {former_best}) - {counts.best_id, 0})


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


def _scattered(values: np.ndarray, rows: Rows, count: int, filler: float) -> np.ndarray:
    """`count` rows, with `values` in `rows` and `filler` in the others."""
    if isinstance(rows, slice):
        return values
    whole = np.full((count, *values.shape[1:]), filler, values.dtype)
    whole[rows] = values
    return whole
