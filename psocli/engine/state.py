"""All that survives between steps. Arrays in here are replaced, never changed in place."""

from dataclasses import dataclass, field

from psocli.engine.ranking import Floats, Ranks

LAYOUT = 1  # of `Private`. Raise it when a field changes its meaning: older ones are then dropped.


@dataclass
class Swarm:
    positions: Floats
    velocities: Floats
    ranks: Ranks
    personal_bests: Floats
    best_ranks: Ranks
    covariance: Floats | None = None  # of the better personal bests, for rotated random factors


@dataclass
class TabuLists:
    infeasible: Floats
    visited: Floats


@dataclass
class Schedule:
    stage: str = "swarm"


@dataclass
class Private:
    """What only the running method understands. Every method can go on without it."""

    layout: int = LAYOUT
    tabu: TabuLists | None = None
    schedule: Schedule | None = None


@dataclass
class Search:
    swarm: Swarm | None = None
    phase: str = "swarm"  # who made the last step
    verdict: str | None = None  # why the method sees no point in going on
    private: Private = field(default_factory=Private)
