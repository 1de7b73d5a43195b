"""Whose personal bests a particle sees."""

import math
from functools import lru_cache

import numpy as np

from psocli.arrays import Indices
from psocli.engine.core.ranking import Ranks

RANDOM_INFORMANTS = 4


@lru_cache(maxsize=4)
def _lattice(count: int, strides: tuple[int, ...]) -> Indices:
    offsets = [0, *(sign * stride for stride in strides for sign in (-1, 1))]
    return (np.arange(count)[:, None] + offsets) % count


def neighbourhood_bests(topology: str, ranks: Ranks, rng: np.random.Generator) -> Indices:
    """For each particle the best of its informants, itself included."""
    count = len(ranks)
    if topology == "global":
        return ranks.argmin(axis=0, keepdims=True).repeat(count)
    if topology == "ring":
        informants = _lattice(count, (1,))
    elif topology == "von_neumann":  # a grid wound into a torus, so that any count fits
        informants = _lattice(count, (1, round(math.sqrt(count))))
    else:
        informants = rng.integers(count, size=(count, 1 + RANDOM_INFORMANTS))
        informants[:, 0] = np.arange(count)
    return informants[np.arange(count), ranks[informants].argmin(axis=1)]
