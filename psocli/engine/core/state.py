"""All that survives between steps. Arrays in here are replaced, never changed in place."""

import math
from dataclasses import dataclass, field

from psocli.arrays import Floats
from psocli.engine.core.points import Point
from psocli.engine.core.ranking import Ranks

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
class CmaState:
    """A run of CMA-ES."""

    population: int
    mean: Floats
    sigma: float
    covariance: Floats
    axes: Floats
    lengths: Floats
    step_path: Floats
    shape_path: Floats
    recent: Floats  # the median and the best of the last generations
    record: complex  # the best median
    stale: int = 0  # generations since that
    generation: int = 0


@dataclass
class Round:
    """A new swarm, and the refiners that take over from it."""

    wide: bool
    stages: list[str]  # the first is under way
    particles: int
    moves: int  # that the swarm may still make
    samples: int  # the population of CMA-ES
    began: int  # funccount
    rival: Point | None  # the best point of earlier rounds
    leader: Point | None = None  # the best of this one
    opening: float = math.inf  # the best feasible value of its first population
    stale: int = 0  # moves without improvement
    noise: float = 0.0
    distribution: CmaState | None = None
    habits: Floats | None = None  # of the crossover


@dataclass
class Schedule:
    """The round under way, and counts of those that have ended."""

    round: Round | None = None
    rounds: int = 0
    wide_rounds: int = 0
    wide_cost: int = 0  # evaluations
    quick_cost: int = 0
    agreed: int = 0  # ended at the best value
    moved: int = 0  # those of them that did not begin at it, as on a plateau
    fruitless: int = 0  # wide rounds since the best value was found


@dataclass
class MethodState:
    """What only the running method understands. Every method can go on without it."""

    layout: int = LAYOUT
    tabu: TabuLists | None = None
    schedule: Schedule | None = None


@dataclass
class SearchState:
    swarm: Swarm | None = None
    phase: str = "swarm"  # who made the last step
    verdict: str | None = None  # why the method sees no point in going on
    private: MethodState = field(default_factory=MethodState)
