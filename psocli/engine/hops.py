"""Hops to a neighbouring valley: another dip along one variable, from which the gradient is followed."""

from collections.abc import Callable

import numpy as np

from psocli.engine.context import Context
from psocli.engine.ranking import Point, better, order

PHASE = "hops"
SAMPLES = 12  # on each line
TRIED = 3  # feasible dips, and as many infeasible ones, the lowest first
MAX_HOPS = 100


def search(run: Context, best: Point, polish: Callable[[Point, Point], Point]) -> None:
    for _ in range(MAX_HOPS):
        dips = _dips(run, best)
        run.tick(PHASE)
        lowest = [dips[index] for index in order(np.array([dip.f + 0j for dip in dips]))]
        feasible, infeasible = ([dip for dip in lowest if dip.feasible == side][:TRIED] for side in (True, False))
        polished = (polish(dip, best) for dip in feasible + infeasible)
        found = next((point for point in polished if better(point.rank, best.rank - 1e-9j * abs(best.f))), None)
        if found is None:
            return
        best = found


def _dips(run: Context, base: Point) -> list[Point]:
    """Samples that are lower than those on both sides, on the lines through `base`."""
    space = run.space
    shares = (np.arange(SAMPLES) + run.rng.random()) / SAMPLES
    dips = []
    for column in range(space.size):
        positions = np.tile(base.position, (SAMPLES, 1))
        positions[:, column] = space.start_lower[column] + shares * space.scale[column]
        scores = run.score(space.clip(positions))
        here = int(np.searchsorted(positions[:, column], base.position[column]))
        line = np.r_[np.inf, np.insert(np.where(np.isfinite(scores.f), scores.f, np.inf), here, base.f), np.inf]
        low = np.flatnonzero((line[1:-1] < line[:-2]) & (line[1:-1] <= line[2:]))
        dips += [scores.point(index - (index > here)) for index in low.tolist() if abs(index - here) > 1]
    return dips
