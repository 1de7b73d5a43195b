"""The search for a front does not average noise out. It finds noise out, and warns of it."""

from dataclasses import replace

import numpy as np

from psocli.arrays import Floats
from psocli.engine.core import dominance
from psocli.engine.core.context import Context
from psocli.engine.core.front_state import FrontSearch
from psocli.engine.core.points import Scores
from psocli.engine.core.proposals import REPEAT, Proposals
from psocli.engine.noise.detection import differ

ROUGH_FITS = 2
MIN_POINTS = 10_000  # of a discrete space; in a smaller one a repeat would be taken for one more of its points
WARNING = (
    "The results are noisy, and with several objectives noise is not averaged out: the front holds lucky values, and "
    "looks better than it is. Average several samples within the fitness, or repeat the points that you pick."
)


def doubt(state: FrontSearch, context: Context) -> FrontSearch:
    """Once the values look rough, the balanced point is queued to be evaluated again."""
    space, front = context.space, context.budget.front
    due = state.rough >= ROUGH_FITS and state.doubted is None and not len(state.queue)
    if not (due and front and context.options.noisy == "auto" and space.cardinality > MIN_POINTS):
        return state
    point = front.scores.take(np.array([dominance.balanced(front.objectives)]))
    return replace(state, queue=Proposals.tagged(space.encode(point.positions), REPEAT), doubted=_results(point)[0])


def judge(state: FrontSearch, again: Scores, context: Context) -> None:
    before, after = state.doubted, _results(again)
    if before is not None and after.shape[1] == len(before) and differ(before, after, again.vectors.shape[1]):
        context.warn(WARNING)


def _results(scores: Scores) -> Floats:
    return np.hstack([scores.vectors, scores.c, scores.ceq])
