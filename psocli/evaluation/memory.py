"""Answers that need not be paid for again.

In a continuous space a record is found by its batch's place in the step and a hash of the batch, and serves
only to replay that step. Where variables are discrete it is found by its point alone, and serves all run long.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np
from xxhash import xxh3_64_intdigest

from psocli.engine.ranking import Indices
from psocli.evaluation.batch import Batch
from psocli.evaluation.jobs import Outcome

_SEEDS = {"fitness": 1, "constraints": 2, "both": 3}


class Record(NamedTuple):
    key: int
    row: int  # the first of the consecutive rows that `outcome` answers
    id: int  # of that row's evaluation
    outcome: Outcome


class Memory:
    def __init__(
        self, by_point: bool, records: Iterable[Record] = (), journal: Callable[[Record], None] | None = None
    ) -> None:
        self.by_point = by_point
        self._journal = journal
        self._records: dict[int, list[Record]] = defaultdict(list)
        for record in records:
            self._records[record.key].append(record)
        self._place = 0
        self._keys: list[int] = []  # of the batch in hand

    def begin(self, step: int) -> None:
        self._place = step << 24

    def recall(self, batch: Batch) -> bool:
        """Fills in what is known, and says whether anything may have been."""
        if self.by_point:
            self._keys = [xxh3_64_intdigest(row.tobytes(), _SEEDS[batch.task]) for row in batch.x]
            first: dict[int, int] = {}
            for row, key in enumerate(self._keys):
                if first.setdefault(key, row) != row:
                    batch.twins[row] = first[key]
                elif key in self._records:
                    self._fill(batch, self._records[key][0], row)
            return True
        if self._journal is None:
            return False
        self._place += 1
        seed = (self._place * 4 + _SEEDS[batch.task]) % 2**64
        self._keys = [xxh3_64_intdigest(np.ascontiguousarray(batch.x).data, seed)]
        records = self._records.get(self._keys[0], ())
        for record in records:
            self._fill(batch, record, record.row)
        return bool(records)

    def _fill(self, batch: Batch, record: Record, row: int) -> None:
        count = len(record.outcome.f)
        batch.fill(slice(row, row + count), record.outcome)
        batch.ids[row : row + count] = record.id + np.arange(count)

    def keep(self, batch: Batch, rows: Indices, outcome: Outcome) -> None:
        """Unless records go by point, `rows` must be consecutive."""
        if not self.by_point:
            if self._journal:
                self._journal(Record(self._keys[0], int(rows[0]), int(batch.ids[rows[0]]), outcome))
            return
        for index, row in enumerate(rows.tolist()):
            f, c, ceq = (values[index : index + 1] for values in outcome[:3])
            single = Outcome(f, c, ceq, outcome.seconds / len(rows), outcome.error)
            record = Record(self._keys[row], 0, int(batch.ids[row]), single)
            self._records[record.key].append(record)
            if self._journal:
                self._journal(record)
