"""CMA-ES without generations: it samples at any time, and learns whenever a population of answers has come in.

An answer may stem from an earlier distribution. It is taken in as Hansen does in "Injecting External Solutions Into
CMA-ES": as a step from today's mean, cut to a plausible length.
"""

import math
from dataclasses import replace

import numpy as np

from psocli.arrays import Floats
from psocli.engine.asynchronous.lanes import LaneStep, of_lane, tag
from psocli.engine.constraints.equalities import onto_equalities
from psocli.engine.core import ranking
from psocli.engine.core.lane_state import Distribution
from psocli.engine.core.points import Scores
from psocli.engine.core.proposals import Proposals
from psocli.engine.core.round_state import CmaState
from psocli.engine.evolution import cmaes

MAX_POPULATION = 2048


def start(step: LaneStep, mean: Floats, sigma: float, population: int, *, local: bool) -> None:
    state = cmaes.init(mean, sigma, min(population, MAX_POPULATION))
    blank = Distribution(step.new_lane(), local, state, np.empty((0, len(mean))), np.empty(0, complex))
    step.lanes.distributions = [*step.lanes.distributions, blank]


def ask(step: LaneStep, distribution: Distribution, count: int) -> Proposals:
    context, space = step.context, step.context.space
    samples = cmaes.ask(distribution.state, context.rng, space.scale, space.grid_step)
    return Proposals.tagged(onto_equalities(context, space.clip(samples.x[:count])), tag(distribution.lane))


def tell(step: LaneStep, asked: Proposals, scores: Scores) -> None:
    going_on = []
    for distribution in step.lanes.distributions:
        own = of_lane(asked, distribution.lane)
        positions = np.vstack([distribution.positions, asked.positions[own]])
        ranks, state = np.concatenate([distribution.ranks, scores.ranks[own]]), distribution.state
        size, best, ended = state.population, step.context.budget.best, False
        while len(ranks) >= size and not ended:
            state = _updated(step, state, positions[:size], ranks[:size])
            top = ranking.best(ranks[:size])
            ended = cmaes.should_stop(state, top, best.rank if best and not step.noisy else top)
            positions, ranks = positions[size:], ranks[size:]
        if not ended:
            going_on.append(replace(distribution, state=state, positions=positions, ranks=ranks))
        elif step.noisy:
            step.lanes.means = [step.context.space.clip(state.mean[None])[0], *step.lanes.means[:2]]
        step.lanes.rounds += ended and not distribution.local
    step.lanes.distributions = going_on


def _updated(step: LaneStep, state: CmaState, positions: Floats, ranks: ranking.Ranks) -> CmaState:
    space, size = step.context.space, len(state.mean)
    reach = cmaes.reach(state, space.scale, space.grid_step)
    z = (positions - state.mean) / reach @ state.B / state.D
    lengths = np.linalg.norm(z, axis=1, keepdims=True)
    z = np.where(lengths > 0, z * np.minimum(1, (math.sqrt(size) + 2 * size / (size + 2)) / lengths), 1e-100)
    samples = cmaes.Samples(z, (z * state.D) @ state.B.T, reach, positions)
    return cmaes.with_progress(cmaes.tell(state, samples, ranking.order(ranks)), ranks)
