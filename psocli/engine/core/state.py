"""All that survives between steps. Arrays in here are replaced, never changed in place."""

import math
from dataclasses import dataclass, field

import numpy as np

from psocli.arrays import Floats
from psocli.config.settings.options import Options
from psocli.engine.core.fit_state import Calibration, Descent, Uncertainty
from psocli.engine.core.points import Point, Scores
from psocli.engine.core.proposals import Proposals
from psocli.engine.core.ranking import WORST, Ranks

LAYOUT = 2  # of `MethodState`. Raise it when a field changes its meaning: older ones are then dropped.
RANDOM, REPEATABLE = "random", "repeatable"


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
    B: Floats  # its eigenvectors
    D: Floats  # the roots of its eigenvalues, ascending
    p_sigma: Floats
    p_c: Floats
    recent: Floats  # the median and the best of the last generations
    best_median: complex
    stale: int = 0  # generations since that
    generation: int = 0


@dataclass
class TrustRegion:
    """A search on models."""

    centre: Point
    radius: float  # in shares of the ranges
    gains: Floats  # in the value, from each of the last few points
    hope: float = math.inf  # the largest expected improvement
    batches: int = 0
    noise_share: float = 0.0  # of the spread of a result, at most, as the models have it
    rough: int = 0  # batches in a row in which a model took much of the values for noise
    work: float = 0.0
    settings: Floats | None = None  # of each model
    shape: Floats | None = None  # the metric in which points are near
    widths: Floats | None = None  # of the region along each variable, for a radius of 1
    spreads: Floats | None = None  # of each result near the centre


@dataclass
class Round:
    """A new swarm, and the refiners that take over from it."""

    is_global: bool
    stages: list[str]  # the first is under way
    particles: int
    moves: int  # that the swarm may still make
    cma_population: int  # the population of CMA-ES
    first_evaluation: int  # funccount
    incumbent: Point | None  # the best point of earlier rounds
    best: Point | None = None  # the best of this one
    initial_best_f: float = math.inf  # the best feasible value of its first population
    stalled_moves: int = 0
    noise: float = 0.0
    distribution: CmaState | None = None
    region: TrustRegion | None = None
    first_row: int = 0  # of the archive, from which a search on models may start
    polishes: bool = False  # it only takes the incumbent further
    models_follow: bool = False  # and they do better than a gradient where the results are inexact
    jade_means: Floats | None = None  # of the crossover
    residuals: Floats | None = None  # of `best`


@dataclass
class Noise:
    """What a repeated point has shown, and the search under noise."""

    finding: str  # RANDOM or REPEATABLE
    digits: int = 0  # to which repeatable values are rounded; 0 if they are not
    estimates: Floats = field(default_factory=lambda: np.empty((0, 0)))  # of the best position, the likeliest first
    earlier: Floats = field(default_factory=lambda: np.empty((0, 0)))  # those of the rounds that have ended
    earlier_value: float = math.inf  # the least that one of those seemed to have
    value: float = math.inf  # likewise of all estimates
    samples: Floats | None = None  # the latest of this round: positions, then results


@dataclass
class Schedule:
    """The round under way, and counts of those that have ended."""

    round: Round | None = None
    rounds: int = 0
    wide_rounds: int = 0
    wide_cost: int = 0  # evaluations
    quick_cost: int = 0
    agreed: int = 0  # ended at the best value
    agreed_after_descent: int = 0  # those of them that did not begin at it, as on a plateau
    rounds_without_gain: int = 0  # wide rounds since the best value was found
    model_work: float = 0.0
    unpolished: bool = False  # the best point comes from the models, and no gradient has been followed from it
    scanned: bool = False  # the coordinate search has had its turn
    tolerance: float = math.inf  # on agreement, where the box is too wide to give one
    noise: Noise | None = None  # None until the values have looked rough
    fit: Calibration | None = None  # None unless residuals are fitted
    walls: Floats = field(default_factory=lambda: np.empty(0))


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


@dataclass
class FrontReview:
    """How far the search for a front had come."""

    points: int
    violation: float
    objectives: Floats | None = None  # of the front
    place: Floats | None = None  # the position of its first point


@dataclass
class FrontSearch:
    """The search for several objectives, besides its swarm. Its leaders are the run's front."""

    queue: Proposals
    best_objectives: Floats  # of the personal bests; infinite for one that is infeasible or not known
    gains: Floats  # what a move of each kind has lately added to the front
    radius: float  # of the models' steps, in shares of the ranges
    settings: Floats | None = None  # of each model
    fits: int = 0
    rough: int = 0  # fits in a row in which a model took much of the values for noise
    doubted: Floats | None = None  # the results at the point that is evaluated again, to tell
    next_particle: int = 0
    asked: int = 0  # points, known ones included
    told: int = 0
    last_fit: int = 0  # `asked` at the end of the models' last points
    to_beat: Floats | None = None  # the front's objectives when points were last asked for
    best_rank: complex = WORST  # likewise
    review: FrontReview | None = None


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


def is_noisy(schedule: Schedule | None, options: Options) -> bool:
    if options.noisy != "auto":
        return options.noisy == "true"
    return bool(schedule and schedule.noise and schedule.noise.finding == RANDOM)
