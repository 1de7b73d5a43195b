"""What the gateway hands to the store: answers, counts and finished evaluations."""

from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

from psocli.arrays import Floats, Indices
from psocli.engine.core.points import Point
from psocli.evaluation.batch import Batch, Part
from psocli.objective.jobs import Outcome

HASH_SEEDS = {"fitness": 1, "constraints": 2, "both": 3}  # part of the stored format


@dataclass
class Counts:
    funccount: int = 0
    failures: int = 0  # evaluations that gave no finite number
    best: Point | None = None
    best_id: int = 0  # 0 if the best point was spared its evaluation
    typical_c: Floats | None = None  # the median size of each inequality in the first population
    start: Point | None = None  # the design that the variables' `start` gives
    warnings: list[str] = field(default_factory=list)


class Evaluations(NamedTuple):
    """Evaluations that were just counted: `rows` of `batch`. `f` and the violations are the whole batch's."""

    batch: Batch
    rows: Indices
    f: Floats  # the objective, in the user's sign
    violations: Floats


class Record(NamedTuple):
    key: int
    row: int  # the first of the consecutive rows that `outcome` answers
    id: int  # of that row's evaluation
    outcome: Outcome


class Memory(Protocol):
    """Answers that need not be paid for again."""

    needs_consecutive_rows: bool  # in one call of `keep`

    def begin(self, step: int) -> None: ...

    def recall(self, batch: Batch) -> bool:
        """Fills in what is known, and says whether anything may have been. This makes it the batch in hand."""

    def keep(self, batch: Batch, rows: Part, outcome: Outcome) -> None: ...

    def renumber(self, batch: Batch, rows: Indices) -> list[int]:
        """Records the ids that recalled `rows` are about to be counted under, and returns those that are new."""
