"""A huge value that stands for "failed", such as 1e10. The search takes it for a failure, not for a steep slope."""

from dataclasses import replace

import numpy as np

from psocli.arrays import Floats, Mask
from psocli.engine.core import ranking
from psocli.engine.core.points import Point, Scores

REPEATED_GAP, LONE_GAP = 100, 1e6  # above all other values, in their range
MIN_MARKER, MAX_ROUND = 1e6, 1e30  # on a front: the least wall, and the size from which it need not be round
MARKER_RATIO, MIN_ORDINARY = 1e4, 4  # it is so many times the size of at least so many other values
ROWS = 500  # the first evaluations, in which walls are looked for
MIN_OTHERS = 2  # different values


def find(known: Scores) -> Floats:
    """The values that are walls, in the objective or in a constraint."""
    values, walls = _values(known), []
    for column in values[np.isfinite(values).all(axis=1)].T if len(values) else ():
        for _ in range(2):  # one kind of failure may have 1e10, and another 1e20
            rest = column[column < (top := column.max(initial=0))]
            if len(rest) < MIN_OTHERS or not (spread := np.ptp(rest)) or top <= 0:
                break
            if top - rest.max() > (REPEATED_GAP if len(column) - len(rest) > 1 else LONE_GAP) * spread:
                walls.append(top)
            elif len(column) - len(rest) < 2:
                break
            column = rest
    return np.unique(walls)


def on_front(objectives: Floats) -> Mask:
    """The rows of a front that have a wall. This changes the answer, so the value must be a huge, round number."""
    hit = np.zeros(len(objectives), bool)
    for column in objectives.T[objectives.max(axis=0, initial=0) >= MIN_MARKER]:
        values = np.unique(column)
        huge = values[1:] >= np.maximum(MARKER_RATIO * np.maximum(-values[0], values[:-1]), MIN_MARKER)
        for first in np.flatnonzero(huge[MIN_ORDINARY - 1 :])[:1] + MIN_ORDINARY:
            markers = [value for value in values[first:] if value == float(f"{value:.2e}") or value >= MAX_ROUND]
            hit |= np.isin(column, markers)
    return hit


def holds(point: Point, walls: Floats) -> bool:
    """Whether it is on one of them."""
    return bool(np.isin([point.f, *point.c], walls).any())


def masked(scores: Scores, walls: Floats) -> Scores:
    """With each point that is on a wall as one that gave no number."""
    if not len(walls) or not (hit := np.isin(_values(scores), walls).any(axis=1)).any():
        return scores
    f, ranks = np.where(hit, np.nan, scores.f), np.where(hit, ranking.WORST, scores.ranks)
    masked = replace(scores, f=f, ranks=ranks)
    masked.residuals = scores.residuals
    return masked


def _values(scores: Scores) -> Floats:
    return np.column_stack([scores.f, scores.c, np.abs(scores.ceq)])
