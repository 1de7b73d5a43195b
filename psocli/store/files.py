"""Writing that is whole or says that it is not."""

import errno
import os
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from psocli.errors import PsoError


def open_for_writing(path: Path, flags: int = 0) -> int:
    return os.open(path, os.O_WRONLY | os.O_CREAT | flags, 0o666)


def write_at(descriptor: int, buffers: Sequence[Any], length: int, offset: int) -> None:
    done = os.pwritev(descriptor, buffers, offset)
    if done < length:  # the rest either goes through, or raises the reason
        rest = memoryview(b"".join(bytes(buffer) for buffer in buffers))[done:]
        while rest:
            written = os.pwrite(descriptor, rest, offset + length - len(rest))
            rest = rest[written:]


def replace(path: Path, *buffers: Any) -> None:
    """Puts new content in place of the old at one stroke, and sees it onto the disk."""
    temporary = path.with_name(f".{path.name}.{os.getpid()}.part")
    try:
        with temporary.open("wb") as file:
            file.writelines(buffers)
            file.flush()
            os.fsync(file.fileno())
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)
    folder = os.open(path.parent, os.O_RDONLY)
    try:
        os.fsync(folder)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP):  # some file systems cannot sync a folder
            raise
    finally:
        os.close(folder)


@contextmanager
def explaining(folder: Path) -> Iterator[None]:
    """Turns the system's refusal to write into a message."""
    try:
        yield
    except OSError as error:
        full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        advice = "The disk is full: free some space, or move the folder." if full else "Check the path and rights."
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
