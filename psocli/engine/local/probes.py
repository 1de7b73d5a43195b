"""Points that differ from a base point in one variable each, in batches of bounded size."""

import numpy as np

from psocli.arrays import Floats, Indices
from psocli.engine.constraints.jacobians import MAX_BATCH
from psocli.engine.core import ranking
from psocli.engine.core.context import Context
from psocli.engine.core.points import Scores


def probe(context: Context, base: Floats, columns: Indices, values: Floats, *, feasible: bool = True) -> Floats:
    """The objective with `base[columns[i]]` set to `values[i]`; NaN where it has none, or is not `feasible`."""
    found = np.empty(len(columns))
    rows = max(1, MAX_BATCH // len(base))
    for first in range(0, len(columns), rows):
        part = slice(first, first + rows)
        positions = np.tile(base, (len(columns[part]), 1))
        positions[np.arange(len(positions)), columns[part]] = values[part]
        scores = context.score(positions)
        found[part] = feasible_values(scores) if feasible else scores.f
    return found


def feasible_values(scores: Scores) -> Floats:
    return np.where(ranking.feasible(scores.ranks), scores.f, np.nan)
