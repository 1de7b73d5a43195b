"""The run's clock."""

import time


class Clock:
    """Running time, summed over resumes."""

    def __init__(self) -> None:
        self.set(0.0)

    def set(self, seconds: float) -> None:
        self._zero = time.monotonic() - seconds

    def __call__(self) -> float:
        return time.monotonic() - self._zero
