"""Progress on standard error: nothing, plain lines, or the live table."""

import math
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from psocli.config.load import Config
from psocli.config.options import Options
from psocli.store.logs import Row
from psocli.store.state import RunState
from psocli.views.wording import duration, figure, printable

LINE_SECONDS = 1.0


def share_done(row: Row, options: Options) -> float | None:
    """Of the budget that will end first; None if there is no budget."""
    if not options.has_budget:
        return None
    spent = (row.generation / max(options.generations, 1), row.funccount / options.max_evaluations)
    return min(1.0, max(*spent, row.seconds / options.time_limit))


class Estimate:
    """The time left, from the pace since this process's first generation."""

    def __init__(self, options: Options) -> None:
        self._options = options
        self._first: Row | None = None

    def time_left(self, row: Row) -> str:
        first = self._first = self._first or row
        done, before = share_done(row, self._options), share_done(first, self._options)
        if done is None or before is None or not before < done < 1:
            return ""
        return f"{duration((row.seconds - first.seconds) * (1 - done) / (done - before))} left"


def headline(config: Config, state: RunState, folder: Path | None) -> str:
    verb = f"Resuming at generation {state.generation}:" if state.generation >= 0 else "Running"
    place = f", in {folder}" if folder else ""
    return f"{verb} {config.options.algorithm} with seed {config.options.seed}{place}"


class Progress:
    """Shows notices only."""

    _paid: Callable[[], int] | None = None

    def follow(self, paid: Callable[[], int]) -> None:
        """`paid` counts the finished evaluations, those of the generation under way included."""
        self._paid = paid

    @contextmanager
    def showing(self, config: Config, state: RunState, folder: Path | None) -> Iterator[None]:
        yield

    def generation(self, row: Row) -> None:
        pass

    def notice(self, text: str) -> None:
        with suppress(OSError, ValueError):  # a closed pipe or terminal is no reason to lose the run
            sys.stderr.write(f"{printable(text)}\n")
            sys.stderr.flush()

    def warn(self, text: str) -> None:
        self.notice(f"Warning: {text}")


class PlainLog(Progress):
    """The first generation, the last, and in between the newest one each second."""

    def __init__(self) -> None:
        self._latest: Row | None = None
        self._shown: Row | None = None

    @contextmanager
    def showing(self, config: Config, state: RunState, folder: Path | None) -> Iterator[None]:
        self._estimate = Estimate(config.options)
        self.notice(headline(config, state, folder))
        ended = threading.Event()

        def keep_writing() -> None:
            while not ended.wait(LINE_SECONDS):
                self._write()

        writer = threading.Thread(target=keep_writing, daemon=True)
        writer.start()
        try:
            yield
        finally:
            ended.set()
            writer.join()
            self._write()

    def generation(self, row: Row) -> None:
        first, self._latest = self._latest is None, row
        if first:
            self._write()

    def _write(self) -> None:
        row = self._latest
        if row is None or row is self._shown:
            return
        self._shown = row
        violation = f"  violation {figure(row.maxconstraint, 3)}" if 0 < row.maxconstraint < math.inf else ""
        self.notice(
            f"generation {row.generation}  {row.phase}  evaluations {row.funccount}  best {figure(row.best, 9)}  "
            f"mean {figure(row.mean)}{violation}  {self._estimate.time_left(row)}".rstrip()
        )
