"""The rule for "better" among several objectives, and the measures of a front.

Each function takes a row of finite objectives for each point, all to be minimized.
"""

import numpy as np

from psocli.arrays import Floats, Indices, Mask

MARGIN = 0.1  # of a front's extent, by which a reference point lies beyond its worst values
MAX_EXACT = 4  # objectives, beyond which a hypervolume is integrated numerically, to about 0.2%
DIRECTIONS = 4096  # of that integration
NEIGHBOURS = 8  # among which a point's share of the hypervolume is judged


def dominates(one: Floats, other: Floats) -> Mask:
    """Row by row: no worse in any objective, and better in one."""
    return np.asarray((one <= other).all(axis=-1) & (one < other).any(axis=-1))


def covered(points: Floats, by: Floats) -> Mask:
    """For each of `points`, whether one of `by` is at least as good in every objective."""
    found = np.ones((len(points), len(by)), bool)
    for own, theirs in zip(points.T, by.T, strict=True):
        found &= theirs <= own[:, None]
    return np.asarray(found.any(axis=1))


def improvement(points: Floats, front: Floats) -> Floats:
    """By how much each of `points` could worsen in all objectives before the `front` dominates it."""
    leads = front[:, 0] - points[..., 0, None]
    for index in range(1, front.shape[1]):
        np.maximum(leads, front[:, index] - points[..., index, None], out=leads)
    return leads.min(axis=-1, initial=np.inf)


def nondominated(points: Floats) -> Mask:
    """Of equal points, only the first."""
    import moocore

    if len(points) < 2:
        return np.ones(len(points), bool)
    first, kept = np.unique(points + 0.0, axis=0, return_index=True)[1], np.zeros(len(points), bool)
    kept[first] = moocore.is_nondominated(points[first])
    return kept


def order(points: Floats) -> Indices:
    """The nondominated rows first. Both kinds are mixed by the golden ratio, so that any first part spans them all."""
    return np.lexsort((np.arange(len(points)) * (np.sqrt(5) - 1) / 2 % 1, ~nondominated(points)))


def scaled(points: Floats, front: Floats | None = None) -> Floats:
    """From 0 at each objective's best value on the `front` to 1 at its worst. By default `points` are the front."""
    front = points if front is None else front
    best = front.min(axis=0) / 2  # halves, whose difference cannot overflow
    extent = front.max(axis=0) / 2 - best
    return (points / 2 - best) / np.where(extent > 0, extent, 1)


def ends(front: Floats) -> Indices:
    """The best row for each objective. Of several, the one that gives up least in the others."""
    order = np.argsort(scaled(front).sum(axis=1), kind="stable")
    return order[front[order].argmin(axis=0)]


def balanced(front: Floats) -> int:
    """The row whose worst scaled objective is least. Of several, the one with the least sum."""
    unit = scaled(front)
    return int(np.lexsort((unit.sum(axis=1), unit.max(axis=1)))[0])


def reference(front: Floats) -> Floats:
    """A point from which the ends, too, add to the hypervolume."""
    worst = front.max(axis=0)
    return worst + (MARGIN * worst - MARGIN * front.min(axis=0))


def hypervolume(points: Floats, corner: Floats) -> float:
    """The volume that `points` dominate, up to the reference point `corner`."""
    import moocore

    if not len(points := points[(points < corner).all(axis=1)]):
        return 0.0
    if len(corner) <= MAX_EXACT:
        return float(moocore.hypervolume(points, ref=corner))
    best = points.min(axis=0)
    part = moocore.hv_approx((points - best) / (corner - best), ref=1, nsamples=DIRECTIONS, method="Rphi-FWE+")
    return float(part * np.prod(corner - best))


def share(points: Floats, frame: Floats) -> float:
    """Their hypervolume, as a share of the box from the best values of `frame` to its reference point."""
    corner = np.full(points.shape[1], 1 + MARGIN)
    return hypervolume(scaled(points, frame), corner) / float(corner.prod())


def distances(unit: Floats) -> Floats:
    """Between all rows; infinite from a row to itself."""
    from scipy.spatial.distance import cdist

    apart = cdist(unit, unit)
    np.fill_diagonal(apart, np.inf)
    return apart


def thinned(front: Floats, size: int) -> Indices:
    """`size` rows, evenly spaced and with the ends. Of the two closest, the one with less hypervolume goes."""
    import moocore

    if len(front) <= size:
        return np.arange(len(front))
    unit, protected, kept = scaled(front), set(ends(front).tolist()), np.ones(len(front), bool)
    apart, corner = distances(unit), np.full(front.shape[1], 1 + MARGIN)
    apart[np.ix_([*protected], [*protected])] = np.inf
    gaps = apart.min(axis=1)
    for _ in range(len(front) - size):
        one = int(gaps.argmin())
        pair = [one, int(apart[one].argmin())]
        if protected.isdisjoint(pair):
            near = np.argsort(apart[pair].sum(axis=0), kind="stable")[: min(NEIGHBOURS, size - 2)].tolist()
            first, second = (moocore.hypervolume(unit[[row, *near]], ref=corner) for row in pair)
            loser = pair[0] if first < second else pair[1]
        else:
            loser = pair[pair[0] in protected]
        orphans = np.flatnonzero(kept & (apart[loser] == gaps))
        kept[loser], apart[loser], apart[:, loser] = False, np.inf, np.inf
        gaps[orphans], gaps[loser] = apart[orphans].min(axis=1), np.inf
    return np.flatnonzero(kept)


def spread(front: Floats, count: int, first: list[int]) -> list[int]:
    """The rows `first`, and then each time the farthest from those taken, up to `count` in all."""
    unit, rows = scaled(front), list(dict.fromkeys(first))
    while len(rows) < min(count, len(front)):
        rows.append(int(np.linalg.norm(unit[:, None] - unit[rows], axis=2).min(axis=1).argmax()))
    return rows
