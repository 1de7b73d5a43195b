"""Differential moves among the personal bests, as in Zhang and Sanderson's JADE.

A trial keeps many of its parent's values as they are. That preserves what single variables have found, which
neither a flying swarm nor CMA-ES does, and it needs no matrix.
"""

from dataclasses import replace

import numpy as np

from psocli.arrays import Floats
from psocli.engine.constraints.equalities import onto_equalities
from psocli.engine.core.context import Context
from psocli.engine.core.ranking import order
from psocli.engine.core.state import Swarm
from psocli.engine.swarm.update import update_personal_bests

PHASE = "crossover"
ELITE = 0.2
LEARNING_RATE = 0.1


def jade_step(swarm: Swarm, means: Floats, context: Context) -> tuple[Swarm, Floats]:
    """`means` are those of the step factor F and the crossover rate CR, learned from the trials that won."""
    rng, parents = context.rng, swarm.personal_bests
    count = len(parents)
    F = (means[0] + 0.1 * rng.standard_cauchy((count, 1))).clip(0.05, 1)
    CR = (means[1] + 0.1 * rng.standard_normal((count, 1))).clip(0, 1)
    leaders = parents[order(swarm.best_ranks)[rng.integers(max(1, int(ELITE * count)), size=count)]]
    pair = parents[rng.permutation(count)], parents[rng.permutation(count)]
    tried = trials(parents, leaders, pair, F, CR, context)
    ranks = context.score(tried).ranks
    if (won := ranks < swarm.best_ranks).any():
        worked = np.array([(F[won] ** 2).sum() / F[won].sum(), CR[won].mean()])
        means = means + LEARNING_RATE * (worked - means)
    return replace(update_personal_bests(swarm, tried, ranks), velocities=tried - swarm.positions), means


def trials(
    parents: Floats, leaders: Floats, pair: tuple[Floats, Floats], F: Floats, CR: Floats, context: Context
) -> Floats:
    """DE/current-to-pbest/1 with binomial crossover. A move beyond a bound goes half the way to it."""
    rng, space = context.rng, context.space
    moved = parents + F * (leaders - parents + pair[0] - pair[1])
    changed = rng.random(parents.shape) < CR
    changed[np.arange(len(parents)), rng.integers(space.n_free, size=len(parents))] = True
    crossed = np.where(changed, moved, parents)
    return onto_equalities(
        context, np.where(space.within(crossed), crossed, space.clip((parents + space.clip(crossed)) / 2))
    )
