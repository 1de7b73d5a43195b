"""The journal: every answer since the last synced checkpoint, appended as it arrives."""

import os
import struct
from collections.abc import Callable
from pathlib import Path

import numpy as np
from xxhash import xxh3_64_intdigest

from psocli.evaluation.jobs import Outcome
from psocli.evaluation.memory import Record
from psocli.store import files

NAME = "journal.bin"
SYNC_SECONDS = 1.0

_FRAME = struct.Struct("<IQ")  # the length and the checksum of what follows
# key, id, row, rows, inequalities, equalities, the evaluation's seconds, the run's seconds
_HEAD = struct.Struct("<QQIIIIdd")


class Journal:
    def __init__(self, folder: Path, clock: Callable[[], float]) -> None:
        """Reads what is there, up to the first torn record."""
        self._clock = clock
        self._pace = files.Pace(SYNC_SECONDS)
        self._file = files.open_for_writing(folder / NAME)
        self.records: list[Record] = []
        self.seconds = 0.0  # of running time, at the last record
        self.highest_id = 0  # of the records that were read
        self._length = self._read(memoryview((folder / NAME).read_bytes()))
        os.ftruncate(self._file, self._length)

    def _read(self, data: memoryview) -> int:
        offset = 0
        while offset + _FRAME.size + _HEAD.size <= len(data):
            length, checksum = _FRAME.unpack_from(data, offset)
            body = data[offset + _FRAME.size :][:length]
            if length < _HEAD.size or xxh3_64_intdigest(body) != checksum:
                break
            key, id, row, count, inequalities, equalities, seconds, self.seconds = _HEAD.unpack_from(body)
            values = np.frombuffer(body, "<f8", count * (1 + inequalities + equalities), _HEAD.size)
            f, c, ceq = np.split(values, [count, count * (1 + inequalities)])
            error = str(body[_HEAD.size + values.nbytes :], "utf-8", "replace")
            outcome = Outcome(f, c.reshape(count, inequalities), ceq.reshape(count, equalities), seconds, error)
            self.records.append(Record(key, row, id, outcome))
            self.highest_id = max(self.highest_id, id + count - 1 if id else 0)
            offset += _FRAME.size + length
        return offset

    def append(self, record: Record) -> None:
        f, c, ceq, seconds, error, _ = record.outcome
        head = _HEAD.pack(record.key, record.id, record.row, *c.shape, ceq.shape[1], seconds, self._clock())
        reason = error.partition("\n")[0].encode(errors="replace")
        body = b"".join((head, f.tobytes(), c.tobytes(), ceq.tobytes(), reason))
        length = _FRAME.size + len(body)
        files.write_at(self._file, (_FRAME.pack(len(body), xxh3_64_intdigest(body)), body), length, self._length)
        self._length += length
        if self._pace.due():
            self.sync()

    def sync(self) -> None:
        files.sync(self._file)

    def clear(self) -> None:
        os.ftruncate(self._file, 0)
        self._length = 0
        self.records = []

    def close(self) -> None:
        os.close(self._file)
