"""A file of checksummed records that only grows. The journal and the archive are such files."""

import os
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from xxhash import xxh3_64_intdigest

from psocli.store import files

SEED = 2  # of the checksums; format 1 had none
WAITING_BYTES = 1 << 14
_FRAME = struct.Struct("<IQ")  # the length and the checksum of what follows


class Frame(NamedTuple):
    body: bytes
    end: int  # the offset after it
    checksum: int
    old: bool  # it is of format 1


def scan(path: Path, start: int = 0, end: float = float("inf")) -> Iterator[Frame]:
    """The records between two offsets, up to the first that is torn."""
    try:
        file = path.open("rb", buffering=1 << 18)
    except FileNotFoundError:
        return
    with file:
        offset, end = start, min(end, os.fstat(file.fileno()).st_size)
        file.seek(min(start, int(end)))
        while offset + _FRAME.size < end and len(head := file.read(_FRAME.size)) == _FRAME.size:
            length, checksum = _FRAME.unpack(head)
            if not length or (offset := offset + _FRAME.size + length) > end:
                return
            body = file.read(length)
            old = xxh3_64_intdigest(body, SEED) != checksum
            if old and xxh3_64_intdigest(body) != checksum:
                return
            yield Frame(body, offset, checksum, old)


def reached(path: Path, marks: set[tuple[int, int]]) -> set[tuple[int, int]]:
    """Those of `marks`, each a length and the checksum of the record that ends there, up to which the file is whole."""
    ends = ((frame.end, frame.checksum) for frame in scan(path, 0, max(length for length, _ in marks)))
    return {mark for mark in marks if not mark[0]} | {mark for mark in ends if mark in marks}


class Appender:
    def __init__(self, path: Path, length: int, checksum: int) -> None:
        """Cuts the file to `length`. `checksum` is that of the record which ends there."""
        self._file = files.open_for_writing(path)
        self.length, self.checksum = length, checksum
        self._buffer = b""
        try:
            os.ftruncate(self._file, length)
        except OSError:
            self.close()
            raise

    def add(self, body: bytes, *, wait: bool = False) -> None:
        """A small record may `wait` for the next one, or for `flush`."""
        self.checksum = xxh3_64_intdigest(body, SEED)
        data = self._buffer + _FRAME.pack(len(body), self.checksum) + body
        if wait and len(data) < WAITING_BYTES:
            self._buffer = data
        else:
            files.write_at(self._file, (data,), len(data), self.length)
            self._buffer, self.length = b"", self.length + len(data)

    def flush(self) -> None:
        if data := self._buffer:
            files.write_at(self._file, (data,), len(data), self.length)
            self._buffer, self.length = b"", self.length + len(data)

    def sync(self) -> None:
        self.flush()
        files.sync(self._file)

    def clear(self) -> None:
        os.ftruncate(self._file, 0)
        self.length = self.checksum = 0

    def close(self) -> None:
        os.close(self._file)
