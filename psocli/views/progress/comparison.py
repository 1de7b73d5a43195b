"""A comparison's progress on standard error: one line for all its runs, live on a terminal."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from psocli.runner.repeating import repeating
from psocli.store.logs import HistoryRow
from psocli.views.formatting import counted, duration, figure, label
from psocli.views.progress.plain import LINE_SECONDS, Progress, on_terminal

SHOWN_FAILURES = 3


class ComparisonProgress(Progress):
    """Also stands in for each run's own progress. What the runs have to say is said once."""

    def __init__(self, *, quiet: bool) -> None:
        self._quiet = quiet
        self._said: set[str] = set()
        self._total = self._done = self._failures = 0
        self._timed, self._seconds = 0, 0.0  # the runs of this process
        self._current = ""
        self._row: HistoryRow | None = None

    @contextmanager
    def watching(self, settings: int, seeds: range, folder: Path) -> Iterator[None]:
        self._total = settings * len(seeds)
        if self._quiet:
            yield
            return
        which = f"seeds {seeds[0]} to {seeds[-1]}" if len(seeds) > 1 else f"seed {seeds[0]}"
        self.notice(f"Comparing {counted(settings, 'setting')} with {which}, in {folder}")
        with self._live() if on_terminal() else repeating(lambda: self.notice(self._line()), LINE_SECONDS):
            yield

    @contextmanager
    def running(self, setting: str, seed: int) -> Iterator[None]:
        self._row, self._current = None, f"{label(setting)}  seed {seed}"
        started = time.monotonic()
        yield
        self._timed, self._seconds = self._timed + 1, self._seconds + time.monotonic() - started
        self.passed()

    def passed(self) -> None:
        self._done += 1

    def failed(self, run: Path, error: Exception) -> None:
        self._failures += 1
        if self._failures <= SHOWN_FAILURES:
            reason = str(error) if self._failures == 1 else str(error).partition("\n")[0]
            more = "\nFurther failed runs are only counted." if self._failures == SHOWN_FAILURES else ""
            self.notice(f"The run in {run} failed. {reason}{more}")

    def generation(self, row: HistoryRow) -> None:
        self._row = row

    def notice(self, text: str) -> None:
        if text not in self._said:
            self._said.add(text)
            super().notice(text)

    def _line(self) -> str:
        words = [f"run {min(self._done + 1, self._total)}/{self._total}"]
        if self._timed:
            words.append(f"{duration(self._seconds / self._timed * (self._total - self._done))} left")
        words.append(self._current)
        if row := self._row:
            words.append(f"generation {row.generation}  best {figure(row.best)}")
        return "  ".join(words)

    @contextmanager
    def _live(self) -> Iterator[None]:
        from rich.console import Console, Group
        from rich.live import Live
        from rich.progress_bar import ProgressBar
        from rich.text import Text

        def render() -> Group:
            line = Text(self._line(), no_wrap=True, overflow="ellipsis")
            return Group(line, ProgressBar(self._total, self._done, width=40))

        console = Console(file=sys.stderr, soft_wrap=True)
        live = Live(console=console, get_renderable=render, transient=True, refresh_per_second=5)
        try:
            live.start()
            console.show_cursor()  # a kill would leave it hidden
            yield
        finally:
            with suppress(OSError):  # the terminal may have hung up
                live.stop()
