"""The live table. A thread draws it at its own pace, so a generation costs one append."""

import itertools
import os
import sys
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

from rich import box
from rich.cells import cell_len
from rich.console import Console, Group, RenderableType
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.segment import Segment, Segments
from rich.table import Table
from rich.text import Text

from psocli.config.load import Config
from psocli.engine.core.points import Point
from psocli.engine.core.space import Space
from psocli.runner.repeating import repeating
from psocli.store.logs import HistoryRow
from psocli.store.state import RunState
from psocli.views.formatting import busy, counted, duration, figure, label
from psocli.views.progress.capture import Capture
from psocli.views.progress.plain import Progress, headline, share_done, time_left

ROWS = 10
FRAME_SECONDS = 0.25
SLOW_SECONDS = 1.0  # a generation that takes longer has its evaluations counted as they finish
GAP = 2
MAX_VARIABLES, VARIABLE_WIDTH = 20, 9


class Column(NamedTuple):
    width: int
    cell: Callable[[HistoryRow], str]


COLUMNS = {
    "Generation": Column(10, lambda row: f"{row.generation:,}"),
    "Phase": Column(11, lambda row: row.phase),
    "Evaluations": Column(11, lambda row: f"{row.funccount:,}"),
    "Best": Column(15, lambda row: figure(row.best, 8)),
    "Mean": Column(12, lambda row: figure(row.mean, 5)),
    "Front": Column(5, lambda row: str(row.front)),
    "Hypervolume": Column(15, lambda row: figure(row.hypervolume, 8)),
    "Violation": Column(9, lambda row: figure(row.maxconstraint, 3)),
}
DROPPED_FIRST = ("Phase", "Evaluations", "Violation", "Mean")  # on a narrow terminal, so that no number is cut


class LiveTable(Progress):
    def __init__(self) -> None:
        self._new: deque[tuple[HistoryRow, Point | None]] = deque(maxlen=ROWS)
        self._rows: deque[tuple[HistoryRow, Point | None]] = deque(maxlen=ROWS)
        self._first: HistoryRow | None = None

    @contextmanager
    def showing(self, config: Config, state: RunState, folder: Path | None) -> Iterator[None]:
        self._options, self._zero = config.options, time.monotonic() - state.seconds
        self._sign, self._state = config.problem.sign, state
        self._problem, self._space = config.problem, Space(config.problem, config.options)
        self._names = config.problem.names[:MAX_VARIABLES]
        self.notice(headline(config, state, folder))
        terminal = os.fdopen(os.dup(2), "w", encoding=sys.stderr.encoding, errors="replace")
        console = Console(file=terminal)
        live = Live(console=console, auto_refresh=False, redirect_stdout=False, redirect_stderr=False)

        def draw(printed: str, *, last: bool = False) -> None:
            with suppress(OSError):  # the terminal may have hung up
                size = os.get_terminal_size(terminal.fileno())
                console.size = size.columns or 80, size.lines or 24
                live.update(self._render(console.width, console.height, last), refresh=True)
                if printed:
                    console.print(Segments([Segment(printed)]), crop=False)

        def stop() -> None:
            with suppress(OSError), terminal:
                live.stop()

        with ExitStack() as stack:
            stack.callback(stop)
            with suppress(OSError):
                live.start()
                console.show_cursor()  # a kill would leave it hidden
            capture = None
            with suppress(OSError):  # with no room for a temporary file, what is printed may tear the table
                capture = Capture()
            stack.callback(lambda: draw(capture.close() if capture else "", last=True))
            with repeating(lambda: draw(capture.take() if capture else ""), FRAME_SECONDS):
                yield

    def generation(self, row: HistoryRow) -> None:
        self._first = self._first or row
        self._new.append((row, self._state.counts.best))

    def _render(self, width: int, height: int, last: bool) -> RenderableType:
        new = [self._new.popleft() for _ in range(len(self._new))]
        # When a frame would replace the whole table, it adds one row: the table then shows the trend.
        self._rows.extend(new[-1:] if len(new) == len(self._rows) == ROWS else new)
        shown = list(self._rows)[-max(1, height - 6) :]
        rows = [row for row, _ in shown]
        seconds = time.monotonic() - self._zero
        if not rows:
            words = (
                counted(self._paid(), "evaluation"),
                duration(seconds),
                self._best_so_far(None, self._sign),
                self._busy(),
            )
            return Text("" if last else f"{'  '.join(filter(None, words))}\n", "dim")
        # The empty line leaves the cursor where a killed run's shell prompt does no harm.
        return Group(
            table(rows, width, self._variables([best for _, best in shown])),
            self._footer(rows[-1], seconds, width, last),
            Text(),
        )

    def _variables(self, bests: list[Point | None]) -> dict[str, list[str]]:
        """The cells of the first variables, at each generation's best point."""
        space, variables = self._space, list(itertools.islice(self._problem.variables.values(), MAX_VARIABLES))
        points = [space.decode(best.position[None])[0, :MAX_VARIABLES].tolist() if best else None for best in bests]

        def cell(index: int, x: list[float] | None) -> str:
            value = x and (variables[index].present(x[index]) if variables else x[index])
            return label(figure(value), VARIABLE_WIDTH + 3)

        return {name: [cell(index, x) for x in points] for index, name in enumerate(self._names)}

    def _busy(self) -> str:
        workers = self._state.workers
        return busy(workers.busy, workers.count) if workers and workers.count > 1 else ""

    def _footer(self, row: HistoryRow, seconds: float, width: int, last: bool) -> Table:
        within = max(0, self._paid() - row.funccount) if seconds - row.seconds > SLOW_SECONDS else 0
        done = share_done(row._replace(funccount=row.funccount + within), self._options)
        words = [
            "" if done is None else f"{done:.0%}",
            duration(seconds),
            "" if last else time_left(self._first or row, row, self._options),
            f"+{counted(within, 'evaluation')}" if within else "",
            self._best_so_far(row, self._sign),
            "" if last else self._busy(),
        ]
        bar = min(30, width // 4)
        while words and bar + GAP + len("  ".join(filter(None, words))) > width:
            words.pop()
        footer = Table.grid(padding=(0, GAP))
        footer.add_column(width=bar)
        total = None if done is None and not last else 1  # without a budget the bar pulses
        footer.add_row(ProgressBar(total, 1 if done is None else done, bar), Text("  ".join(filter(None, words))))
        return footer


def table(rows: list[HistoryRow], width: int, variables: dict[str, list[str]] | None = None) -> Table:
    """As many of `variables` follow as there is room for."""
    absent = ("Front", "Hypervolume") if rows[-1].front is None else ("Best", "Mean")
    columns = {name: column for name, column in COLUMNS.items() if name not in absent}
    cells = {name: [column.cell(row) for row in rows] for name, column in columns.items()}
    widths = {name: max(column.width, *map(len, cells[name])) for name, column in columns.items()}
    for name in DROPPED_FIRST:
        if sum(widths.values()) + GAP * (len(widths) - 1) > width:
            widths.pop(name, None)
    grid = Table(box=box.SIMPLE_HEAD, show_edge=False, padding=(0, 0, 0, GAP - 1), pad_edge=False)
    for name, least in widths.items():
        grid.add_column(name, justify="left" if name == "Phase" else "right", width=least, no_wrap=True)
    shown, room = [cells[name] for name in widths], width - sum(widths.values()) - GAP * (len(widths) - 1)
    for name, column in (variables or {}).items() if len(widths) == len(columns) else ():
        heading = label(name, 2 * VARIABLE_WIDTH)
        least = max(VARIABLE_WIDTH, *map(cell_len, [heading, *column]))
        if (room := room - GAP - least) < 0:
            break
        grid.add_column(Text(heading), justify="right", width=least, no_wrap=True)
        shown.append(column)
    for index, row in enumerate(rows):
        grid.add_row(*(Text(column[index]) for column in shown), style="bold" if row is rows[-1] else None)
    return grid
