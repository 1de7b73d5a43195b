"""The built-in plots, kept up to date in the run folder."""

import time
from pathlib import Path

from psocli.config.load import Config
from psocli.runner.callbacks import BUILT_IN_PLOTS, REDRAW_SECONDS
from psocli.store import files
from psocli.store.logs import HistoryRow
from psocli.store.state import RunState
from psocli.views.progress.plain import Progress

SHARE = 0.02  # of a run's time, at most, goes to redrawing


class BuiltInPlots:
    """Stands between the runner and `progress`, and keeps the plots in the run folder up to date."""

    def __init__(self, config: Config, state: RunState, folder: Path | None, progress: Progress) -> None:
        self.names = [name for name in BUILT_IN_PLOTS if name in config.options.plot_fcns]
        self._config, self._state, self._folder, self._progress = config, state, folder, progress
        self._due = time.monotonic() + REDRAW_SECONDS
        self._warned: set[str] = set()
        self.notice, self.warn, self.under_way = progress.notice, progress.warn, progress.under_way
        if self.names and folder is None:
            progress.warn(f"without a run folder, {' and '.join(self.names)} cannot be drawn. Set the option `out`.")
            self.names = []

    def generation(self, row: HistoryRow) -> None:
        self._progress.generation(row)
        if time.monotonic() >= self._due:
            self.draw()

    def draw(self) -> None:
        started = time.monotonic()
        for name in self.names:
            try:
                self._save(name)
            except Exception as error:  # a picture is no reason to lose a run
                if name not in self._warned:
                    self._warned.add(name)
                    self._progress.warn(f"{name}.png was not drawn: {type(error).__name__}: {error}")
        now = time.monotonic()
        self._due = now + max(REDRAW_SECONDS, (now - started) / SHARE)

    def _save(self, name: str) -> None:
        from psocli.views.charts import canvas, convergence, front, swarm
        from psocli.views.charts.series import History

        assert self._folder
        if name == "swarm":
            image = canvas.render(lambda figure: swarm.draw(figure, self._config, self._state), "png")
        elif name == "front":
            problem, found = self._config.problem, self._state.counts.front
            image = canvas.render(lambda figure: front.draw(figure, problem, found), "png")
        else:
            history = History.read(self._folder, self._config, self._state.generation)
            panels = [convergence.values, convergence.violation] if history.violated else [convergence.values]
            image = canvas.render(lambda figure: convergence.draw(figure, history, *panels), "png")
        files.replace(self._folder / f"{name}.png", image)
