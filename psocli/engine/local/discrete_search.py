"""Descent over the discrete variables, one change at a time."""

from collections.abc import Callable

import numpy as np

from psocli.engine.constraints.equalities import onto_equalities
from psocli.engine.constraints.jacobians import MAX_BATCH
from psocli.engine.core.context import Context
from psocli.engine.core.points import Point
from psocli.engine.core.ranking import better, order

PHASE = "neighbours"
ENUMERATED_AT_ONCE = 256  # points
POLISHED = 6  # neighbours, the most promising first
MAX_MOVES = 1000


def search(context: Context, start: Point, polish: Callable[[Point, Point], Point]) -> None:
    """Whole numbers move in strides that double while they succeed.

    A neighbour may be better only once the continuous variables have followed, above all along a constraint.
    So before we give up, `polish(neighbour, best)` moves those.
    """
    space, best, stride = context.space, start, 1
    for _ in range(MAX_MOVES):
        positions = space.neighbours(best.position, stride, context.rng, MAX_BATCH // max(space.n_free, 1))
        scores = context.score(onto_equalities(context, positions))
        context.end_generation(PHASE)
        if len(positions) and better(scores.best().rank, best.rank):
            best, stride = scores.best(), 2 * stride
        elif stride > 1:
            stride = max(1, stride // 4)
        else:
            promising = order(np.where(np.isfinite(scores.f), scores.f, np.inf))[:POLISHED]
            polished = (polish(scores.point(row), best) for row in promising if space.continuous.any())
            found = next((point for point in polished if better(point.rank, best.rank)), None)
            if found is None:
                return
            best = found


def evaluate_all(context: Context) -> None:
    """Every point of a small discrete space, in random order. Those seen before cost nothing."""
    positions = context.rng.permutation(context.space.enumerate())
    for first in range(0, len(positions), ENUMERATED_AT_ONCE):
        context.score(positions[first : first + ENUMERATED_AT_ONCE])
        context.end_generation(PHASE)
