"""A run folder, as the one process that holds its lock writes it."""

from collections.abc import Callable
from contextlib import ExitStack, closing
from pathlib import Path

from psocli.config.load import Config
from psocli.evaluation.records import Evaluations
from psocli.store import files, logs
from psocli.store.checkpoint import Checkpoints
from psocli.store.journal import Journal
from psocli.store.state import RunState

SYNC_SECONDS = 5.0


class Recorder:
    def __init__(
        self, folder: Path, config: Config, state: RunState, sequence: int, clock: Callable[[], float]
    ) -> None:
        """Goes on from `state`, which checkpoint number `sequence` held; 0 if there is none yet."""
        self._problem = config.problem
        self._pace = files.Pace(SYNC_SECONDS)
        self._sync_owed = False
        self.keeps_journal = False  # for good, as the record of which discrete points were paid for
        with ExitStack() as stack:
            self.journal = stack.enter_context(closing(Journal(folder, state.counts.funccount, clock)))
            self._checkpoints = stack.enter_context(closing(Checkpoints(folder, sequence)))
            if not sequence:  # before history.csv, whose presence says that there has been a checkpoint
                self.rebase(state)
            self._history = logs.Log(folder / logs.HISTORY, state.history_bytes, logs.HistoryRow._fields)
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

    def rebase(self, state: RunState) -> None:
        """Puts `state` into every checkpoint file, so that no fallback leads to a time before it."""
        self._checkpoints.write(state, synced=True)
        self._checkpoints.write(state, synced=False)

    def save(self, state: RunState, row: logs.HistoryRow | None = None) -> None:
        """Writes the history's `row`, then the checkpoint. A synced one between steps frees the journal."""
        if row:
            self._history.append(logs.history_line(row))
        state.history_bytes = self._history.length
        if self._evaluations:
            state.evaluations_bytes = self._evaluations.length
        between_steps = state.budget is None and state.hybrid_budget is None
        if not (self._pace.due() or state.finished or (self._sync_owed and between_steps)):
            self._checkpoints.write(state, synced=False)
            return
        self.journal.sync()
        self._history.sync()
        if self._evaluations:
            self._evaluations.sync()
        self._checkpoints.write(state, synced=True)
        self._sync_owed = not between_steps
        # A save without a row may come at the start of a resume, with nonlcon's answers still to be replayed.
        caught_up = state.counts.funccount >= self.journal.inherited and (row or state.finished)
        if between_steps and caught_up and not self.keeps_journal:
            self.journal.clear(state.counts.funccount)
