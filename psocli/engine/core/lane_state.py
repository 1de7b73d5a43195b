"""What the searches of an asynchronous run keep between steps."""

import math
from dataclasses import dataclass, field

import numpy as np

from psocli.arrays import Floats
from psocli.engine.core.fit_state import Descent
from psocli.engine.core.points import Point, Scores
from psocli.engine.core.proposals import Proposals
from psocli.engine.core.ranking import WORST, Ranks
from psocli.engine.core.round_state import CmaState, TrustRegion


@dataclass
class Population:
    """How far the swarm of an asynchronous run has come."""

    lane: int
    turn: int = 0  # moves asked for
    told: int = 0
    stalled: int = 0  # answers since its best improved


@dataclass
class Distribution:
    """CMA-ES in an asynchronous run, with the answers that it has yet to learn from."""

    lane: int
    local: bool
    state: CmaState
    positions: Floats
    ranks: Ranks


@dataclass
class Region:
    """A search on models in an asynchronous run, with the answers since its last turn."""

    lane: int
    search: TrustRegion
    answers: Scores | None = None


@dataclass
class Fit:
    """A Gauss-Newton search in an asynchronous run."""

    lane: int
    descent: Descent
    answered: bool = False  # since its last turn


@dataclass
class Lanes:
    """The searches of an asynchronous run, which go on side by side."""

    queue: Proposals  # made, and not yet asked for
    last_lane: int = 15  # lower numbers are for lanes without a state
    population: Population | None = None
    distributions: list[Distribution] = field(default_factory=list)
    regions: list[Region] = field(default_factory=list)  # the best first
    means: list[Floats] = field(default_factory=list)  # of the last distributions that ended under noise
    fits: list[Fit] = field(default_factory=list)
    waiting: list[Descent] = field(default_factory=list)  # yet to begin, the best first
    fitted: complex = WORST  # the best rank that a descent has reached
    fitting: bool = False  # the fitness returns residuals that descents can use
    on_models: bool = False
    known: Scores | None = None  # what the models learn from
    starts: Scores | None = None  # the best random points that no region has started from
    doubted: Point | None = None  # it is being evaluated again, to see whether the results are noisy
    modelled: Point | None = None  # the best centre of the regions that have ended
    walls: Floats = field(default_factory=lambda: np.empty(0))
    typical: float = math.inf  # the value of a random point
    notable: complex = WORST  # the rank at the last gain that was worth noting
    unpolished: bool = False  # that gain was not made by CMA-ES, and none has started from it
    restarts: int = 0  # of the population
    rounds: int = 0  # populations and wide distributions that have ended
    fruitful_round: int = 0
