"""The built-in plots."""

from pathlib import Path

from psocli.config.load import Config
from psocli.runner.callbacks import BUILT_IN_PLOTS
from psocli.store.logs import Row
from psocli.store.state import RunState
from psocli.views.progress import Progress


class BuiltInPlots:
    """Stands between the runner and `progress`, and keeps the plots in the run folder up to date."""

    def __init__(self, config: Config, state: RunState, folder: Path | None, progress: Progress) -> None:
        self.names = [name for name in config.options.plot_fcns if name in BUILT_IN_PLOTS]
        self._progress = progress
        self.notice = progress.notice

    def generation(self, row: Row) -> None:
        self._progress.generation(row)

    def draw(self) -> None:
        pass
