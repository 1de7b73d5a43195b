"""Choosing the checkpoint to go on from, when a power cut has left the files at different moments."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from psocli.config.load import Config
from psocli.engine.core.space import Space
from psocli.evaluation.cache import point_key
from psocli.evaluation.records import Record
from psocli.objective.jobs import Outcome, Task
from psocli.store import archive, frames, front_table, journal, salvage
from psocli.store.checkpoint import Loaded
from psocli.store.recorder import Recorder
from psocli.store.state import RunState
from psocli.store.tables import Tables


def recover(
    folder: Path, config: Config, loaded: Loaded, notify: Callable[[str], None], *, replays: bool = True
) -> RunState:
    """The newest state that the journal and the archive support. `config` is the folder's own.

    Only an open step in a continuous space rests on the journal, and only if it is to be replayed.
    """
    states, newest = [loaded.state, *loaded.older], loaded.state
    archived = frames.reached(folder / archive.NAME, {_archive_mark(state) for state in states})
    journalled = frames.reached(folder / journal.NAME, {_journal_mark(state) for state in states})
    replays = replays and not Space(config.problem, config.options).discrete
    replayable = [one for one in states if one.between_steps or not replays or _journal_mark(one) in journalled]
    supported = [one for one in replayable if _archive_mark(one) in archived]
    state = (supported or replayable or states)[0]
    short = [archive.NAME] * (_archive_mark(newest) not in archived)
    short += [journal.NAME] * (_journal_mark(newest) not in journalled and not (newest.finished and state is newest))
    if short:
        effect = "Points that were lost are evaluated again, and counted once."
        if state is not newest:
            effect = f"The run goes on from generation {max(state.generation, 0)}. {effect}"
            state.budget = state.budget or (newest.budget if newest.step == state.step else None)
        notify(f"The end of {' and of '.join(short)} is missing or damaged, as after a power cut. {effect}")
    if not replayable or (replays and _old_journal_is_short(folder, state)):
        notify(f"{journal.NAME} lacks answers of the step under way. Those points are evaluated and counted again.")
    if _archive_mark(state) not in archived or (not state.archive_bytes and state.generation >= 0):
        for text in salvage.complete_archive(folder, config, state):
            notify(text)
    return state


def _archive_mark(state: RunState) -> tuple[int, int]:
    return state.archive_bytes, state.archive_checksum


def _journal_mark(state: RunState) -> tuple[int, int]:
    return state.journal_bytes, state.journal_checksum


def _old_journal_is_short(folder: Path, state: RunState) -> bool:
    """Format 1 did not record its length."""
    budget, funccount = state.hybrid_budget or state.budget, state.counts.funccount
    if state.archive_bytes or not budget or budget.funccount == funccount:
        return False
    return funccount not in journal.ids_after(folder, funccount - 1)


def refill(recorder: Recorder, state: RunState, config: Config) -> None:
    """In a discrete space the journal is the memory of all points. Gives it back those that only the archive has."""
    options, known = config.options, recorder.journal.ids()
    counted = state.counted()
    issued = state.counts.funccount + (len(state.pending.ids) if state.pending else 0)
    if all(id in known or not counted(id) for id in range(state.evaluations_before_change + 1, issued + 1)):
        return
    together = config.problem.nonlcon is not None and (
        options.asynchronous or not (options.feasible_only or options.vectorized)
    )
    task: Task = "both" if together else "fitness"
    for block in recorder.blocks(reused=False):
        values = block.returned() if together else block.returned().split()[1]
        if fitted := state.counts.residuals:
            values = values._replace(residuals=np.empty((0, fitted.count)))
        for row, id in enumerate(block.ids.tolist() if block.whole else ()):
            if id not in known:
                outcome = Outcome(values.row(row), float(block.seconds[row]), block.errors.get(row, ""))
                recorder.journal.restore(
                    Record(point_key(block.x[row].tobytes(), task, block.repeat and id), 0, id, outcome)
                )


def mend_tables(folder: Path, config: Config, state: RunState, notify: Callable[[str], None]) -> None:
    """Of a finished run, if its archive is whole."""
    if state.archive_bytes and frames.reached(folder / archive.NAME, {_archive_mark(state)}):
        Tables(folder, config, state, lambda: state.archive_bytes, notify).close()
    if config.problem.several_objectives:
        front_table.write(folder, state.counts.front, config.problem)
