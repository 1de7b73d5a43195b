"""A run folder, as the one process that holds its lock writes it."""

import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, closing, suppress
from pathlib import Path

from psocli.config.load import Config
from psocli.evaluation.blocks import Block
from psocli.evaluation.records import Record
from psocli.evaluation.tally import add_warning
from psocli.objective.values import MAX_OUTPUTS
from psocli.store import archive, files, frames, latest, logs
from psocli.store.checkpoint import Checkpoints
from psocli.store.front_table import FrontTable
from psocli.store.journal import Journal
from psocli.store.state import RunState
from psocli.store.tables import Tables

SYNC_SECONDS = 5.0
MEND_SECONDS = 1.0


class Recorder:
    def __init__(
        self,
        folder: Path,
        config: Config,
        state: RunState,
        sequence: int,
        clock: Callable[[], float],
        notify: Callable[[str], None],
        reused: Iterable[Block] = (),
    ) -> None:
        """Goes on from `state`, which checkpoint number `sequence` held; 0 if there is none yet.

        `reused` is for a run that begins.
        """
        self._folder, self._state, self._problem = folder, state, config.problem
        self._pace, self._mending = files.Pace(SYNC_SECONDS), files.Pace(MEND_SECONDS)
        self._sync_owed = self._previewed = False
        self._ends: list[tuple[int, float]] = []  # that the archive has yet to get
        self.keeps_journal = False  # for good, as the record of which discrete points were paid for
        self.lock = threading.RLock()  # a thread previews evaluations
        with ExitStack() as stack:
            self.journal = stack.enter_context(closing(Journal(folder, state, clock)))
            self._archive = frames.Appender(folder / archive.NAME, state.archive_bytes, state.archive_checksum)
            stack.callback(self._archive.close)
            self._checkpoints = stack.enter_context(closing(Checkpoints(folder, sequence)))
            latest.forget(folder)
            if not state.archive_bytes:
                self.note_schema()
                for block in reused:
                    self._archive.add(archive.block_record(block))
            if not sequence:  # before history.csv, whose presence says that there has been a checkpoint
                self._rebase(state)
            self._tables = stack.enter_context(closing(Tables(folder, config, state, self._archived, notify)))
            self.front_table = None
            if config.problem.several_objectives:
                self.front_table = FrontTable(folder, config.problem, state.counts.front)
            self._close = stack.pop_all().close

    def _archived(self) -> int:
        self._archive.flush()
        return self._archive.length

    def note_schema(self) -> None:
        self._archive.add(archive.schema_record(archive.Schema.of(self._problem)))

    def blocks(self, *, reused: bool) -> Iterator[Block]:
        """The reused evaluations or the run's own, as far as their values still hold."""
        state = self._state
        for _, block in archive.read_blocks(self._folder, state, self._archived()):
            if reused and not (block.reused and state.counts.reused):
                return
            if reused:
                yield block
            elif (valid := block.ids > state.evaluations_before_change).any():
                yield block.where(valid)

    def evaluated(self, block: Block) -> None:
        with self.lock:
            self._archive.add(archive.block_record(block), wait=True)
            self._tables.evaluated(block)
        if self._tables.columns.overflowed:
            text = f"The run is above the limit of {MAX_OUTPUTS} names of outputs. The rest have no column."
            add_warning(self._state.counts, text)

    def answered(self, record: Record) -> None:
        """Journals an answer from any thread. The journal is then needed until that has been counted."""
        with self.lock:
            self.journal.append(record)
            if self._state.pending:
                self.journal.inherited = self.journal.paid

    def ended(self, id: int, seconds: float) -> None:
        """When an evaluation on a worker ended, in the run's time."""
        with self.lock:
            self._ends.append((id, seconds))

    def preview(self, block: Block | None, news: latest.Latest) -> None:
        """Shows what has been finished since the last checkpoint. The caller holds `lock`."""
        self._tables.mend()
        if block:
            self._tables.preview(block)
        self._previewed = True
        latest.write(self._folder, news)
        if self.front_table:
            self.front_table.show(news.front)

    def rebase(self, state: RunState) -> None:
        """Puts `state` into every checkpoint file, so that no fallback leads to a time before it."""
        self._tables.mark(state)
        self._rebase(state)

    def _rebase(self, state: RunState) -> None:
        self._archive.sync()
        self._mark(state)
        self._checkpoints.write(state, synced=True)
        self._checkpoints.write(state, synced=False)

    def _mark(self, state: RunState) -> None:
        state.archive_bytes, state.archive_checksum = self._archive.length, self._archive.checksum
        state.journal_bytes, state.journal_checksum = self.journal.file.length, self.journal.file.checksum

    def save(self, state: RunState, row: logs.HistoryRow | None = None) -> None:
        """Writes the history's `row`, then the checkpoint. A synced one between steps frees the journal."""
        with self.lock:
            if self._ends:
                self._archive.add(archive.ends_record(self._ends), wait=True)
                self._ends = []
            if row:
                self._archive.add(archive.generation_record(row))
                self._tables.generation(row)
            else:
                self._archive.flush()
            if state.finished or self._mending.due():
                self._tables.mend(thorough=state.finished)
            if self.front_table:
                self.front_table.show(state.counts.front, last=state.finished)
            self._tables.mark(state)
            self._mark(state)
            if self._pace.due() or state.finished or (self._sync_owed and state.between_steps):
                self._save_synced(state, row)
            else:
                self._checkpoints.write(state, synced=False)
            if self._previewed:
                self._previewed = False
                latest.forget(self._folder)

    def _save_synced(self, state: RunState, row: logs.HistoryRow | None) -> None:
        self.journal.sync()
        self._archive.sync()
        self._tables.sync()
        self._sync_owed = not state.between_steps
        # A save without a row may come at the start of a resume, with nonlcon's answers still to be replayed.
        caught_up = state.counts.funccount >= self.journal.inherited and (row or state.finished)
        if frees := state.between_steps and caught_up and not self.keeps_journal:
            state.journal_bytes = state.journal_checksum = 0
        self._checkpoints.write(state, synced=True)
        if frees:
            self.journal.clear(state.counts.funccount)

    def close(self) -> None:
        if self.front_table:
            with suppress(OSError):
                self.front_table.flush()
        self._close()
