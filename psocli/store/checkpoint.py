"""The checkpoint files.

Two slots are overwritten in turn, so that a kill at any moment leaves one whole. A third copy is synced to
the disk every few seconds, against a power cut. A new file for each generation would cost far more.
"""

import json
import os
import struct
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from xxhash import xxh3_64, xxh3_64_intdigest

from psocli.engine.core.state import LAYOUT, MethodState
from psocli.errors import PsoError
from psocli.store import files, upgrade
from psocli.store.codec import Encoder, decode
from psocli.store.state import RunState

VERSION = 2
SLOTS = ("checkpoint-a.bin", "checkpoint-b.bin")
SYNCED = "checkpoint-synced.bin"
PADDING = 256  # of the JSON, so that a file seldom changes its length
READINGS = 3  # a file may be torn only because a live run is writing it

_MAGIC = b"PSOCKPT\n"
_FRONT = struct.Struct("<8sIQ")  # magic, version, and the checksum of the version and all that follows
_SIZES = struct.Struct("<QQQ")  # sequence number, bytes of JSON, bytes of arrays


class Loaded(NamedTuple):
    state: RunState
    sequence: int
    damaged: list[str]  # the names of files that could not be read


class Checkpoints:
    def __init__(self, folder: Path, sequence: int) -> None:
        self._folder = folder
        self._sequence = sequence
        self._encoder = Encoder()
        self._slots = [files.open_for_writing(folder / name) for name in SLOTS]
        self._lengths = [os.fstat(slot).st_size for slot in self._slots]

    def write(self, state: RunState, *, synced: bool) -> None:
        self._sequence += 1
        document, arrays, length = self._encoder.encode(state)
        document += b" " * (-len(document) % PADDING)
        head = _SIZES.pack(self._sequence, len(document), length) + document
        checksum = xxh3_64(head, VERSION)
        for array in arrays:
            checksum.update(array)  # type: ignore[arg-type]
        buffers = [_FRONT.pack(_MAGIC, VERSION, checksum.intdigest()), head, *arrays]
        length += _FRONT.size + len(head)
        if synced:
            files.replace(self._folder / SYNCED, *buffers)
        turn = self._sequence % 2
        files.write_at(self._slots[turn], buffers, length, 0)
        if length < self._lengths[turn]:
            os.ftruncate(self._slots[turn], length)
        self._lengths[turn] = length

    def close(self) -> None:
        for slot in self._slots:
            os.close(slot)


def exist(folder: Path) -> bool:
    return any((folder / name).is_file() and (folder / name).stat().st_size for name in (*SLOTS, SYNCED))


def load(folder: Path) -> Loaded:
    """The newest whole checkpoint."""
    found, damaged, absent = [], [], []
    for name in (*SLOTS, SYNCED):
        for _ in range(READINGS):
            try:
                data = (folder / name).read_bytes()
                if data:
                    found.append(_read(data, folder))
                else:
                    absent.append(name)
            except FileNotFoundError:
                absent.append(name)
            except (OSError, ValueError, TypeError, LookupError, OverflowError, RecursionError, struct.error):
                continue
            break
        else:
            damaged.append(name)
    if not found:
        raise PsoError(
            f"{folder} has no readable checkpoint. Restore the checkpoint files from a copy, or start a new "
            "run with the best points of evaluations.csv as initial_population."
        )
    sequence, state = max(found, key=lambda item: item[0])
    return Loaded(state, sequence, damaged + (absent if sequence > 1 else []))


def _read(data: bytes, folder: Path) -> tuple[int, RunState]:
    magic, version, checksum = _FRONT.unpack_from(data)
    sequence, document_length, arrays_length = _SIZES.unpack_from(data, _FRONT.size)
    start = _FRONT.size + _SIZES.size
    middle, end = start + document_length, start + document_length + arrays_length
    if magic != _MAGIC or xxh3_64_intdigest(memoryview(data)[_FRONT.size : end], version) != checksum:
        raise ValueError("wrong checksum")
    refuse_newer(version, folder)
    document, arrays = json.loads(data[start:middle]), data[middle:end]
    upgrade.checkpoint(document, version)
    method: Any = dict.pop(document["search"], "method", {})
    state = decode(RunState, document, arrays)
    state.check()
    with suppress(ValueError, TypeError, KeyError):  # every method can go on without it
        if method["layout"] == LAYOUT:
            state.search.method = decode(MethodState, method, arrays)
    return sequence, state


def refuse_newer(version: int, folder: Path) -> None:
    if version > VERSION:
        raise PsoError(
            f"{folder} was written by a newer pso, in format version {version}; this one reads up to "
            f"version {VERSION}. Upgrade psocli."
        )
