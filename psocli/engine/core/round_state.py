"""What the rounds of `auto` and `swarm` keep between steps."""

import math
from dataclasses import dataclass, field

import numpy as np

from psocli.arrays import Floats
from psocli.config.settings.options import Options
from psocli.engine.core.fit_state import Calibration
from psocli.engine.core.points import Point

RANDOM, REPEATABLE = "random", "repeatable"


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


def is_noisy(schedule: Schedule | None, options: Options) -> bool:
    if options.noisy != "auto":
        return options.noisy == "true"
    return bool(schedule and schedule.noise and schedule.noise.finding == RANDOM)
