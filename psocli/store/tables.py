"""history.csv and evaluations.csv, kept in step with the archive."""

import itertools
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing
from pathlib import Path

from psocli.config.load import Config
from psocli.evaluation.blocks import Block
from psocli.store import archive, logs
from psocli.store.archive import Schema
from psocli.store.evaluations import EvaluationColumns
from psocli.store.state import RunState


class Tables:
    def __init__(
        self, folder: Path, config: Config, state: RunState, archived: Callable[[], int], notify: Callable[[str], None]
    ) -> None:
        """Takes the tables back to `state`. `archived` gives the length of the archive, with all of it written."""
        self._folder, self._state, self._archived, self._notify = folder, state, archived, notify
        self._fronts = config.problem.several_objectives
        self.schema = Schema.of(config.problem)
        self.columns = EvaluationColumns(self.schema.names)
        self._ahead = False  # the header has columns of rows that are not counted yet
        self._bare = len(state.counts.bare)
        with ExitStack() as stack:
            self._history = logs.Log(folder / logs.HISTORY, state.history_bytes, state.history_checksum)
            self._logs = [stack.enter_context(closing(self._history))]
            self._evaluations = None
            if config.options.save_evaluations:
                path = folder / logs.EVALUATIONS
                self._evaluations = logs.Log(path, state.evaluations_bytes, state.evaluations_checksum)
                self._logs.append(stack.enter_context(closing(self._evaluations)))
                self._learn_columns()
            for log in self._logs:
                self._open(log)
            self.close = stack.pop_all().close

    def _open(self, log: logs.Log) -> None:
        header = logs.history_header(fronts=self._fronts) if log is self._history else self.columns.header()
        intact = log.intact()
        if intact and log.length and log.begins_with(header):
            log.cut()
        else:
            self._rebuild(log, foreign=not (intact or (log is self._evaluations and self._was_widened(log))))

    def _was_widened(self, log: logs.Log) -> bool:
        """By the process that died, after its last checkpoint."""
        plain = EvaluationColumns(self.schema.names).header()
        return log.begins_with(plain[:-1] + ",") and not log.begins_with(self.columns.header())

    def _blocks(self) -> Iterator[tuple[Schema, Block]]:
        every = archive.read_blocks(self._folder, self._state, self._archived())
        return ((schema, block) for schema, block in every if not block.reused)

    def _learn_columns(self) -> None:
        self.columns, self._ahead = EvaluationColumns(self.schema.names), False
        for schema, block in self._blocks():
            self.columns.learn(schema, block)

    def _rebuild(self, log: logs.Log, *, foreign: bool = False) -> None:
        if log is self._history:
            rows = archive.read_generations(self._folder, self._archived())
            lines = (logs.history_line(row, fronts=self._fronts) for row in rows)
            log.rewrite(itertools.chain([logs.history_header(fronts=self._fronts)], lines))
        else:
            log.rewrite(itertools.chain([self.columns.header()], itertools.starmap(self.columns.lines, self._blocks())))
        if foreign:
            self._notify(
                f"{log.path.name} was changed, cut or deleted, and has been written anew from {archive.NAME}. "
                "To edit it, work on a copy."
            )

    def evaluated(self, block: Block) -> None:
        """The archive has it already."""
        if not self._evaluations:
            return
        if self.columns.learn(self.schema, block) or self._ahead or self._bare < len(self._state.counts.bare):
            self._bare = len(self._state.counts.bare)
            self._learn_columns()
            self._rebuild(self._evaluations)
        else:
            self._evaluations.append(self.columns.lines(self.schema, block))

    def preview(self, block: Block) -> None:
        """Rows that are finished, and not yet counted. They replace those of the last preview."""
        if self._evaluations:
            if self.columns.learn(self.schema, block):
                self._ahead = True
                self._rebuild(self._evaluations)
            self._evaluations.show(self.columns.lines(self.schema, block))

    def generation(self, row: logs.HistoryRow) -> None:
        self._history.append(logs.history_line(row, fronts=self._fronts))

    def mark(self, state: RunState) -> None:
        state.history_bytes, state.history_checksum = self._history.length, self._history.checksum
        if self._evaluations:
            state.evaluations_bytes, state.evaluations_checksum = self._evaluations.length, self._evaluations.checksum

    def mend(self, *, thorough: bool = False) -> None:
        """Writes anew what someone else has changed. Only a `thorough` look reads the files."""
        for log in self._logs:
            if not log.in_place() or (thorough and not log.intact()):
                self._rebuild(log, foreign=True)
            elif thorough:
                log.cut()  # rows that were previewed, and never counted

    def sync(self) -> None:
        for log in self._logs:
            log.sync()
