"""What a checkpoint holds. The names of these fields are the stored format: see docs/run-folder.md."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from psocli.arrays import Floats
from psocli.config.load import Config
from psocli.engine.core.context import BudgetSnapshot
from psocli.engine.core.points import Point
from psocli.engine.core.state import Closing, SearchState
from psocli.evaluation.records import Counts, Pending

# The names of `runner.stopping.Stop`, as they are stored.
STOPS = (
    *("FITNESS_LIMIT", "STALLED", "VERDICT", "EXHAUSTED", "IDLE"),
    *("GENERATIONS", "MAX_EVALUATIONS", "OUTPUT_FUNCTION", "STALL_TIME", "TIME_LIMIT"),
)


@dataclass
class Workers:
    """How busy they are, and what an asynchronous run has given them."""

    count: int = 1
    busy: int = 0
    busy_seconds: float = 0.0  # summed over the workers
    offered_seconds: float = 0.0  # likewise, busy or not
    advised: bool = False  # the user has been told that they are mostly idle
    pending: Pending | None = None

    @property
    def share(self) -> float:
        return min(1.0, max(0.0, self.busy_seconds / self.offered_seconds)) if self.offered_seconds else 1.0


@dataclass
class RunState:
    # As the step under way found them; between steps, as the next one will.
    search: SearchState
    generator: dict[str, Any]
    step: int = 0
    budget: BudgetSnapshot | None = None  # None between steps

    # As of the last generation, which may lie within that step.
    counts: Counts = field(default_factory=Counts)
    generation: int = -1  # -1 until the first population is evaluated
    phase: str = "swarm"
    mean: float = math.nan
    seconds: float = 0.0
    # Improvements within tol_fun of the best, oldest first: generation, seconds, and the two parts of the rank.
    improvements: Floats = field(default_factory=lambda: np.empty((0, 4)))
    last_evaluated: int = 0  # the last step that cost an evaluation
    evaluations_before_change: int = 0  # made before the problem was last changed
    callbacks_pending: bool = False  # the output functions have yet to see this generation
    # How long each file was, and the checksum of its last record or, for a table, of all of it.
    journal_bytes: int = 0
    journal_checksum: int = 0
    archive_bytes: int = 0
    archive_checksum: int = 0
    history_bytes: int = 0
    history_checksum: int = 0
    evaluations_bytes: int = 0
    evaluations_checksum: int = 0

    stop: str | None = None  # why the search ended: the name of a `Stop`
    hybrid_budget: BudgetSnapshot | None = None  # set while hybrid_fcn and the closing step run
    polished: int = -1  # funccount when it last came to its own end
    closing: Closing | None = None  # once the closing step has been taken
    finished: bool = False
    workers: Workers | None = None

    @property
    def pending(self) -> Pending | None:
        return self.workers.pending if self.workers else None

    def set_pending(self, pending: Pending | None) -> None:
        self.workers = self.workers or Workers()
        self.workers.pending = pending

    def counted(self) -> Callable[[int], bool]:
        """A test of ids. In an asynchronous run they are not counted in their order."""
        funccount = self.counts.funccount
        return self.pending.counted(funccount) if self.pending else lambda id: id <= funccount

    @property
    def between_steps(self) -> bool:
        return self.budget is None and self.hybrid_budget is None

    @property
    def last_improved(self) -> int:
        """The generation that found the best point."""
        return int(self.improvements[-1, 0]) if len(self.improvements) else 0

    @property
    def fruitless(self) -> bool:
        """There is no point to report."""
        counts = self.counts
        return counts.best is None or (0 < counts.funccount == counts.failures and not counts.reused)

    def fits(self, size: int) -> bool:
        """Whether its points have `size` free variables."""
        swarm = self.search.swarm
        if self.pending and self.pending.points.positions.shape[1] != size:
            return False
        return all(len(point.position) == size for point in self._points()) and (
            swarm is None or swarm.positions.shape[1] == size
        )

    def check(self) -> None:
        """Raises ValueError unless the parts agree, as they may not in a file that someone else made."""
        np.random.PCG64(0).state = self.generator  # type: ignore[assignment]
        counts, swarm = self.counts, self.search.swarm
        arrays: list[tuple[np.ndarray, type, tuple[int, ...]]] = [
            (self.improvements, float, (len(self.improvements), 4))
        ]
        arrays += [(row, float, (len(row),)) for p in self._points() for row in (p.position, p.c, p.ceq)]
        if swarm:
            shape = max(1, len(swarm.positions)), swarm.positions.shape[-1]
            arrays += [(array, float, shape) for array in (swarm.positions, swarm.velocities, swarm.personal_bests)]
            arrays += [(array, complex, shape[:1]) for array in (swarm.ranks, swarm.best_ranks)]
        if pending := self.pending:
            ids, positions = pending.ids, pending.points.positions
            arrays += [(array, np.int64, (ids.size,)) for array in (ids, pending.points.tags)]
            arrays += [(positions, float, (ids.size, positions.shape[-1])), (pending.afresh, bool, (ids.size,))]
            if not (np.diff(ids, prepend=0, append=counts.funccount + ids.size + 1) > 0).all() or pending.workers < 1:
                raise ValueError("its parts do not agree")
        if front := counts.front:
            size, width = len(front), len(front.reference)
            arrays += [(front.ids, int, (size,)), (front.objectives, float, (len(front.outputs), width))]
            arrays += [
                (front.x, float, (size, front.x.shape[-1])),
                (front.scores.ranks, complex, (len(front.outputs),)),
            ]
        numbers = (self.step, self.generation + 1, counts.funccount, self.history_bytes, self.evaluations_bytes)
        if counts.residuals:
            arrays.append((counts.residuals.values, float, (len(counts.residuals.values),)))
        if counts.best and (fit := self.closing and self.closing.fit):
            size = len(counts.best.position)
            arrays += [(fit.errors, float, (size,)), (fit.correlation, float, (size, size))]
        if (
            any(min(shape.c, shape.ceq, shape.residuals) < 0 for shape in counts.shapes.values())
            or any(len(pair) != 2 for pair in (*counts.bare, *(shape.nonlcon for shape in counts.shapes.values())))
            or not all(0 <= length < 2**62 for length in (self.journal_bytes, self.archive_bytes))
            or not all(0 <= checksum < 2**32 for checksum in (self.history_checksum, self.evaluations_checksum))
            or any(array.dtype != kind or array.shape != shape for array, kind, shape in arrays)
            or not all(0 <= count < 2**62 for count in numbers)
            or not 0 <= self.seconds < math.inf
            or self.stop not in (None, *STOPS)
            or (self.stop is None and (self.finished or self.hybrid_budget))
        ):
            raise ValueError("its parts do not agree")

    def _points(self) -> list[Point]:
        bests = [holder.best for holder in (self.counts, self.budget, self.hybrid_budget) if holder]
        return [point for point in (*bests, self.counts.start) if point]


def initial_state(config: Config) -> RunState:
    return RunState(SearchState(), dict(np.random.PCG64(config.options.seed).state))
