"""The journal: every answer since the last synced checkpoint, appended as it arrives."""

import struct
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from psocli.evaluation.batch import UNSPLIT
from psocli.evaluation.packing import MALFORMED, pack_outcome, row_count, unpack_outcome
from psocli.evaluation.records import Record
from psocli.objective.jobs import Outcome
from psocli.objective.values import Columns, Values
from psocli.store import files, frames
from psocli.store.state import RunState

NAME = "journal.bin"
SYNC_SECONDS = 1.0
ANSWER = 1  # the kind of record

# kind, key, id, row, the evaluation's seconds, the run's seconds. The outcome follows, and then perhaps x.
_HEAD = struct.Struct("<BQQIdd")
# Format 1: key, id, row, rows, inequalities, equalities, the evaluation's seconds, the run's seconds
_OLD_HEAD = struct.Struct("<QQIIIIdd")


def read(folder: Path) -> Iterator[tuple[Record, float, frames.Frame]]:
    """Each record with the run's seconds at its arrival, up to the first that is torn."""
    for frame in frames.scan(folder / NAME):
        try:
            if frame.old or frame.body[0] == ANSWER:
                yield *(_old_record if frame.old else _record)(frame.body), frame
        except MALFORMED:
            return


def _record(body: bytes) -> tuple[Record, float]:
    _, key, id, row, seconds, moment = _HEAD.unpack_from(body)
    outcome, end = unpack_outcome(body, _HEAD.size, seconds)
    return Record(key, row, id, outcome, np.frombuffer(body, "<f8", -1, end) if end < len(body) else None), moment


def _without_residuals(record: Record) -> Record:
    """As a copy, since its arrays are views of one large buffer."""
    outcome = unpack_outcome(pack_outcome(record.outcome.without_residuals()), 0, record.outcome.seconds)[0]
    return record._replace(outcome=outcome, x=None if record.x is None else record.x.copy())


def _old_record(body: bytes) -> tuple[Record, float]:
    key, id, row, count, inequalities, equalities, seconds, moment = _OLD_HEAD.unpack_from(body)
    if not count:
        raise ValueError("it has no rows")
    numbers = np.frombuffer(body, "<f8", count * (1 + inequalities + equalities), _OLD_HEAD.size)
    middle = count * (1 + inequalities)
    c, ceq = numbers[count:middle].reshape(count, inequalities), numbers[middle:].reshape(count, equalities)
    values = Values(numbers[:count], c, ceq, c[:, :0], None, Columns(UNSPLIT))
    error = body[_OLD_HEAD.size + numbers.nbytes :].decode(errors="replace")
    return Record(key, row, id, Outcome(values, seconds, error)), moment


def ids_after(folder: Path, funccount: int, start: int = 0) -> set[int]:
    """The evaluations from offset `start` on that a checkpoint at `funccount` does not know of."""
    ids: set[int] = set()
    for body, _, _, old in frames.scan(folder / NAME, start):
        try:
            if old:
                _, id, _, count, *_ = _OLD_HEAD.unpack_from(body)
            else:
                id, count = _HEAD.unpack_from(body)[2] * (body[0] == ANSWER), row_count(body, _HEAD.size)
        except struct.error:
            break
        if id and count <= len(body) and id + count > funccount + 1:  # nonlcon's answers have no id
            ids.update(range(max(id, funccount + 1), id + count))
    return ids


def _first_uncounted(state: RunState) -> int:
    pending = state.pending
    return int(pending.ids[0]) if pending and len(pending.ids) else state.counts.funccount + 1


def uncounted(folder: Path, state: RunState) -> int:
    """How many evaluations the checkpoint `state` does not know of."""
    counted = state.counted()
    return sum(not counted(id) for id in ids_after(folder, _first_uncounted(state) - 1))


class Journal:
    def __init__(self, folder: Path, state: RunState, clock: Callable[[], float]) -> None:
        """`state` is the checkpoint that the run goes on from."""
        settled = min(one.funccount for one in (state.counts, state.budget, state.hybrid_budget) if one)
        settled = min(settled, _first_uncounted(state) - 1)  # no step up to that id is replayed
        self._clock = clock
        self._pace = files.Pace(SYNC_SECONDS)
        self._records: list[Record] = []
        self.seconds, mark = 0.0, (0, 0)  # of running time, at the last record
        for record, moment, frame in read(folder):
            if record.outcome.values.residuals.size and record.id + len(record.outcome.values.f) <= settled + 1:
                record = _without_residuals(record)
            self._records.append(record)
            self.seconds, mark = moment, (frame.end, frame.checksum)
        self.file = frames.Appender(folder / NAME, *mark)
        self.paid = state.counts.funccount + uncounted(folder, state)  # evaluations finished, over the whole run
        self.inherited = self.paid  # the journal is needed until funccount has come this far
        self.after_first: Callable[[], None] | None = None  # called when this process has its first evaluation
        self.sync, self.close = self.file.sync, self.file.close

    def ids(self) -> set[int]:
        return {record.id for record in self._records}

    def take_records(self) -> list[Record]:
        """Those that an earlier process left."""
        records, self._records = self._records, []
        return records

    def append(self, record: Record) -> None:
        key, row, id, outcome, x = record
        body = _HEAD.pack(ANSWER, key, id, row, outcome.seconds, self._clock()) + pack_outcome(outcome)
        self.file.add(body if x is None else body + x.tobytes())
        if id:
            self.paid += len(outcome.values.f)
            if action := self.after_first:
                self.after_first = None
                action()
        if self._pace.due():
            self.sync()

    def restore(self, record: Record) -> None:
        """Puts back the answer of a counted evaluation, which the file had lost."""
        paid = self.paid
        self.append(record)
        self._records.append(record)
        self.paid = paid

    def clear(self, funccount: int) -> None:
        self.file.clear()
        self._records, self.seconds = [], 0.0
        self.paid = self.inherited = funccount
