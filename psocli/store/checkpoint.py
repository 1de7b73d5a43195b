"""The checkpoint files.

Two slots are overwritten in turn, so that a kill at any moment leaves one whole. A third copy is synced to
the disk every few seconds, against a power cut. A new file for each generation would cost far more. A fourth
holds the start of a step of several generations, for when the journal can no longer replay that step.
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
from psocli.evaluation.packing import MALFORMED
from psocli.store import files, upgrade
from psocli.store.codec import Encoder, decode
from psocli.store.state import RunState

VERSION = 2
SLOTS = ("checkpoint-a.bin", "checkpoint-b.bin")
SYNCED = "checkpoint-synced.bin"
STEP = "step-start.bin"
PADDING = 256  # of the JSON, so that a file seldom changes its length
READINGS = 3  # a file may be torn only because a live run is writing it

_MAGIC = b"PSOCKPT\n"
_FRONT = struct.Struct("<8sIQ")  # magic, version, and the checksum of the version and all that follows
_SIZES = struct.Struct("<QQQ")  # sequence number, bytes of JSON, bytes of arrays


class Loaded(NamedTuple):
    state: RunState
    sequence: int
    damaged: list[str]  # the names of files that could not be read
    older: list[RunState]  # newest first
    dropped: bool  # the method's own state was of another layout


class Checkpoints:
    def __init__(self, folder: Path, sequence: int) -> None:
        self._folder = folder
        self._sequence = sequence
        self._encoder = Encoder()
        self._slots = [files.open_for_writing(folder / name) for name in (*SLOTS, STEP)]
        self._last_between: tuple[list[Any], int] | None = None  # the last checkpoint, if it lay between steps
        self._lengths = [os.fstat(slot).st_size for slot in self._slots]

    def write(self, state: RunState, *, synced: bool) -> None:
        self._sequence += 1
        document, arrays, length = self._encoder.encode(state)
        document += b" " * (-len(document) % PADDING)
        head = _SIZES.pack(self._sequence, len(document), length) + document
        checksum = xxh3_64(head, VERSION)
        for array in arrays:
            checksum.update(array)
        buffers = [_FRONT.pack(_MAGIC, VERSION, checksum.intdigest()), head, *arrays]
        length += _FRONT.size + len(head)
        between = state.between_steps
        if self._last_between and not between:
            self._overwrite(len(SLOTS), *self._last_between)
        self._last_between = (buffers, length) if between else None
        if synced:
            if not between:
                files.sync(self._slots[len(SLOTS)])
            files.replace(self._folder / SYNCED, *buffers)
        self._overwrite(self._sequence % len(SLOTS), buffers, length)

    def _overwrite(self, slot: int, buffers: list[Any], length: int) -> None:
        files.write_at(self._slots[slot], buffers, length, 0)
        if length < self._lengths[slot]:
            os.ftruncate(self._slots[slot], length)
        self._lengths[slot] = length

    def close(self) -> None:
        for slot in self._slots:
            os.close(slot)


def exist(folder: Path) -> bool:
    return any((folder / name).is_file() and (folder / name).stat().st_size for name in (*SLOTS, SYNCED))


def load(folder: Path) -> Loaded:
    """The newest whole checkpoint."""
    found, damaged, absent = {}, [], []
    for name in (*SLOTS, SYNCED):
        for _ in range(READINGS):
            try:
                data = (folder / name).read_bytes()
                if data:
                    found[name] = _read(data, folder)
                else:
                    absent.append(name)
            except FileNotFoundError:
                absent.append(name)
            except (OSError, *MALFORMED):
                continue
            break
        else:
            damaged.append(name)
    if not found:
        raise PsoError(
            f"{folder} has no readable checkpoint. Restore the checkpoint files from a copy, or start a new "
            "run with its evaluations.csv under `reuse`."
        )
    newest, *older = sorted(found.values(), key=lambda one: -one.sequence)
    with suppress(OSError, *MALFORMED):
        step, synced = _read((folder / STEP).read_bytes(), folder), found.get(SYNCED, newest)
        replaced = synced.sequence > step.sequence and synced.state.between_steps  # and its journal may be gone
        if step.sequence < newest.sequence and not replaced:
            older = sorted([*older, step], key=lambda one: -one.sequence)
    return newest._replace(
        damaged=damaged + (absent if newest.sequence > 1 else []), older=[one.state for one in older]
    )


def _read(data: bytes, folder: Path) -> Loaded:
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
    dropped = True
    with suppress(ValueError, TypeError, KeyError):  # every method can go on without it
        if method["layout"] == LAYOUT:
            state.search.method, dropped = decode(MethodState, method, arrays), False
        elif method["layout"] < LAYOUT:  # the papers' methods never change
            state.search.method = decode(MethodState, {"tabu": method["tabu"]}, arrays)
    return Loaded(state, sequence, [], [], dropped)


def refuse_newer(version: int, folder: Path) -> None:
    if version > VERSION:
        raise PsoError(
            f"{folder} was written by a newer pso, in format version {version}; this one reads up to "
            f"version {VERSION}. Upgrade psocli."
        )
