"""Without a budget, the search for a front ends when half as many points again have brought next to nothing."""

import math

import numpy as np

from psocli.arrays import Floats
from psocli.engine.core import dominance, ranking
from psocli.engine.core.context import Context
from psocli.engine.core.front_state import FrontReview

MIN_POINTS, POINTS_PER_VARIABLE = 1000, 100  # between two reviews
TOLERANCE = 2e-4  # of the hypervolume, or of the violation
SAME_PLACE = 1e-8  # of the ranges


def review(last: FrontReview | None, points: int, context: Context) -> tuple[FrontReview | None, str | None]:
    """The newest review after so many `points`, and the reason to stop, if there is one."""
    space, front, best = context.space, context.budget.front, context.budget.best
    since = last.points if last else 0
    if context.options.has_budget or points - since < max(MIN_POINTS, POINTS_PER_VARIABLE * space.n_free, since // 2):
        return last, None
    now = FrontReview(points, ranking.infeasibility(best.rank) if best else math.inf)
    lately = f"in the last {points - since} points"
    if front is None:
        stuck = last and now.violation >= (1 - TOLERANCE) * last.violation
        return now, f"The violation stopped improving {lately}." if stuck else None
    positions = space.encode(front.x)
    now.objectives, now.place = front.objectives, positions[0]
    if last is None or last.objectives is None or last.place is None:
        return now, None
    # Objectives that agree would improve without end by their own measure, since their front has no extent.
    if (np.abs(positions - last.place) <= SAME_PLACE * space.scale).all():
        return now, "The front stopped improving, and has shrunk to one point."
    if _growth(front.objectives, last.objectives) > TOLERANCE:
        return now, None
    return now, f"The front stopped improving: its hypervolume grew by under {TOLERANCE:.2%} {lately}."


def _growth(front: Floats, earlier: Floats) -> float:
    """The share of the hypervolume that is new."""
    both = np.vstack([front, earlier])
    return 1 - dominance.share(earlier, both) / dominance.share(front, both)
