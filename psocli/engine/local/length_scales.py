"""The variables' own scales at a point, for bounds that are many decades wider than the problem."""

import copy

import numpy as np

from psocli.arrays import EPSILON, Floats, Indices
from psocli.engine.core.context import Context
from psocli.engine.core.points import Point
from psocli.engine.core.space import Space
from psocli.engine.local.probes import probe

SUSPECT = 1e-6  # of a range: the value should not change by its own size over so short a step
MAX_CONTRAST = 1e10  # between the changes that two variables make over it
MAX_PROBES = 12  # along one variable
WIDTH = 30  # of a zoomed range, on each side, in those lengths


def zoomed(context: Context, point: Point) -> Space | None:
    """The space with narrow start ranges around `point` where they are needed; None if none is, or can be."""
    space, columns = context.space, np.flatnonzero(context.space.continuous)
    lengths, floor = SUSPECT * space.scale[columns], 1e3 * EPSILON * np.abs(point.position[columns])
    changes = _changes(context, point, columns, lengths)
    target = min(abs(point.f), MAX_CONTRAST * changes[changes > 0].min(initial=np.inf))
    narrow = (changes > target) & (target > 0)
    for _ in range(MAX_PROBES):
        if not (steep := (changes > 10 * target) & narrow & (lengths > floor)).any():
            break
        lengths[steep] *= np.maximum(np.sqrt(target / changes[steep]), 1e-8)  # as for a parabola
        changes[steep] = _changes(context, point, columns[steep], lengths[steep])
    if not (narrow & (lengths > floor)).any():
        return None
    half = np.zeros(space.n_free)
    half[columns] = WIDTH * np.maximum(lengths, floor) * narrow
    zoom = copy.copy(space)
    zoom.start_lower = np.where(half > 0, np.maximum(point.position - half, space.lower), space.start_lower)
    zoom.start_upper = np.where(half > 0, np.minimum(point.position + half, space.upper), space.start_upper)
    zoom.scale = zoom.start_upper - zoom.start_lower
    return zoom


def _changes(context: Context, point: Point, columns: Indices, lengths: Floats) -> Floats:
    here = point.position[columns]
    moved = np.where(here + lengths <= context.space.upper[columns], here + lengths, here - lengths)
    return np.nan_to_num(np.abs(probe(context, point.position, columns, moved, feasible=False) - point.f))
