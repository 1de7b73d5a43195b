"""The velocity rules."""

import numpy as np

from psocli.config.inertia import Moment
from psocli.config.problem import spread
from psocli.engine.context import Context
from psocli.engine.ranking import Floats, order
from psocli.engine.state import Swarm
from psocli.engine.topology import guides

CLASSIC_LIMIT = 0.2  # of each variable's range
MAX_ROTATED = 100  # variables; above this an eigenbasis costs more than it gives
ROTATED_SHARE = 0.8  # of the particles; the rest keep to the axes, which suits separable problems
LEARNING_RATE = 0.2


def attracted(swarm: Swarm, run: Context, moment: Moment) -> Floats:
    """v' = w v + c1 r1 (p - x) + c2 r2 (g - x): eq. 3 of Ebbesen et al."""
    options = run.options
    leaders = swarm.personal_bests[guides(options.topology, swarm.best_ranks, run.rng)]
    own, social = swarm.personal_bests - swarm.positions, leaders - swarm.positions
    own *= options.cognitive_attraction
    social *= options.social_attraction
    pull = _randomized(own, social, swarm, run)
    pull += options.inertia.weight(moment) * swarm.velocities
    return pull


def _randomized(own: Floats, social: Floats, swarm: Swarm, run: Context) -> Floats:
    """r1 own + r2 social, made in place."""
    factors = run.options.random_factors
    if factors == "none":
        return own + social
    turned = slice(0, 0)
    if factors == "rotated" and swarm.covariance is not None:
        scale, axes = run.space.scale, np.linalg.eigh(swarm.covariance)[1]
        turned = run.rng.random(len(own)) < ROTATED_SHARE  # type: ignore[assignment]
        own[turned], social[turned] = own[turned] / scale @ axes, social[turned] / scale @ axes
    shape = (len(own), 1) if factors == "per_particle" else own.shape
    own *= run.rng.random(shape)
    social *= run.rng.random(shape)
    own += social
    if not isinstance(turned, slice):
        own[turned] = own[turned] @ axes.T * scale
    return own


def learn_covariance(swarm: Swarm, run: Context) -> Floats | None:
    """The running shape of the better half of the personal bests, with trace 1."""
    count, size = swarm.personal_bests.shape
    if run.options.random_factors != "rotated" or not 1 < size <= MAX_ROTATED:
        return None
    elite = swarm.personal_bests[order(swarm.best_ranks)[: (count + 1) // 2]]
    offsets = (elite - elite.mean(axis=0)) / run.space.scale
    if not 0 < (reach := np.abs(offsets).max()) < np.inf:
        return swarm.covariance
    shape = (offsets / reach).T @ (offsets / reach)
    shape /= shape.trace()
    return shape if swarm.covariance is None else swarm.covariance + LEARNING_RATE * (shape - swarm.covariance)


def mass_spring_anchor(swarm: Swarm, run: Context, moment: Moment) -> Floats:
    """Lee and Kim's PSO-MSA, v' = alpha v - C (x - best), with x measured from the best point."""
    options = run.options
    leaders = swarm.personal_bests[guides(options.topology, swarm.best_ranks, run.rng)]
    stretch = swarm.positions - leaders
    return options.inertia.weight(moment) * swarm.velocities - options.social_attraction * stretch


def mass_spring_damper(swarm: Swarm, run: Context, moment: Moment) -> Floats:
    """Lee and Kim's MMD-PSO, v' = v + sum over anchors j of (k_j (x_j - x) - c v).

    The paper takes springs and dampers from a fitness that it does not define. Ours is the place in the
    swarm, from 1 for the best to 0 for the worst, so the objective's sign and scale play no part.
    """
    places = order(swarm.ranks)
    fitness = np.empty(len(places))
    fitness[places] = np.linspace(1, 0, len(places))
    anchors = places[: run.options.anchors]
    springs = fitness[anchors] / fitness[anchors].sum()
    first = swarm.positions[anchors[0]]  # offsets from it keep full precision away from the origin
    pull = first - swarm.positions + springs @ (swarm.positions[anchors] - first)
    return (1 - fitness[:, None]) * swarm.velocities + pull


RULES = {"mmd": mass_spring_damper, "msa": mass_spring_anchor}


def limited(velocities: Floats, run: Context) -> Floats:
    given, space = run.options.velocity_limit, run.space
    if given is not None:
        limit = np.array(spread(given, space.nvars))[space.free]
    elif run.options.algorithm == "classic":
        # Never under one step of a discrete variable, which could then not leave its value.
        limit = np.maximum(CLASSIC_LIMIT * space.scale, ~space.continuous)
    else:
        return velocities
    return np.minimum(np.maximum(velocities, -limit), limit)
