"""One writer to a folder. The system drops the lock when its process dies, however that happens."""

import errno
import fcntl
import os
import time
from pathlib import Path

from psocli.errors import PsoError
from psocli.store import files

NAME = ".lock"
PATIENCE = 0.5  # seconds: `pso status` holds the lock for an instant
# What a file system without locks answers. 524 is the kernel's own ENOTSUPP, which Cray DVS lets through.
NO_LOCKS = (errno.ENOSYS, errno.ENOLCK, errno.ENOTSUP, errno.EOPNOTSUPP, errno.EINVAL, 524)

_held: set[int] = set()


def _drop_in_child() -> None:
    """A process that the fitness forks must not keep the lock of a dead run."""
    while _held:
        os.close(_held.pop())


os.register_at_fork(after_in_child=_drop_in_child)


def _take(descriptor: int, mode: int) -> bool:
    try:
        fcntl.flock(descriptor, mode | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    except OSError as error:
        if error.errno not in NO_LOCKS:
            raise
    return True


class Lock:
    def __init__(self, folder: Path) -> None:
        self._file = files.open_for_writing(folder / NAME)
        deadline = time.monotonic() + PATIENCE
        while not _take(self._file, fcntl.LOCK_EX):
            if time.monotonic() > deadline:
                os.close(self._file)
                raise PsoError(f"{folder} is in use by another pso process. Wait for it, or stop it first.")
            time.sleep(0.02)
        _held.add(self._file)

    def close(self) -> None:
        if self._file in _held:
            _held.remove(self._file)
            os.close(self._file)


def is_held(folder: Path) -> bool:
    try:
        with (folder / NAME).open("rb") as file:
            return not _take(file.fileno(), fcntl.LOCK_SH)
    except OSError:
        return False
