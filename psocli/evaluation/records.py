"""What the gateway hands to the store: answers and counts."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

import numpy as np

from psocli.arrays import Floats, Indices, Mask
from psocli.engine.core.fit_state import Residuals
from psocli.engine.core.front import Front
from psocli.engine.core.points import Point
from psocli.engine.core.proposals import Proposals
from psocli.engine.core.space import Space
from psocli.evaluation.batch import Batch, Part
from psocli.evaluation.blocks import Block
from psocli.objective.jobs import Outcome

HASH_SEEDS = {"fitness": 1, "constraints": 2, "both": 3}  # part of the stored format


@dataclass
class Details:
    """What is known of the best point besides its numbers."""

    outputs: dict[str, Any] = field(default_factory=dict)
    c_names: list[str] = field(default_factory=list)  # of the returned constraints, as in `Columns`
    ceq_names: list[str] = field(default_factory=list)
    x: Floats | None = None  # of a reused point, which its position may give only within rounding

    @classmethod
    def of(cls, block: Block, row: int) -> "Details":
        outputs, columns = block.values.outputs, block.values.columns
        return cls(outputs[row] if outputs else {}, [*columns.c], [*columns.ceq], block.x[row].copy())


@dataclass
class StoredShape:
    """The constraints that a task returns, and the step and the counts at which that was found."""

    c: int
    ceq: int
    nonlcon: list[int]
    c_names: list[str]
    ceq_names: list[str]
    step: int
    funccount: int = 0
    failures: int = 0
    residuals: int = 0


@dataclass
class Counts:
    funccount: int = 0
    failures: int = 0  # evaluations that gave no finite number
    best: Point | None = None
    best_id: int = 0  # 0 if the best point was spared its evaluation
    typical_c: Floats | None = None  # the median size of each inequality in the first population
    start: Point | None = None  # the design that the variables' `start` gives
    warnings: list[str] = field(default_factory=list)
    details: Details | None = None  # of the best point
    reused: int = 0
    shapes: dict[str, StoredShape] = field(default_factory=dict)  # by task
    bare: list[list[int]] = field(default_factory=list)  # first and last ids of numbers that proved to be failures
    alike: int = 0  # evaluations that gave `first_values`; the limit once that is settled
    first_values: Floats | None = None
    first_x: Floats | None = None
    residuals: Residuals | None = None  # None unless they are fitted
    front: Front | None = None  # with several objectives, once a point is feasible; `best` is then its balanced point

    @property
    def outputs(self) -> dict[str, Any]:
        return self.details.outputs if self.best and self.details else {}

    def kept_ids(self) -> set[int]:
        """The evaluations that make up the answer."""
        return {self.best_id, *(self.front.ids.tolist() if self.front else ())}

    def best_x(self, space: Space) -> Floats | None:
        """The best point in the user's values."""
        if self.best is None:
            return None
        exact = self.details.x if self.details else None
        return exact if exact is not None and len(exact) == space.nvars else space.decode(self.best.position[None])[0]


@dataclass
class Pending:
    """The points of an asynchronous run that have an id and are not counted yet, and how far its loop has come."""

    ids: Indices  # ascending
    points: Proposals
    afresh: Mask  # they are evaluated although they may be known, as all are under noise
    recorded: int  # funccount at the last generation
    total: float = 0.0  # of the finite values since, and their number
    finite: int = 0
    workers: int = 1  # that the points were planned for
    planned: bool = False  # points have been proposed since the last answers

    @classmethod
    def none(cls, n_free: int, funccount: int) -> "Pending":
        return cls(np.empty(0, np.int64), Proposals.none(n_free), np.empty(0, bool), funccount)

    def counted(self, funccount: int) -> Callable[[int], bool]:
        """A test of ids."""
        ids = set(self.ids.tolist())
        return lambda id: id <= funccount + len(ids) and id not in ids


class Record(NamedTuple):
    key: int
    row: int  # the first of the consecutive rows that `outcome` answers
    id: int  # of that row's evaluation
    outcome: Outcome
    x: Floats | None = None  # of a single point, so that another run can reuse it


class Memory(Protocol):
    """Answers that need not be paid for again."""

    needs_consecutive_rows: bool  # in one call of `keep`

    def begin(self, step: int) -> None: ...

    def recall(self, batch: Batch) -> bool:
        """Fills in what is known, and says whether anything may have been. This makes it the batch in hand."""

    def keep(self, batch: Batch, rows: Part, outcome: Outcome) -> None: ...

    def renumber(self, batch: Batch, rows: Indices) -> list[int]:
        """Records the ids that recalled `rows` are about to be counted under, and returns those that are new."""
