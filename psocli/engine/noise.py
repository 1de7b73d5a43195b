"""How finely the objective can be trusted. Finite differences take their step from this."""

from typing import NamedTuple

import numpy as np

from psocli.engine.context import Context
from psocli.engine.ranking import Floats, Mask, Point

EPSILON = float(np.finfo(float).eps)
STEPS = np.array([1e-8, 1e-6, 1e-4, 1e-2])  # shares of the variables' ranges
AGREEMENT = 0.3


class Texture(NamedTuple):
    noise: float  # the error of one value
    slope: float  # its typical change over the variables' ranges; 0 if it has no slope to follow
    bottom: bool = False  # it rises with the square of the step, as from a smooth minimum


def feel(run: Context, start: Point) -> Texture:
    """Compares the slopes over steps of very different length, along one random direction.

    Rounded output, noise and plateaus show as slopes that disagree over the short steps.
    """
    space = run.space
    direction = run.rng.choice([-1.0, 1.0], space.size) * space.scale * space.continuous
    direction = np.where(space.within(start.position + STEPS[-1] * direction), direction, -direction)
    changes = run.score(space.clip(start.position + STEPS[:, None] * direction)).f - start.f
    slopes = changes / STEPS
    agree = _agree(slopes)
    if not agree.any():
        bottom = bool(changes[1] > 0 and _agree(slopes / STEPS)[1])
        return Texture(float(np.nan_to_num(np.abs(changes[:2]).max())), 0.0, bottom)
    first = int(agree.argmax())
    noise = np.abs(changes[: first + 1] - slopes[first + 1] * STEPS[: first + 1]).max() if first else 0.0
    return Texture(float(np.nan_to_num(noise)), float(abs(slopes[first])))


def _agree(values: Floats) -> Mask:
    """For each value, whether the next is about the same."""
    return np.abs(np.diff(values)) < AGREEMENT * np.abs(values[1:])
