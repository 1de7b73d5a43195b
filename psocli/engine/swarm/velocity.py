"""The velocity rules."""

import numpy as np

from psocli.arrays import Floats
from psocli.engine.core.context import Context
from psocli.engine.core.ranking import order
from psocli.engine.core.state import Swarm
from psocli.engine.swarm import inertia
from psocli.engine.swarm.inertia import InertiaInputs
from psocli.engine.swarm.random_factors import randomized
from psocli.engine.swarm.topology import neighbourhood_bests

STIFFNESS = 2.0  # of MMD's springs together: the edge of stability for a fully damped particle


def attracted(swarm: Swarm, context: Context, inputs: InertiaInputs) -> Floats:
    """v' = w v + c1 r1 (p - x) + c2 r2 (g - x): eq. 3 of Ebbesen et al."""
    options = context.options
    social = swarm.personal_bests.take(neighbourhood_bests(options.topology, swarm.best_ranks, context.rng), 0)
    social -= swarm.positions
    own = swarm.personal_bests - swarm.positions
    own *= options.cognitive_attraction
    social *= options.social_attraction
    pull = randomized(own, social, swarm, context)
    pull += np.multiply(inertia.weight(options.inertia, inputs), swarm.velocities, out=social)
    return pull


def mass_spring_analogy(swarm: Swarm, context: Context, inputs: InertiaInputs) -> Floats:
    """PSO-MSA as Lee and Kim use it, v' = alpha v - C x, with x measured from the best point."""
    options = context.options
    leaders = swarm.personal_bests.take(neighbourhood_bests(options.topology, swarm.best_ranks, context.rng), 0)
    stretch = swarm.positions - leaders
    return inertia.weight(options.inertia, inputs) * swarm.velocities - options.social_attraction * stretch


def mass_spring_damper(swarm: Swarm, context: Context, inputs: InertiaInputs) -> Floats:
    """Lee and Kim's MMD-PSO, eq. 12: v' = v + sum over anchors j of (k_j (a_j - x) - c v).

    Springs and dampers follow a fitness that the paper does not define. Ours comes from the place in the
    swarm, so the objective's sign and scale play no part. An anchor stays until a better point is found.
    """
    count = len(swarm.ranks)
    fitness_by_place = np.linspace(1, 0, count) ** 2  # squared, so that most of the swarm keeps swinging
    damping = np.empty((count, 1))  # M c
    damping[order(swarm.ranks), 0] = fitness_by_place
    anchors = swarm.elite(context.options.anchors)
    shares = fitness_by_place[: len(anchors)] / fitness_by_place[: len(anchors)].sum()  # k_j / STIFFNESS
    # Offsets from the first anchor keep full precision away from the origin.
    stretch = anchors[0] - swarm.positions + shares @ (anchors - anchors[0])
    return (1 - damping) * swarm.velocities + STIFFNESS * stretch


RULES = {"mmd": mass_spring_damper, "msa": mass_spring_analogy}


def limited(velocities: Floats, context: Context) -> Floats:
    """Each component cut to [-v_max, v_max], in place."""
    return context.space.velocity_box.clip(velocities, velocities) if context.space.velocity_box else velocities
