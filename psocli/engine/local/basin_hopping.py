"""Basin hopping: a scan along each variable finds other local minima, and a local search starts from the lowest."""

from collections.abc import Callable

import numpy as np

from psocli.engine.core import ranking
from psocli.engine.core.context import Context
from psocli.engine.core.points import Point
from psocli.engine.core.ranking import better, order

PHASE = "hops"
SAMPLES = 12  # on each line
TRIED = 3  # feasible dips, and as many infeasible ones, the lowest first
MAX_HOPS = 100
MIN_GAIN = 1e-9  # of the value; less is the same minimum, polished further


def search(context: Context, best: Point, polish: Callable[[Point, Point], Point]) -> None:
    for _ in range(MAX_HOPS):
        dips = _dips(context, best)
        context.end_generation(PHASE)
        lowest = [dips[index] for index in order(np.array([dip.f for dip in dips]))]
        feasible, infeasible = ([dip for dip in lowest if dip.feasible == side][:TRIED] for side in (True, False))
        polished = (polish(dip, best) for dip in feasible + infeasible)
        to_beat = ranking.shifted(best.rank, -MIN_GAIN * abs(best.f))
        found = next((point for point in polished if better(point.rank, to_beat)), None)
        if found is None:
            return
        best = found


def _dips(context: Context, base: Point) -> list[Point]:
    """Samples that are lower than those on both sides, on the lines through `base`."""
    space = context.space
    shares = (np.arange(SAMPLES) + context.rng.random()) / SAMPLES
    dips = []
    for column in range(space.n_free):
        positions = np.tile(base.position, (SAMPLES, 1))
        positions[:, column] = space.start_lower[column] + shares * space.scale[column]
        scores = context.score(space.clip(positions))
        here = int(np.searchsorted(positions[:, column], base.position[column]))
        line = np.r_[np.inf, np.insert(np.where(np.isfinite(scores.f), scores.f, np.inf), here, base.f), np.inf]
        low = np.flatnonzero((line[1:-1] < line[:-2]) & (line[1:-1] <= line[2:]))
        dips += [scores.point(index - (index > here)) for index in low.tolist() if abs(index - here) > 1]
    return dips
