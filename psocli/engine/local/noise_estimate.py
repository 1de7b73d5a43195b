"""How finely the results can be trusted. Finite differences take their step from this."""

from typing import NamedTuple

import numpy as np

from psocli.arrays import Floats, Mask
from psocli.engine.core.context import Context
from psocli.engine.core.points import Point

STEPS = np.array([1e-8, 1e-6, 1e-4, 1e-2])  # shares of the variables' ranges
AGREEMENT = 0.3


class NoiseEstimate(NamedTuple):
    noise: float  # the error of one value
    slope: float  # its typical change over the variables' ranges; 0 if it has no slope to follow
    at_minimum: bool = False  # it rises with the square of the step, as from a smooth minimum
    step: float = 0.0  # the least share of a range over which the constraints, too, show their slopes
    rough: bool = False  # some result changes as much over the shortest step as over one a hundred times as long
    unchanged: bool = False  # none changes at all over the shortest step


def estimate_noise(context: Context, start: Point) -> NoiseEstimate:
    """Compares the slopes over steps of very different length, along one random direction.

    Rounded output, noise and plateaus show as slopes that disagree over the short steps.
    """
    space = context.space
    direction = context.rng.choice([-1.0, 1.0], space.n_free) * space.scale * space.continuous
    direction = np.where(space.within(start.position + STEPS[-1] * direction), direction, -direction)
    scores = context.score(space.clip(start.position + STEPS[:, None] * direction))
    objective = _estimate(scores.f - start.f)
    estimates = [objective]
    if scores.c.shape[1] == len(start.c) and scores.ceq.shape[1] == len(start.ceq):
        estimates += map(_estimate, np.hstack([scores.c - start.c, scores.ceq - start.ceq]).T)
    steps = [np.sqrt(estimate.noise / estimate.slope) for estimate in estimates if estimate.slope]
    rough = unchanged = False
    moved = (space.decode(scores.positions) != space.decode(start.position[None])).any(axis=1)  # despite any format
    if len(estimates) == len(start.results) and moved.sum() > 1:
        shortest, next_shortest = np.abs(scores.results[moved][:2] - start.results)
        rough = bool((shortest > np.maximum(next_shortest / 10, 1e-9 * np.abs(start.results))).any())
        unchanged = not shortest.any()
    return objective._replace(rough=rough, unchanged=unchanged, step=float(min(STEPS[-1], max(steps, default=0))))


def _estimate(changes: Floats) -> NoiseEstimate:
    slopes = changes / STEPS
    agree = _agree(slopes)
    if not agree.any():
        at_minimum = bool(changes[1] > 0 and _agree(slopes / STEPS)[1])
        return NoiseEstimate(float(np.nan_to_num(np.abs(changes[:2]).max())), 0.0, at_minimum)
    first = int(agree.argmax())
    noise = np.abs(changes[: first + 1] - slopes[first + 1] * STEPS[: first + 1]).max() if first else 0.0
    return NoiseEstimate(float(np.nan_to_num(noise)), float(abs(slopes[first])))


def _agree(values: Floats) -> Mask:
    """For each value, whether the next is about the same."""
    return np.abs(np.diff(values)) < AGREEMENT * np.abs(values[1:])
