"""The velocity rules."""

import numpy as np

from psocli.config.inertia import Moment
from psocli.config.problem import spread
from psocli.engine.context import Context
from psocli.engine.factors import randomized
from psocli.engine.ranking import Floats, order
from psocli.engine.state import Swarm
from psocli.engine.topology import guides

CLASSIC_LIMIT = 0.2  # of each variable's range


def attracted(swarm: Swarm, run: Context, moment: Moment) -> Floats:
    """v' = w v + c1 r1 (p - x) + c2 r2 (g - x): eq. 3 of Ebbesen et al."""
    options = run.options
    leaders = swarm.personal_bests[guides(options.topology, swarm.best_ranks, run.rng)]
    own, social = swarm.personal_bests - swarm.positions, leaders - swarm.positions
    own *= options.cognitive_attraction
    social *= options.social_attraction
    pull = randomized(own, social, swarm, run)
    pull += options.inertia.weight(moment) * swarm.velocities
    return pull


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
