"""Progress on standard error: nothing, or plain lines. The live table builds on this."""

import math
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from psocli.config.load import Config
from psocli.config.settings.options import Options
from psocli.runner.repeating import repeating
from psocli.store.latest import Latest
from psocli.store.logs import HistoryRow
from psocli.store.state import RunState
from psocli.views.formatting import duration, figure, printable

LINE_SECONDS = 1.0
QUIET_LINES = 1  # after this many turns without a generation, the evaluations within it are shown


def on_terminal() -> bool:
    return sys.stderr.isatty() and os.environ.get("TERM") not in ("dumb", "unknown")


def share_done(row: HistoryRow, options: Options) -> float | None:
    """Of the budget that will end first; None if there is no budget."""
    if not options.has_budget:
        return None
    spent = (row.generation / max(options.generations, 1), row.funccount / options.max_evaluations)
    return min(1.0, max(*spent, row.seconds / options.time_limit))


def time_left(first: HistoryRow, row: HistoryRow, options: Options) -> str:
    """At the pace that the run has kept since `first`."""
    done, before = share_done(row, options), share_done(first, options)
    if done is None or before is None or not before < done < 1:
        return ""
    return f"{duration((row.seconds - first.seconds) * (1 - done) / (done - before))} left"


def headline(config: Config, state: RunState, folder: Path | None) -> str:
    verb = f"Resuming at generation {state.generation}:" if state.generation >= 0 else "Running"
    place = f", in {folder}" if folder else ""
    return f"{verb} {config.options.algorithm} with seed {config.options.seed}{place}"


class Progress:
    """Shows notices only."""

    _paid: Callable[[], int] = staticmethod(lambda: 0)
    _news: Latest | None = None

    def follow(self, paid: Callable[[], int]) -> None:
        """`paid` counts the finished evaluations, those of the generation under way included."""
        self._paid = paid

    @contextmanager
    def showing(self, config: Config, state: RunState, folder: Path | None) -> Iterator[None]:
        yield

    def generation(self, row: HistoryRow) -> None:
        pass

    def under_way(self, latest: Latest) -> None:
        """Within a slow generation."""
        self._news = latest

    def _best_so_far(self, row: HistoryRow | None, sign: float) -> str:
        """If a slow generation has come further than `row`."""
        news = self._news
        if not (news and news.best) or (row and row.funccount >= news.funccount):
            return ""
        if news.front:
            return f"front {len(news.front)}"
        return f"best {figure(sign * news.best.f, 9)}{'' if news.best.feasible else ' (infeasible)'}"

    def notice(self, text: str) -> None:
        with suppress(OSError, ValueError):  # a closed pipe or terminal is no reason to lose the run
            sys.stderr.write(f"{printable(text)}\n")
            sys.stderr.flush()

    def warn(self, text: str) -> None:
        self.notice(f"Warning: {text}")


class PlainLog(Progress):
    """The first generation, the last, and in between the newest one each second."""

    def __init__(self) -> None:
        self._first: HistoryRow | None = None
        self._latest: HistoryRow | None = None
        self._shown: HistoryRow | None = None
        self._quiet = 0

    @contextmanager
    def showing(self, config: Config, state: RunState, folder: Path | None) -> Iterator[None]:
        self._options, self._told = config.options, state.counts.funccount
        self._sign = config.problem.sign
        self.notice(headline(config, state, folder))
        try:
            with repeating(self._turn, LINE_SECONDS):
                yield
        finally:
            self._write(last=True)

    def generation(self, row: HistoryRow) -> None:
        self._latest = row
        if self._first is None:
            self._first = row
            self._write()

    def _turn(self) -> None:
        self._write()
        self._quiet += 1
        if self._quiet > QUIET_LINES and (paid := self._paid()) > self._told:
            self._quiet, self._told = 0, paid
            self.notice(f"evaluations {paid}  {self._best_so_far(self._shown, self._sign)}".rstrip())

    def _write(self, *, last: bool = False) -> None:
        row = self._latest
        if row is None or row is self._shown:
            return
        self._shown, self._quiet, self._told = row, 0, row.funccount
        violation = f"  violation {figure(row.maxconstraint, 3)}" if 0 < row.maxconstraint < math.inf else ""
        left = "" if last else time_left(self._first or row, row, self._options)
        values = f"best {figure(row.best, 9)}  mean {figure(row.mean)}"
        if row.front is not None:
            values = f"front {row.front}  hypervolume {figure(row.hypervolume, 8)}"
        place = f"generation {row.generation}  {row.phase}  evaluations {row.funccount}"
        self.notice(f"{place}  {values}{violation}  {left}".rstrip())
