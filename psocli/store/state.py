"""What a checkpoint holds. The names of these fields are the stored format: see docs/run-folder.md."""

import math
from dataclasses import dataclass, field
from typing import Any

from psocli.engine.context import Outlook
from psocli.engine.state import Search
from psocli.evaluation.gateway import Tally


@dataclass
class Mark:
    """A moment at which the best improved."""

    generation: int
    seconds: float
    rank: complex


@dataclass
class RunState:
    # As the step under way found them; between steps, as the next one will.
    search: Search
    generator: dict[str, Any]
    step: int = 0
    outlook: Outlook | None = None  # None between steps

    # As of the last generation, which may lie within that step.
    tally: Tally = field(default_factory=Tally)
    generation: int = -1  # -1 until the first population is evaluated
    phase: str = "swarm"
    mean: float = math.nan
    seconds: float = 0.0
    marks: list[Mark] = field(default_factory=list)  # those within tol_fun of the best, oldest first
    last_evaluated: int = 0  # the last generation that cost an evaluation
    stale: int = 0  # evaluations made before the problem was last changed
    history_bytes: int = 0
    evaluations_bytes: int = 0

    stop: str | None = None  # why the search ended: the name of a `Stop`
    polish: Outlook | None = None  # set while hybrid_fcn runs
    polished: int = 0  # funccount when it last finished
    finished: bool = False
