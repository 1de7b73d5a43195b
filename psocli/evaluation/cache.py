"""The answers for every point of a space with discrete variables, so that none is paid for twice."""

import struct
from collections.abc import Callable, Iterable

import numpy as np
from xxhash import xxh3_64_intdigest

from psocli.arrays import Indices
from psocli.evaluation.batch import Batch, Part
from psocli.evaluation.records import HASH_SEEDS, Record
from psocli.objective.jobs import Outcome, Task
from psocli.objective.values import Values

_HEAD = struct.Struct("=QIId")  # id, inequalities, equalities, seconds
UNCOUNTED = 2**62  # the id of an answer whose own was since given to another point


class PointCache:
    """A `Memory` that finds a record by its point alone, and serves all run long."""

    needs_consecutive_rows = False

    def __init__(self, records: Iterable[Record] = (), journal: Callable[[Record], None] | None = None) -> None:
        self._journal = journal
        self._points: dict[int, bytes] = {}  # packed, which takes a third of the space
        self._owners: dict[int, int] = {}  # the key of the point that each id was last given to
        self._keys: list[int] = []  # of the batch in hand
        for record in records:
            self._learn(record)

    def begin(self, step: int) -> None:
        pass

    def recall(self, batch: Batch) -> bool:
        points = [row.tobytes() for row in batch.x]
        self._keys = [_key(point, batch.task) for point in points]
        first: dict[int, int] = {}
        for row, key in enumerate(self._keys):
            if first.setdefault(key, row) != row:
                batch.duplicates[row] = first[key]
            elif record := self._find(key) or self._regrouped(points[row], batch.task):
                batch.fill(range(row, row + 1), record.outcome)
                owned = not record.id or self._owners[record.id] == record.key
                batch.ids[row] = record.id if owned else UNCOUNTED
        return True

    def _regrouped(self, point: bytes, task: Task) -> Record | None:
        """A point may have been paid for together with nonlcon and now be wanted without, or the reverse."""
        if task == "constraints":
            return None
        record = self._find(_key(point, "both" if task == "fitness" else "fitness"))
        if record is None or record.outcome.error:
            return record
        if (screening := self._find(_key(point, "constraints"))) is None:
            return None
        own, other = record.outcome.values, screening.outcome.values
        if task == "both":
            c, ceq = np.hstack([other.c, own.c]), np.hstack([other.ceq, own.ceq])
        else:
            c, ceq = own.c[:, other.c.shape[1] :], own.ceq[:, other.ceq.shape[1] :]
        return record._replace(outcome=record.outcome._replace(values=own._replace(c=c, ceq=ceq)))

    def keep(self, batch: Batch, rows: Part, outcome: Outcome) -> None:
        for index, row in enumerate(rows):
            single = outcome
            if len(rows) > 1:
                single = outcome._replace(values=outcome.values.row(index), seconds=outcome.seconds / len(rows))
            self._learn(record := Record(self._keys[row], 0, int(batch.ids[row]), single))
            if self._journal:
                self._journal(record)

    def renumber(self, batch: Batch, rows: Indices) -> list[int]:
        """Ids differ from the journal's when a resumed run takes another path, as with another budget."""
        changed = []
        for row in rows.tolist():
            if self._owners.get(id := int(batch.ids[row])) != self._keys[row]:
                self.keep(batch, [row], Outcome(batch.values.row(row), batch.seconds[row], batch.errors.get(row, "")))
                changed.append(id)
        return changed

    def _find(self, key: int) -> Record | None:
        if (data := self._points.get(key)) is None:
            return None
        id, inequalities, equalities, seconds = _HEAD.unpack_from(data)
        values = np.frombuffer(data, float, 1 + inequalities + equalities, _HEAD.size)
        c, ceq = values[None, 1 : 1 + inequalities], values[None, 1 + inequalities :]
        return Record(
            key, 0, id, Outcome(Values(values[:1], c, ceq), seconds, data[_HEAD.size + values.nbytes :].decode())
        )

    def _learn(self, record: Record) -> None:
        (f, c, ceq, *_), seconds, error, *_ = record.outcome
        head = _HEAD.pack(record.id, c.size, ceq.size, seconds)
        reason = error.partition("\n")[0].encode(errors="replace")
        self._points[record.key] = b"".join((head, f.tobytes(), c.tobytes(), ceq.tobytes(), reason))
        if record.id:
            self._owners[record.id] = record.key


def _key(point: bytes, task: Task) -> int:
    return xxh3_64_intdigest(point, HASH_SEEDS[task])
