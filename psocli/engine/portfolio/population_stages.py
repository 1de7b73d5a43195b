"""The stages that search with a population: the swarm, differential evolution and CMA-ES."""

import math

import numpy as np

from psocli.engine.core import sampling
from psocli.engine.core.points import Point
from psocli.engine.core.round_state import CmaState
from psocli.engine.evolution import cmaes, differential
from psocli.engine.portfolio.round import RoundStep
from psocli.engine.swarm import convergence, update

GLOBAL_SIGMA = 0.2  # of the ranges
LOCAL_SIGMA = 0.05
SETTLED_SIGMA = 1e-6  # a distribution this narrow that has not passed the earlier rounds is only retracing them


def populate(step: RoundStep) -> bool:
    step.swarm = update.initialize(step.context, step.round.particles, first=step.is_first)
    if step.round.best and step.round.best.feasible:
        step.round.initial_best_f = step.round.best.f
    return True


def design(step: RoundStep) -> bool:
    step.context.options = sampling.for_models(step.context.options)
    return populate(step)


def move_swarm(step: RoundStep) -> bool:
    before = step.round.best
    step.swarm = update.move(step.swarm, step.context)
    return _swarm_is_done(step, before)


def differential_step(step: RoundStep) -> bool:
    before = step.round.best
    means = np.full(2, 0.5) if step.round.jade_means is None else step.round.jade_means
    step.swarm, step.round.jade_means = differential.jade_step(step.swarm, means, step.context)
    return _swarm_is_done(step, before)


def _swarm_is_done(step: RoundStep, before: Point | None) -> bool:
    round, ranks = step.round, step.swarm.best_ranks
    round.moves -= 1
    if round.best is None:
        return round.moves <= 0 and round.incumbent is not None
    round.stalled_moves = round.stalled_moves + 1 if round.best is before else 0
    return (
        round.moves <= 0
        or convergence.is_spent(ranks, round.best.rank, round.incumbent, round.stalled_moves)
        or (not step.context.options.has_budget and _has_said_enough(step))
    )


def _has_said_enough(step: RoundStep) -> bool:
    """For a run that ends when its rounds agree. Only the leading one is to find every digit."""
    swarm, space, options, incumbent = step.swarm, step.context.space, step.context.options, step.round.incumbent
    if step.leading or incumbent is None:
        return options.fitness_limit is None and convergence.is_within(swarm, step.best, space, convergence.ROUNDING)
    stalled = convergence.spread(swarm.best_ranks) < options.tol_fun / convergence.MAX_GAP_IN_SPREADS
    return stalled or convergence.is_within(swarm, incumbent, space, convergence.SAME_MINIMUM)


def global_cmaes(step: RoundStep) -> bool:
    """With a large population, from the middle of the best quarter of the personal bests."""
    round = step.round
    if round.distribution is None:
        swarm = step.swarm
        elite = swarm.elite(math.ceil(len(swarm.best_ranks) / 4))
        round.distribution = cmaes.init(elite.mean(axis=0), GLOBAL_SIGMA, round.cma_population)
    elif _local_search_is_due(step, round.distribution):
        round.distribution = None
        return True
    return _cmaes_step(step, round.distribution)


def _local_search_is_due(step: RoundStep, state: CmaState) -> bool:
    if step.leading:  # the end of the budget goes to the gradient
        return step.context.budget.evaluations_left < 10 * (step.context.space.n_free + 1) and bool(step.round.stages)
    return state.sigma * state.D[-1] < SETTLED_SIGMA


def local_cmaes(step: RoundStep) -> bool:
    return _cmaes_step(
        step, step.round.distribution or cmaes.init(step.best.position, LOCAL_SIGMA, step.round.cma_population)
    )


def _cmaes_step(step: RoundStep, state: CmaState) -> bool:
    step.enter(cmaes.PHASE)
    best = step.context.budget.best or step.best
    step.round.distribution = cmaes.step(state, step.context, best.rank)
    return step.round.distribution is None
