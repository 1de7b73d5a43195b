"""All that a step may use besides its own state."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from psocli.arrays import Floats
from psocli.config.settings.options import Options
from psocli.engine.core.archive import Archive
from psocli.engine.core.front import Front
from psocli.engine.core.points import Point, Scores
from psocli.engine.core.space import Space


class Evaluator(Protocol):
    """The gateway to the user's functions. Either call may end the step by raising."""

    def __call__(self, positions: Floats, feasible_only: bool = False) -> Scores:
        """Rows outside the bounds are not evaluated; with `feasible_only`, nor are infeasible ones."""

    def repeat(self, positions: Floats) -> Scores:
        """Evaluates each row afresh, however often its point has been evaluated."""

    def confirm(self, positions: Floats) -> Scores:
        """Repeats rows that are all one point, and makes the mean of their values the run's answer."""

    def constraints(self, positions: Floats) -> tuple[Floats, Floats]:
        """`c` and `ceq` of the linear constraints and `nonlcon`, at no cost in fitness evaluations."""


@dataclass
class BudgetSnapshot:
    """The run as the step found it. It is stored, so that a replayed step takes the same path."""

    generation: int
    funccount: int
    spent_share: float
    evaluations_left: float  # as far as they can be foreseen; infinite if there is none
    best: Point | None
    front: Front | None = None


@dataclass
class Context:
    space: Space
    options: Options
    rng: np.random.Generator
    evaluate: Evaluator
    budget: BudgetSnapshot
    end_generation: Callable[[str], None]  # ends a generation of the named phase within a step; may raise to stop
    archive: Archive
    warn: Callable[[str], None] = lambda text: None  # shown once, and kept with the run

    def score(self, positions: Floats) -> Scores:
        """Evaluates, and keeps the boundary method's promise."""
        return self.evaluate(positions, self.options.feasible_only)
