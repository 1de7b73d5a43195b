"""The answers for every point of a space with discrete variables, so that none is paid for twice."""

import struct
from collections.abc import Callable, Iterable

from xxhash import xxh3_64_intdigest

from psocli.arrays import Floats, Indices
from psocli.evaluation.batch import Batch, Part
from psocli.evaluation.packing import pack_outcome, unpack_outcome
from psocli.evaluation.records import HASH_SEEDS, Record
from psocli.objective.jobs import Outcome, Task
from psocli.objective.values import NONE, joined

_HEAD = struct.Struct("=Qd")  # id, seconds
UNCOUNTED = 2**62  # the id of an answer whose own was since given to another point


class PointCache:
    """A `Memory` that finds a record by its point alone, and serves all run long."""

    needs_consecutive_rows = False

    def __init__(self, records: Iterable[Record] = (), journal: Callable[[Record], None] | None = None) -> None:
        self._journal = journal
        self._points: dict[int, bytes] = {}  # packed, which takes a third of the space
        self._owners: dict[int, int] = {}  # the key of the point that each id was last given to
        self._keys: list[int] = []  # of the batch in hand
        # Residuals are too large to remember. Those of the journal go to the first who asks, as they did before.
        self._owed: dict[int, Outcome] = {}
        for record in records:
            self.learn(record)
            if record.outcome.values.residuals.size:
                self._owed[record.key] = record.outcome

    def begin(self, step: int) -> None:
        pass

    def recall(self, batch: Batch) -> bool:
        points = [row.tobytes() for row in batch.x]
        self._keys = [
            point_key(point, batch.task, batch.repeat and batch.repeat + row) for row, point in enumerate(points)
        ]
        first: dict[int, int] = {}
        for row, key in enumerate(self._keys):
            if first.setdefault(key, row) != row:
                batch.duplicates[row] = first[key]
            elif record := self._find(key) or self._regrouped(
                points[row], batch.task, batch.repeat and batch.repeat + row
            ):
                batch.fill(range(row, row + 1), self._owed.pop(key, record.outcome))
                owned = not record.id or self._owners[record.id] == record.key
                batch.ids[row] = record.id if owned else UNCOUNTED
        return True

    def lookup(self, x: Floats, task: Task) -> Record | None:
        """One point's answer, apart from any batch."""
        point = x.tobytes()
        record = self._find(point_key(point, task)) or self._regrouped(point, task, 0)
        return record._replace(id=UNCOUNTED) if record and self._owners.get(record.id) != record.key else record

    def _regrouped(self, point: bytes, task: Task, repeat: int) -> Record | None:
        """A point may have been paid for together with nonlcon and now be wanted without, or the reverse."""
        if task == "constraints":
            return None
        record = self._find(point_key(point, "both" if task == "fitness" else "fitness", repeat))
        if record is None or record.outcome.error:
            return record
        if (screening := self._find(point_key(point, "constraints"))) is None:
            return None
        own, other = record.outcome.values, screening.outcome.values
        values = own.split(other.widths)[1] if task == "fitness" else joined(other, own.split(NONE)[1])
        return record._replace(outcome=record.outcome._replace(values=values))

    def keep(self, batch: Batch, rows: Part, outcome: Outcome) -> None:
        for index, row in enumerate(rows):
            single = outcome
            if len(rows) > 1:
                single = outcome._replace(values=outcome.values.row(index), seconds=outcome.seconds / len(rows))
            x = None if batch.task == "constraints" else batch.x[row]
            self.learn(record := Record(self._keys[row], 0, int(batch.ids[row]), single, x))
            if self._journal:
                self._journal(record)

    def renumber(self, batch: Batch, rows: Indices) -> list[int]:
        """Ids differ from the journal's when a resumed run takes another path, as with another budget."""
        changed = []
        for row in rows.tolist():
            if self._owners.get(id := int(batch.ids[row])) != self._keys[row]:
                self.keep(batch, [row], batch.arrivals[row][1])
                changed.append(id)
        return changed

    def _find(self, key: int) -> Record | None:
        if (data := self._points.get(key)) is None:
            return None
        id, seconds = _HEAD.unpack_from(data)
        return Record(key, 0, id, unpack_outcome(data, _HEAD.size, seconds)[0])

    def learn(self, record: Record) -> None:
        self._points[record.key] = _HEAD.pack(record.id, record.outcome.seconds) + pack_outcome(
            record.outcome.without_residuals()
        )
        if record.id:
            self._owners[record.id] = record.key


def point_key(point: bytes, task: Task, repeat: int = 0) -> int:
    return xxh3_64_intdigest(point, HASH_SEEDS[task] + 4 * repeat)
