"""The answers that a dead process left in the journal, for the steps that it had not finished."""

from collections import defaultdict
from collections.abc import Callable, Iterable

import numpy as np
from xxhash import xxh3_64_intdigest

from psocli.arrays import Indices
from psocli.evaluation.batch import Batch, Part
from psocli.evaluation.records import HASH_SEEDS, Record
from psocli.objective.jobs import Outcome


class StepReplay:
    """A `Memory` for continuous spaces. It finds a record by its batch's place in the step and a hash of the batch."""

    needs_consecutive_rows = True

    def __init__(self, records: Iterable[Record] = (), journal: Callable[[Record], None] | None = None) -> None:
        self._journal = journal
        self._records: dict[int, list[Record]] = defaultdict(list)
        for record in records:
            self._records[record.key].append(record)
        self._place = 0
        self._key = 0  # of the batch in hand

    def begin(self, step: int) -> None:
        self._place = step << 24

    def recall(self, batch: Batch) -> bool:
        if self._journal is None:
            return False
        self._place += 1
        seed = (self._place * 4 + HASH_SEEDS[batch.task]) % 2**64
        self._key = xxh3_64_intdigest(batch.x.ravel().data, seed)
        records = self._records.get(self._key, ())
        for record in records:
            count = len(record.outcome.values.f)
            if record.row + count > len(batch.x):
                continue
            batch.fill(range(record.row, record.row + count), record.outcome)
            batch.ids[record.row : record.row + count] = record.id + np.arange(count)
        return bool(records)

    def keep(self, batch: Batch, rows: Part, outcome: Outcome) -> None:
        if self._journal:
            row = rows[0]
            x = batch.x[row] if len(rows) == 1 and batch.task != "constraints" else None
            self._journal(Record(self._key, row, batch.ids.item(row), outcome, x))

    def renumber(self, batch: Batch, rows: Indices) -> list[int]:
        """A batch that is found at its place has the ids that it had."""
        return []
