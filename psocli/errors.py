"""The ways a run can end early. Each class carries its exit code."""

import errno
import signal

Key = tuple[str | int, ...]
NO_SPACE = (errno.ENOSPC, errno.EDQUOT)
DISK_FULL_ADVICE = "The disk is full: free some space, or move the folder."


class PsoError(Exception):
    """The run cannot go on: a full disk, a folder in use, no readable checkpoint."""

    exit_code = 1


class ConfigError(PsoError, ValueError):
    """Bad input. `key` is the path of the setting at fault, from which its file and line are found."""

    exit_code = 2

    def __init__(self, message: str, *key: str | int) -> None:
        super().__init__(message)
        self.key: Key = key


class UserCodeError(PsoError):
    """The user's function or program failed, or never gave a number."""

    exit_code = 3


class Interrupted(BaseException):
    """A signal asked us to stop. Not an `Exception`, so that the user's `except` lets it pass."""

    def __init__(self, number: int) -> None:
        super().__init__(f"Stopped by {signal.Signals(number).name}.")
        self.exit_code = 128 + number
