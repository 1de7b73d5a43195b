"""Writing that is whole or says that it is not."""

import errno
import fcntl
import os
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from psocli.errors import DISK_FULL_ADVICE, NO_SPACE, PsoError

DISK_FULL = (*NO_SPACE, errno.EFBIG)

_synced_from = 0.0


def open_for_writing(path: Path) -> int:
    return os.open(path, os.O_RDWR | os.O_CREAT, 0o666)


def sync(descriptor: int) -> None:
    if time.monotonic() < _synced_from:
        return
    try:
        _flush(descriptor)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP):  # some file systems cannot sync, or not a folder
            raise


def _flush(descriptor: int) -> None:
    """On macOS, fsync leaves the data in the drive's cache."""
    if full := getattr(fcntl, "F_FULLFSYNC", None):
        with suppress(OSError):  # not every file system has it
            fcntl.fcntl(descriptor, full)
            return
    os.fsync(descriptor)


@contextmanager
def unsynced(seconds: float) -> Iterator[None]:
    """For work that is cheaper to repeat after a power cut than to sync. A kill still loses nothing."""
    global _synced_from
    _synced_from = time.monotonic() + seconds
    try:
        yield
    finally:
        _synced_from = 0.0


def write_at(descriptor: int, buffers: Sequence[Any], length: int, offset: int) -> None:
    done = os.pwritev(descriptor, buffers, offset)
    if done < length:  # the rest either goes through, or raises the reason
        rest = memoryview(b"".join(bytes(buffer) for buffer in buffers))[done:]
        while rest:
            written = os.pwrite(descriptor, rest, offset + length - len(rest))
            rest = rest[written:]


def replace(path: Path, *buffers: Any) -> None:
    """Puts new content in place of the old at one stroke, and sees it onto the disk."""
    replace_with(path, buffers)


def replace_with(path: Path, buffers: Iterable[Any]) -> None:
    temporary = path.with_name(f".{path.name}.part")  # if a kill leaves it, the next write takes it over
    try:
        with temporary.open("wb") as file:
            file.writelines(buffers)
            file.flush()
            sync(file.fileno())
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)
    folder = os.open(path.parent, os.O_RDONLY)
    try:
        sync(folder)
    finally:
        os.close(folder)


@contextmanager
def explaining(folder: Path) -> Iterator[None]:
    """Turns the system's refusal to write into a message."""
    try:
        yield
    except OSError as error:
        full = error.errno in DISK_FULL
        advice = DISK_FULL_ADVICE if full else "Check the path and rights."
        raise PsoError(f"Cannot write in {folder}: {error.strerror or error}. {advice}") from error


class Pace:
    """Says when `interval` seconds have passed since it last said so."""

    def __init__(self, interval: float) -> None:
        self._interval = interval
        self._next = time.monotonic() + interval

    def due(self) -> bool:
        if (now := time.monotonic()) < self._next:
            return False
        self._next = now + self._interval
        return True
