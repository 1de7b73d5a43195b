"""All that survives between steps. Arrays in here are replaced, never changed in place."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from psocli.arrays import Floats
from psocli.engine.core.fit_state import Uncertainty
from psocli.engine.core.front_state import FrontSearch
from psocli.engine.core.lane_state import Lanes
from psocli.engine.core.ranking import Ranks, order
from psocli.engine.core.round_state import Schedule

LAYOUT = 2  # of `MethodState`. Raise it when a field changes its meaning: older ones are then dropped.


@dataclass
class Swarm:
    positions: Floats
    velocities: Floats
    ranks: Ranks
    personal_bests: Floats
    best_ranks: Ranks
    covariance: Floats | None = None  # of the better personal bests, for rotated random factors

    def plus(self, other: "Swarm") -> "Swarm":
        names = ("positions", "velocities", "ranks", "personal_bests", "best_ranks")
        return replace(self, **{name: np.concatenate([getattr(self, name), getattr(other, name)]) for name in names})

    def elite(self, count: int) -> Floats:
        """So many of the personal bests, the best first."""
        return self.personal_bests[order(self.best_ranks)[:count]]


@dataclass
class TabuLists:
    infeasible: Floats
    visited: Floats


@dataclass
class MethodState:
    """What only the running method understands. Every method can go on without it."""

    layout: int = LAYOUT
    tabu: TabuLists | None = None
    schedule: Schedule | None = None
    lanes: Lanes | None = None
    front: FrontSearch | None = None


@dataclass
class SearchState:
    swarm: Swarm | None = None
    phase: str = "swarm"  # who made the last step
    stop_message: str | None = None  # why the method sees no point in going on
    method: MethodState = field(default_factory=MethodState)


@dataclass
class Confirmation:
    """The fresh evaluations whose mean is reported."""

    repeats: int
    stdevs: Floats  # of the objective, then of each constraint

    @property
    def stderrs(self) -> Floats:
        return self.stdevs / math.sqrt(self.repeats)


@dataclass
class Closing:
    """What the evaluations after the search have shown."""

    noise: Confirmation | None = None
    fit: Uncertainty | None = None
