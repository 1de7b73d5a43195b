"""Having a batch answered: from memory where that can be, within the budget, and under new ids."""

from collections.abc import Callable
from math import inf

import numpy as np

from psocli.arrays import Indices
from psocli.backends.workdirs import WorkdirBackend
from psocli.errors import UserCodeError
from psocli.evaluation.batch import Batch
from psocli.evaluation.dispatch import Dispatcher
from psocli.evaluation.scoring import Scorer
from psocli.evaluation.tally import Tally


class Asker:
    def __init__(self, dispatcher: Dispatcher, scorer: Scorer, tally: Tally, overdue: Callable[[], bool]) -> None:
        self._dispatcher, self._scorer, self._overdue = dispatcher, scorer, overdue
        self._counts, self._warn = tally.counts, tally.warn
        self._folders = dispatcher.backend if isinstance(dispatcher.backend, WorkdirBackend) else None
        self.tolerates_bare = True  # a bare number in place of named outputs fails its point, and not the run

    def ask(self, batch: Batch, limit: float = inf) -> Indices:
        """Returns the rows that have not been counted before.

        Where funccount would pass `limit` within the batch, the first rows are answered and the rest are not.
        """
        recalled = len(batch.x) > 0 and self._dispatcher.memory.recall(batch)
        fresh = self._uncounted(batch) if recalled else np.arange(len(batch.x))
        if batch.task != "constraints":
            if len(fresh) > (left := limit - self._counts.funccount):
                fresh, beyond = np.split(fresh, [max(0, int(left))])
                batch.answered[beyond] = False
            self._number(batch, fresh, recalled=recalled)
        missing = fresh[~batch.answered[fresh]] if recalled else fresh
        if len(missing):
            self._dispatcher.answer(batch, missing, lambda: self._overdue() and self._has_result(batch))
        self.fail_bare(batch)
        return fresh if batch.complete else _up_to_first_gap(batch, fresh)

    def fail_bare(self, batch: Batch) -> None:
        if not (rows := self._scorer.fail_bare(batch)):
            return
        reason, x = batch.errors[rows[0]], self._dispatcher.problem.present(batch.x[rows[0]])
        described = f"Evaluation {batch.ids[rows[0]]} failed at x = {x!s:.2000}: {reason}"
        if not self.tolerates_bare:
            raise UserCodeError(described)
        self._dispatcher.failures.last_failure = described
        self._dispatcher.failures.skipped += len(rows)
        self._warn(f"{reason} Such points count as failed.")

    def _uncounted(self, batch: Batch) -> Indices:
        uncounted = ~batch.answered | (batch.ids > self._counts.funccount)
        uncounted[list(batch.duplicates)] = False
        return np.flatnonzero(uncounted)

    def _number(self, batch: Batch, fresh: Indices, *, recalled: bool) -> None:
        first = self._counts.funccount + 1
        batch.ids[fresh if recalled else slice(len(fresh))] = np.arange(first, first + len(fresh))
        if recalled:
            renumbered = self._dispatcher.memory.renumber(batch, fresh[batch.answered[fresh]])
            if self._folders:
                self._folders.remove(renumbered)  # what lies under these ids belongs to other points

    def _has_result(self, batch: Batch) -> bool:
        """However short the time, the run is to have one point to report."""
        return self._counts.best is not None or (batch.task != "constraints" and bool(batch.answered.any()))


def _up_to_first_gap(batch: Batch, fresh: Indices) -> Indices:
    """The rows of an unfinished batch that can be counted. Answers beyond a gap wait in the journal."""
    if len(gaps := np.flatnonzero(~batch.answered[fresh])):
        batch.answered[fresh[gaps[0] :]] = False
        fresh = fresh[: gaps[0]]
    batch.copy_duplicates()
    batch.f[~batch.answered] = np.nan
    return fresh
