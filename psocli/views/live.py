"""The live table. A thread draws it at its own pace, so a generation costs one append."""

import os
import sys
import threading
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from rich import box
from rich.console import Console, Group, RenderableType
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.table import Table
from rich.text import Text

from psocli.config.load import Config
from psocli.store.logs import Row
from psocli.store.state import RunState
from psocli.views.capture import Capture
from psocli.views.progress import Estimate, Progress, headline, share_done
from psocli.views.wording import duration, figure

ROWS = 10
FRAME_SECONDS = 0.125
COLUMNS = {"Generation": 10, "Phase": 10, "Evaluations": 11, "Best": 15, "Mean": 12, "Violation": 9}


class LiveTable(Progress):
    def __init__(self) -> None:
        self._rows: deque[Row] = deque(maxlen=ROWS)

    @contextmanager
    def showing(self, config: Config, state: RunState, folder: Path | None) -> Iterator[None]:
        self._options, self._estimate = config.options, Estimate(config.options)
        self.notice(headline(config, state, folder))
        terminal = os.fdopen(os.dup(2), "w", encoding=sys.stderr.encoding, errors="replace")
        size = os.get_terminal_size(terminal.fileno())
        console = Console(file=terminal, width=size.columns or 80, height=size.lines or 24)
        live = Live(console=console, auto_refresh=False, redirect_stdout=False, redirect_stderr=False)
        capture, ended = Capture(), threading.Event()

        def draw(printed: str) -> None:
            with suppress(OSError):  # the terminal may have hung up
                size = os.get_terminal_size(terminal.fileno())
                console.size = size.columns or 80, size.lines or 24
                live.update(self._render(console.width, console.height), refresh=not printed)
                if printed:
                    console.print(Text.from_ansi(printed.removesuffix("\n")), soft_wrap=True)
                    live.refresh()

        def keep_drawing() -> None:
            while not ended.wait(FRAME_SECONDS):
                draw(capture.take())

        painter = threading.Thread(target=keep_drawing, daemon=True)
        try:
            live.start()
            console.show_cursor()  # a kill would leave it hidden
            painter.start()
            yield
        finally:
            ended.set()
            if painter.is_alive():
                painter.join()
            draw(capture.close())
            with suppress(OSError), terminal:
                live.stop()

    def generation(self, row: Row) -> None:
        if not self._rows:
            self._estimate.time_left(row)
        self._rows.append(row)

    def _render(self, width: int, height: int) -> RenderableType:
        rows = list(self._rows.copy())[-max(1, height - 5) :]
        if not rows:
            return Text("Waiting for the first generation...", "dim")
        table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
        for name, least in COLUMNS.items():
            side = "left" if name == "Phase" else "right"
            table.add_column(name, justify=side, min_width=least if width >= 78 else None, no_wrap=True)  # type: ignore[arg-type]
        for row in rows:
            cells = (
                f"{row.generation:,}",
                row.phase,
                f"{row.funccount:,}",
                figure(row.best, 9),
                figure(row.mean),
            )
            table.add_row(*cells, figure(row.maxconstraint, 3), style="bold" if row is rows[-1] else None)
        done = share_done(rows[-1], self._options)
        words = [f"{done:.0%}" if done is not None else "", duration(rows[-1].seconds)]
        footer = Table.grid(padding=(0, 2))
        footer.add_row(
            ProgressBar(total=None if done is None else 1, completed=done or 0, width=min(40, width // 2)),
            Text("  ".join(word for word in (*words, self._estimate.time_left(rows[-1])) if word)),
        )
        return Group(table, footer)
