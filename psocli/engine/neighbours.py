"""Descent over the discrete variables, one change at a time."""

from collections.abc import Callable

import numpy as np

from psocli.engine.boundary import onto_equalities
from psocli.engine.context import Context
from psocli.engine.probes import MAX_BATCH
from psocli.engine.ranking import Point, better, order

PHASE = "neighbours"
POLISHED = 6  # neighbours, the most promising first
MAX_MOVES = 1000


def search(run: Context, start: Point, polish: Callable[[Point, Point], Point]) -> None:
    """Whole numbers move in strides that double while they succeed.

    A neighbour may be better only once the continuous variables have followed, above all along a constraint.
    So before we give up, `polish(neighbour, best)` moves those.
    """
    space, best, stride = run.space, start, 1
    for _ in range(MAX_MOVES):
        positions = space.neighbours(best.position, stride, run.rng, MAX_BATCH // max(space.size, 1))
        scores = run.score(onto_equalities(run, positions))
        run.tick(PHASE)
        if len(positions) and better(scores.best().rank, best.rank):
            best, stride = scores.best(), 2 * stride
        elif stride > 1:
            stride = max(1, stride // 4)
        else:
            promising = order(np.where(np.isfinite(scores.f), scores.f, np.inf) + 0j)[:POLISHED]
            polished = (polish(scores.point(row), best) for row in promising if space.continuous.any())
            found = next((point for point in polished if better(point.rank, best.rank)), None)
            if found is None:
                return
            best = found
