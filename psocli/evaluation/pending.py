"""The evaluations of an asynchronous run, from their proposal until the gateway counts them.

Ids are given in the order of proposal. Every id up to `funccount + len(pending)` is either counted or pending.
"""

from collections.abc import Callable, Iterable
from math import inf

import numpy as np

from psocli.arrays import Floats, Indices, Mask
from psocli.engine.core.points import Scores
from psocli.engine.core.proposals import REPEAT, Proposals
from psocli.engine.core.ranking import violation
from psocli.evaluation.batch import Batch
from psocli.evaluation.blocks import Block
from psocli.evaluation.cache import PointCache, point_key
from psocli.evaluation.gateway import Gateway
from psocli.evaluation.records import Pending, Record
from psocli.evaluation.stream import Answer, JobStream
from psocli.objective.jobs import Job, Outcome, Task

Known = list[tuple[Proposals, Scores]]


class PendingPoints:
    def __init__(
        self,
        gateway: Gateway,
        pending: Pending,
        records: Iterable[Record],
        journal: Callable[[Record], None],
        overdue: Callable[[], bool],
    ) -> None:
        """`records` are those that an earlier process left in the journal. `pending` is kept up to date in place."""
        self._gateway, self._space, self._counts, self.pending = gateway, gateway.space, gateway.counts, pending
        self._journal = journal
        self._task: Task = "both" if self._space.has_nonlcon else "fitness"
        memory = gateway.dispatcher.memory
        self._cache = memory if isinstance(memory, PointCache) else None
        self.stream = JobStream(gateway.dispatcher, self._keep, overdue)
        counted = pending.counted(self._counts.funccount)
        self._paid = {one.key: (place, one) for place, one in enumerate(records) if one.id and not counted(one.id)}
        self._replayed: list[tuple[int, Answer]] = []  # by their place in the journal
        self._keys: set[int] = set()  # of the pending points

    def __len__(self) -> int:
        return len(self.pending.ids)

    @property
    def issued(self) -> int:
        return self._counts.funccount + len(self)

    @property
    def replaying(self) -> bool:
        return bool(self._replayed)

    def _key(self, job: Job) -> int:
        return point_key(job.x.tobytes(), job.task, job.ticket)

    def _job(self, id: int, x: Floats, afresh: bool) -> Job:
        """The ticket tells a repeat from the other evaluations of its point."""
        return Job(id, self._task, x[None], id * afresh, self._gateway.dispatcher.options.seed or 0)

    def _record(self, job: Job, outcome: Outcome) -> Record:
        return Record(self._key(job), 0, job.id, outcome, job.x[0])

    def _keep(self, job: Job, outcome: Outcome) -> None:
        self._journal(self._record(job, outcome))

    def admit(self, asked: Proposals, room: int) -> Known:
        """Up to `room` of them become pending. Returns those that cost nothing; one that is pending is dropped."""
        gateway, space, pending = self._gateway, self._space, self.pending
        x, feasible_only = space.decode(asked.positions), gateway.dispatcher.options.feasible_only
        spared = np.asarray(~space.within(asked.positions).all(axis=1))
        if space.guarded:
            spared |= violation(*gateway.constraints(asked.positions)) > gateway.dispatcher.options.tol_con
        afresh = (asked.tags == REPEAT) | gateway.noisy
        if reused := gateway.ledger.reused.find(x):
            spared[reused[0]] |= ~afresh[reused[0]]
        new: list[int] = []
        remembered: dict[int, Answer] = {}
        for row in np.flatnonzero(~spared).tolist():
            if len(new) == room:
                break
            job = self._job(self.issued + len(new) + 1, x[row], bool(afresh[row]))
            if (key := self._key(job)) in self._keys:
                continue
            if (
                self._cache
                and not afresh[row]
                and key not in self._paid
                and (record := self._cache.lookup(x[row], self._task))
            ):
                if record.id <= self.issued:
                    remembered[row] = job._replace(id=record.id), record.outcome
                    continue
                self._paid[key] = -1, record  # paid for, on a path that the run has since left
            self._keys.add(key)
            new.append(row)
        pending.ids = np.concatenate([pending.ids, self.issued + 1 + np.arange(len(new))])
        pending.points = pending.points.plus(asked.take(np.array(new, int)))
        pending.afresh = np.concatenate([pending.afresh, afresh[new]])
        known: Known = []
        if spared.any():
            known.append((asked.take(spared), gateway(asked.positions[spared], feasible_only)))
        if remembered:
            rows = asked.take(np.array(list(remembered)))
            known.append((rows, gateway.settle(rows.positions, self._batch(list(remembered.values())), counted=True)))
        return known

    def _jobs(self, rows: Indices | Mask) -> list[Job]:
        pending = self.pending
        x = self._space.decode(pending.points.positions[rows])
        return list(map(self._job, pending.ids[rows].tolist(), x, pending.afresh[rows].tolist()))

    def dispatch(self, after: int = 0, most: float = inf) -> None:
        """Sends off the pending points beyond that id, except those that the journal has the answer to."""
        jobs, unanswered = self._jobs(self.pending.ids > after), []
        if len(jobs) > most:
            jobs = sorted(jobs, key=lambda job: self._key(job) not in self._paid)[: max(0, int(most))]
        for job in jobs:
            self._keys.add(key := self._key(job))
            if (paid := self._paid.pop(key, None)) is None:
                unanswered.append(job)
                continue
            place, record = paid
            if record.id != job.id:
                self._keep(job, record.outcome)
            self._replayed.append((place, (job, record.outcome)))
        self._replayed.sort(key=lambda one: one[0])
        self.stream.submit(unanswered)

    def withdraw(self, keep: int = 0, *, dispatched: bool = True) -> None:
        """Gives back the last ids, as far as their evaluations have not started, until `keep` are pending."""
        while len(self) > keep and self.pending.ids[-1] == self.issued:
            [job] = self._jobs(last := np.array([len(self) - 1]))
            if not (self.stream.withdraw(job.id) if dispatched else self._key(job) not in self._paid):
                return
            self._remove(last)

    def _remove(self, rows: Indices) -> None:
        pending, kept = self.pending, np.delete(np.arange(len(self)), rows)
        self._keys -= set(map(self._key, self._jobs(rows)))
        pending.ids, pending.points, pending.afresh = pending.ids[kept], pending.points.take(kept), pending.afresh[kept]

    def take(self, count: int) -> list[Answer]:
        """The next `count` answers, or fewer as in `JobStream.take`. They are to be counted."""
        replayed = [answer for _, answer in self._replayed[:count]]
        answers = replayed + self.stream.take(count - len(replayed))
        del self._replayed[:count]
        return answers

    def count(self, answers: list[Answer]) -> tuple[Proposals, Scores]:
        batch, ledger = self._batch(answers), self._gateway.ledger
        rows = np.searchsorted(self.pending.ids, batch.ids)
        points, ledger.uncounted = self.pending.points.take(rows), self.pending.ids
        self._remove(rows)
        for job, outcome in answers:
            if self._cache:
                self._cache.learn(self._record(job, outcome))
        try:
            return points, self._gateway.settle(points.positions, batch)
        finally:
            ledger.uncounted = ledger.uncounted[:0]

    def _batch(self, answers: list[Answer], *, apart: bool = False) -> Batch:
        batch = self._gateway.new_batch(self._task, np.vstack([job.x for job, _ in answers]), apart=apart)
        batch.repeat = any(job.ticket for job, _ in answers)
        for row, (job, outcome) in enumerate(answers):
            batch.fill(range(row, row + 1), outcome)
            batch.ids[row] = job.id
        return batch

    def arrived(self) -> Block | None:
        """The finished evaluations that are yet to be counted. For another thread."""
        if not (answers := [*(answer for _, answer in self._replayed[:]), *self.stream.arrived.copy()]):
            return None
        return self._gateway.preview(self._batch(answers, apart=True))
