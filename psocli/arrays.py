"""The array types and the few array helpers that every layer shares."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Mask = NDArray[np.bool_]
Indices = NDArray[np.intp]


EPSILON = float(np.finfo(float).eps)


def all_true(mask: Mask) -> bool:
    """`mask.all()`, at a fraction of its cost on the small arrays of every generation."""
    return 0 not in mask.tobytes()
