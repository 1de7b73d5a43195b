"""A global search along every variable at once, for objectives whose variables barely interact.

Each line mixes parabolic steps with STEP (Swarzberg, Seront and Bersini), which halves the interval in which
a better value would need the least curvature, as in Baudiš and Pošík's Brent-STEP.
"""

import numpy as np

from psocli.arrays import EPSILON, Floats
from psocli.engine.core.context import Context
from psocli.engine.core.points import Point
from psocli.engine.local.probes import feasible_values, probe

PHASE = "coordinates"
MAX_SAMPLES = 300  # on each line
PATIENCE = 80  # samples on a line without news
MIN_IMPROVEMENT = 1e-6  # of a line's typical height
STEP_TARGET = 1e-3  # likewise: STEP looks for a value that is this much lower


def separable(context: Context, one: Point, other: Floats, other_f: float) -> bool:
    """Whether two points that swap some of their variables keep the sum of their values."""
    swapped = context.rng.permutation(len(other)) % 2 == 0
    mixes = np.array([np.where(swapped, one.position, other), np.where(swapped, other, one.position)])
    values = feasible_values(context.score(mixes))
    return bool(abs(values.sum() - one.f - other_f) < 1e-6 * np.abs(values - one.f).max())


def search(context: Context, start: Point) -> None:
    """Ends when no line has news, or as soon as the lines' gains do not add up."""
    space = context.space
    columns = np.arange(space.n_free)
    base, base_f = start.position, start.f
    lower, upper = np.minimum(space.start_lower, base), np.maximum(space.start_upper, base)
    openings = (context.rng.uniform(lower, upper), lower, upper)
    places, changes = base[:, None].copy(), np.zeros((space.n_free, 1))  # a sorted row for each line
    idle = np.zeros(space.n_free)
    for iteration in range(MAX_SAMPLES):
        noise = 4 * EPSILON * abs(base_f)
        new = openings[iteration] if iteration < len(openings) else _choose(places, changes, noise, iteration)
        active = (idle < PATIENCE) & (new[:, None] != places).all(axis=1)
        found = np.full(space.n_free, np.nan)
        found[active] = probe(context, base, columns[active], new[active]) - base_f
        idle = np.where(found < -MIN_IMPROVEMENT * np.median(changes, axis=1), 0, idle + 1)
        # A line that sat out repeats a sample, and one that got no value takes its worst.
        stand_in = np.where(active, changes.max(axis=1), changes[:, 0])
        places = np.column_stack([places, np.where(active, new, places[:, 0])])
        changes = np.column_stack(
            [changes, np.where(np.isnan(found), stand_in, np.where(found < -noise, found, abs(found)))]
        )
        sort = places.argsort(axis=1, kind="stable")
        places, changes = np.take_along_axis(places, sort, 1), np.take_along_axis(changes, sort, 1)
        lowest, additive = changes.min(axis=1), True
        if lowest.any():
            joined = np.where(lowest < 0, new, base)
            alone = np.count_nonzero(lowest) == 1  # then the joined point is one of the probes
            value = base_f + lowest.sum() if alone else float(feasible_values(context.score(joined[None]))[0])
            additive = abs(value - base_f - lowest.sum()) <= 1e-6 * abs(lowest.sum()) + 10 * space.n_free * noise
            base, base_f, changes = joined, value, changes - lowest[:, None]
        context.end_generation(PHASE)
        if not additive or idle.min() >= PATIENCE:
            return


def _choose(places: Floats, heights: Floats, noise: float, iteration: int) -> Floats:
    """The next sample on each line. `heights` are measured from the best value, which is 0."""
    rows = np.arange(len(places))
    margin = np.maximum(noise, 1e-13 * np.median(heights, axis=1, keepdims=True))
    widths = np.diff(places, axis=1)
    roots = np.sqrt(heights + np.maximum(margin, STEP_TARGET * np.median(heights, axis=1, keepdims=True)) + 1e-300)
    easiest = (widths / (roots[:, 1:] + roots[:, :-1])).argmax(axis=1)
    halved = places[rows, easiest] + widths[rows, easiest] / 2
    if places.shape[1] < 3 or iteration % 5 == 4:
        return halved
    slopes = np.diff(heights, axis=1) / widths
    left, right = slopes[:, :-1], slopes[:, 1:]
    bend = (right - left) / (widths[:, :-1] + widths[:, 1:])
    vertex = places[:, :-2] + widths[:, :-1] / 2 - left / (2 * bend)
    depth = heights[:, 1:-1] - bend * (vertex - places[:, 1:-1]) ** 2
    depth = np.where((left <= 0) & (right >= 0) & (bend > 0) & np.isfinite(depth), depth, np.inf)
    deepest = depth.argmin(axis=1)
    return np.where(depth[rows, deepest] < -margin[:, 0], vertex[rows, deepest], halved)
