"""A run folder, as the one process that holds its lock writes it."""

from collections.abc import Callable
from contextlib import ExitStack, closing
from pathlib import Path

from psocli.config.load import Config
from psocli.evaluation.gateway import Evaluations
from psocli.store import files, logs
from psocli.store.checkpoint import Checkpoints
from psocli.store.journal import Journal
from psocli.store.state import RunState

SYNC_SECONDS = 5.0


class Recorder:
    def __init__(
        self, folder: Path, config: Config, state: RunState, sequence: int, clock: Callable[[], float]
    ) -> None:
        self._problem = config.problem
        self._pace = files.Pace(SYNC_SECONDS)
        self._sync_owed = False
        self.keeps_journal = False  # for good, as the record of which discrete points were paid for
        with ExitStack() as stack:
            self.journal = stack.enter_context(closing(Journal(folder, clock)))
            self._checkpoints = stack.enter_context(closing(Checkpoints(folder, sequence)))
            if not sequence:
                self._checkpoints.write(state, synced=True)
            self._history = logs.Log(folder / logs.HISTORY, state.history_bytes, logs.Row._fields)
            stack.callback(self._history.close)
            self._evaluations = None
            if config.options.save_evaluations:
                header = logs.evaluations_header(config.problem)
                self._evaluations = logs.Log(folder / logs.EVALUATIONS, state.evaluations_bytes, header)
                stack.callback(self._evaluations.close)
            self.close = stack.pop_all().close

    def evaluated(self, new: Evaluations) -> None:
        if self._evaluations:
            self._evaluations.append(logs.evaluation_lines(new, self._problem))

    def generation(self, row: logs.Row) -> None:
        self._history.append(logs.history_line(row))

    def save(self, state: RunState, *, synced: bool = False, keep_journal: bool = False) -> None:
        """Writes the checkpoint. Once a synced one lies between steps, the journal before it is not needed."""
        state.history_bytes = self._history.length
        if self._evaluations:
            state.evaluations_bytes = self._evaluations.length
        between_steps = state.outlook is None and state.polish is None
        synced = synced or self._pace.due() or (self._sync_owed and between_steps)
        if synced:
            self.journal.sync()
            self._history.sync()
            if self._evaluations:
                self._evaluations.sync()
        self._checkpoints.write(state, synced=synced)
        if synced:
            self._sync_owed = not between_steps
            # Records from before a resume may lie ahead of us, if we fell back to an older checkpoint.
            ahead = self.journal.highest_id > state.tally.funccount
            if between_steps and not (self.keeps_journal or keep_journal or ahead):
                self.journal.clear()
