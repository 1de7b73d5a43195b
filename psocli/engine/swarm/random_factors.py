"""The random factors of the velocity rule, and the axes along which they are drawn."""

import numpy as np

from psocli.arrays import Floats
from psocli.engine.core.context import Context
from psocli.engine.core.state import Swarm

MAX_ROTATED = 100  # variables; above this an eigenbasis costs more than it gives
ROTATED_SHARE = 0.95  # of the particles; the rest keep to the axes, which suits separable problems
LEARNING_RATE = 0.06


def randomized(own: Floats, social: Floats, swarm: Swarm, context: Context) -> Floats:
    """r1 own + r2 social, made in place."""
    factors = context.options.random_factors
    if factors == "none":
        return own + social
    if factors != "rotated" or swarm.covariance is None:
        return _mixed(own, social, context)
    scale, axes = context.space.scale, np.linalg.eigh(swarm.covariance)[1]
    turned = context.rng.random(len(own)) < ROTATED_SHARE
    own[turned], social[turned] = own[turned] / scale @ axes, social[turned] / scale @ axes
    pull = _mixed(own, social, context)
    pull[turned] = pull[turned] @ axes.T * scale
    return pull


def _mixed(own: Floats, social: Floats, context: Context) -> Floats:
    shape = (len(own), 1) if context.options.random_factors == "per_particle" else own.shape
    factors = context.rng.random((2, *shape))
    own *= factors[0]
    social *= factors[1]
    own += social
    return own


def learn_covariance(swarm: Swarm, context: Context) -> Floats | None:
    """The running shape of the better half of the personal bests, with trace 1."""
    count, size = swarm.personal_bests.shape
    if context.options.random_factors != "rotated" or not 1 < size <= MAX_ROTATED:
        return None
    elite = swarm.elite((count + 1) // 2)
    offsets = (elite - elite.mean(axis=0)) / context.space.scale
    if not 0 < (reach := np.abs(offsets).max()) < np.inf:
        return swarm.covariance
    shape = (offsets / reach).T @ (offsets / reach)
    shape /= shape.trace()
    return shape if swarm.covariance is None else swarm.covariance + LEARNING_RATE * (shape - swarm.covariance)
