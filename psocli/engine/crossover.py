"""Differential moves among the personal bests, as in Zhang and Sanderson's JADE.

A trial keeps many of its parent's values as they are. That preserves what single variables have found, which
neither a flying swarm nor CMA-ES does, and it needs no matrix.
"""

from dataclasses import replace

import numpy as np

from psocli.engine.boundary import onto_equalities
from psocli.engine.context import Context
from psocli.engine.ranking import Floats, order
from psocli.engine.state import Swarm
from psocli.engine.swarm import remember

PHASE = "crossover"
ELITE = 0.2
LEARNING_RATE = 0.1


def recombine(swarm: Swarm, habits: Floats, run: Context) -> tuple[Swarm, Floats]:
    """`habits` are the step factor and the share of changed variables that have worked so far."""
    rng, space, parents = run.rng, run.space, swarm.personal_bests
    count = len(parents)
    factor = (habits[0] + 0.1 * rng.standard_cauchy((count, 1))).clip(0.05, 1)
    share = (habits[1] + 0.1 * rng.standard_normal((count, 1))).clip(0, 1)
    leaders = parents[order(swarm.best_ranks)[rng.integers(max(1, int(ELITE * count)), size=count)]]
    moved = parents + factor * (leaders - parents + parents[rng.permutation(count)] - parents[rng.permutation(count)])
    changed = rng.random(parents.shape) < share
    changed[np.arange(count), rng.integers(space.size, size=count)] = True
    trials = np.where(changed, moved, parents)
    trials = np.where(space.within(trials), trials, space.clip((parents + space.clip(trials)) / 2))
    trials = onto_equalities(run, trials)
    ranks = run.score(trials).ranks
    if (won := ranks < swarm.best_ranks).any():
        worked = np.array([(factor[won] ** 2).sum() / factor[won].sum(), share[won].mean()])
        habits = habits + LEARNING_RATE * (worked - habits)
    return replace(remember(swarm, trials, ranks), velocities=trials - swarm.positions), habits
