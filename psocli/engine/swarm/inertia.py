"""The formulas of the inertia rules. config/settings/inertia.py has their parameters and sources."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from psocli.arrays import Floats
from psocli.config.settings.inertia import Adaptive, Constant, Inertia, Linear, Nonlinear, Stable

Weight = float | Floats  # one for the swarm, or a column with one for each particle


class InertiaInputs(NamedTuple):
    """What a rule may look at."""

    fraction: float  # of the run that lies behind: (k - 1) / K before move k of K
    attraction: float  # cognitive plus social
    positions: Floats
    best: Floats
    rng: np.random.Generator


def constant(rule: Constant, inputs: InertiaInputs) -> Weight:
    return rule.value


def stable(rule: Stable, inputs: InertiaInputs) -> Weight:
    start, end = 1 - rule.margin, inputs.attraction / 2 - 1 + rule.margin
    return start + (end - start) * inputs.fraction


def linear(rule: Linear, inputs: InertiaInputs) -> Weight:
    return rule.start + (rule.end - rule.start) * inputs.fraction


def nonlinear(rule: Nonlinear, inputs: InertiaInputs) -> Weight:
    return (1 - inputs.fraction) ** rule.exponent * (rule.start - rule.end) + rule.end


def random(rule: Inertia, inputs: InertiaInputs) -> Weight:
    return 0.5 + inputs.rng.random() / 2


def gaussian(rule: Inertia, inputs: InertiaInputs) -> Weight:
    return abs(inputs.rng.standard_normal()) / 2


def adaptive(rule: Adaptive, inputs: InertiaInputs) -> Weight:
    offsets = inputs.positions - inputs.best
    offsets /= np.abs(offsets).max(initial=0) or 1  # or their squares may leave the range of floats
    distance = np.linalg.norm(offsets, axis=1, keepdims=True)
    return inputs.rng.uniform(0.5, 1) * (1 - distance / (distance.max() or 1))


FORMULAS: dict[str, Callable[[Any, InertiaInputs], Weight]] = {
    formula.__name__: formula for formula in (constant, stable, linear, nonlinear, random, gaussian, adaptive)
}


def weight(rule: Inertia, inputs: InertiaInputs) -> Weight:
    return FORMULAS[rule.kind](rule, inputs)


def origin(rule: Inertia, inputs: InertiaInputs) -> Floats:
    """The positions that the new velocities are added to."""
    if not (isinstance(rule, Adaptive) and rule.position_update):
        return inputs.positions
    return (1 - inputs.rng.uniform(-0.25, 0.25, (len(inputs.positions), 1))) * inputs.positions
