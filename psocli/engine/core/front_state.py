"""What the search for a front keeps between steps."""

from dataclasses import dataclass

from psocli.arrays import Floats
from psocli.engine.core.proposals import Proposals
from psocli.engine.core.ranking import WORST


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
