"""The pending points of an asynchronous run whose problem is changed before they were counted."""

import numpy as np

from psocli.config.load import Config
from psocli.engine.core.space import Space
from psocli.evaluation.blocks import Block
from psocli.objective.values import Values
from psocli.store.recorder import Recorder
from psocli.store.state import RunState

REASON = "It was under way when the run was stopped, and the problem has been changed since."


def write_off(recorder: Recorder, state: RunState, former: Config) -> None:
    """The last ids are given back. Those before a counted one count as failed, so that the ids have no gaps."""
    if (pending := state.pending) is None:
        return
    counts = state.counts
    gaps = pending.ids != counts.funccount + 1 + np.arange(len(pending.ids))
    if count := int(gaps.sum()):
        x = Space(former.problem, former.options).decode(pending.points.positions[gaps])
        none, errors = np.full(count, np.nan), dict.fromkeys(range(count), REASON)
        recorder.evaluated(Block(pending.ids[gaps], x, np.zeros(count), none, none, Values.only(none), errors))
        counts.funccount, counts.failures = counts.funccount + count, counts.failures + count
    state.set_pending(None)
