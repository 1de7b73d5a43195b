"""The journal: every answer since the last synced checkpoint, appended as it arrives."""

import os
import struct
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import NamedTuple

import numpy as np
from xxhash import xxh3_64_intdigest

from psocli.evaluation.records import Record
from psocli.objective.jobs import Outcome
from psocli.objective.values import Values
from psocli.store import files

NAME = "journal.bin"
SYNC_SECONDS = 1.0

_FRAME = struct.Struct("<IQ")  # the length and the checksum of what follows
# key, id, row, rows, inequalities, equalities, the evaluation's seconds, the run's seconds
_HEAD = struct.Struct("<QQIIIIdd")


class Contents(NamedTuple):
    records: list[Record]
    seconds: float  # of running time, at the last record
    length: int  # in bytes


def read(folder: Path) -> Contents:
    """What is there, up to the first torn record."""
    try:
        data = memoryview((folder / NAME).read_bytes())
    except FileNotFoundError:
        data = memoryview(b"")
    records, clock, offset = [], 0.0, 0
    while offset + _FRAME.size + _HEAD.size <= len(data):
        length, checksum = _FRAME.unpack_from(data, offset)
        body = data[offset + _FRAME.size :][:length]
        if len(body) < _HEAD.size or xxh3_64_intdigest(body) != checksum:
            break
        key, id, row, count, inequalities, equalities, seconds, moment = _HEAD.unpack_from(body)
        numbers, middle = count * (1 + inequalities + equalities), count * (1 + inequalities)
        if not 0 < 8 * numbers <= len(body) - _HEAD.size:
            break
        values = np.frombuffer(body, "<f8", numbers, _HEAD.size)
        c, ceq = values[count:middle].reshape(count, inequalities), values[middle:].reshape(count, equalities)
        error = str(body[_HEAD.size + values.nbytes :], "utf-8", "replace")
        records.append(
            Record(key, row, id, Outcome(Values.only(values[:count])._replace(c=c, ceq=ceq), seconds, error))
        )
        clock, offset = moment, offset + _FRAME.size + length
    return Contents(records, clock, offset)


def uncounted(records: Iterable[Record], funccount: int) -> int:
    """How many of the evaluations in `records` a checkpoint at `funccount` does not know of."""
    ids: set[int] = set()
    for record in records:
        if record.id:  # nonlcon's answers have none
            ids.update(range(max(record.id, funccount + 1), record.id + len(record.outcome.values.f)))
    return len(ids)


class Journal:
    def __init__(self, folder: Path, funccount: int, clock: Callable[[], float]) -> None:
        """`funccount` is that of the checkpoint that the run goes on from."""
        self._clock = clock
        self._pace = files.Pace(SYNC_SECONDS)
        self._records, self.seconds, self._length = read(folder)
        self.paid = funccount + uncounted(self._records, funccount)  # evaluations finished, over the whole run
        self.inherited = self.paid  # the journal is needed until funccount has come this far
        self._file = files.open_for_writing(folder / NAME)
        os.ftruncate(self._file, self._length)

    def take_records(self) -> list[Record]:
        """Those that an earlier process left."""
        records, self._records = self._records, []
        return records

    def append(self, record: Record) -> None:
        (f, c, ceq, *_), seconds, error, *_ = record.outcome
        head = _HEAD.pack(record.key, record.id, record.row, *c.shape, ceq.shape[1], seconds, self._clock())
        body = head + f.tobytes() + c.tobytes() + ceq.tobytes()
        if error:
            body += error.partition("\n")[0].encode(errors="replace")
        length = _FRAME.size + len(body)
        files.write_at(self._file, (_FRAME.pack(len(body), xxh3_64_intdigest(body)), body), length, self._length)
        self._length += length
        if record.id:
            self.paid += len(f)
        if self._pace.due():
            self.sync()

    def sync(self) -> None:
        files.sync(self._file)

    def clear(self, funccount: int) -> None:
        os.ftruncate(self._file, 0)
        self._records, self.seconds, self._length = [], 0.0, 0
        self.paid = self.inherited = funccount

    def close(self) -> None:
        os.close(self._file)
