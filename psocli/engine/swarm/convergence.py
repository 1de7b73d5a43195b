"""When further moves of a population would be wasted."""

import math

import numpy as np

from psocli.engine.core import ranking
from psocli.engine.core.points import Point
from psocli.engine.core.ranking import Ranks
from psocli.engine.core.space import Space
from psocli.engine.core.state import Swarm

MAX_STALLED_MOVES = 40
MAX_GAP_IN_SPREADS = 100  # behind the earlier rounds, beyond which a population gives up
ROUNDING = 1e-15  # floats are finer near zero, but a minimum there deserves no more moves than another
SAME_MINIMUM = 1e-6


def spread(ranks: Ranks) -> float:
    """From the median to the best."""
    return ranking.gain(ranking.median(ranks), ranking.best(ranks)) if len(ranks) > 3 else math.inf


def is_spent(ranks: Ranks, best: complex, incumbent: Point | None, stalled_moves: float) -> bool:
    """Whether it has stalled, has settled, or cannot hope to pass the incumbent."""
    width = spread(ranks)
    settled = stalled_moves > 1 and width <= ROUNDING * abs(ranking.level(best)) < math.inf
    hopeless = incumbent is not None and ranking.behind(best, incumbent.rank) > MAX_GAP_IN_SPREADS * width
    return stalled_moves > MAX_STALLED_MOVES or settled or hopeless


def is_within(swarm: Swarm, point: Point, space: Space, share: float) -> bool:
    """Whether its better half has closed in on `point`. A range above 1 counts as 1, as it may stand for no bound."""
    elite = swarm.elite((len(swarm.best_ranks) + 1) // 2)
    return len(elite) > 2 and bool((np.abs(elite - point.position) <= share * np.minimum(space.scale, 1)).all())
