"""A steady-state population: each member moves when its turn comes, by what is known at that moment."""

from dataclasses import replace

import numpy as np

from psocli.arrays import Floats, Indices
from psocli.config.settings.checks import MAX_SWARM_NUMBERS
from psocli.engine.asynchronous.lanes import SLOTS, LaneStep, of_lane, tag
from psocli.engine.constraints import boundary
from psocli.engine.core import ranking, sampling
from psocli.engine.core.lane_state import Population
from psocli.engine.core.points import Scores
from psocli.engine.core.proposals import Proposals
from psocli.engine.core.ranking import WORST
from psocli.engine.core.state import Swarm
from psocli.engine.evolution import cmaes, differential
from psocli.engine.swarm import convergence, random_factors, update

MAX_DOUBLINGS = 4


def _size(step: LaneStep, workers: int) -> int:
    """A swarm has a particle for each worker. Several differential trials may start from one member."""
    options, size = step.context.options, max(step.context.space.n_free, 1)
    base = cmaes.default_population(size) << min(step.lanes.restarts, MAX_DOUBLINGS)
    wanted = max(3 * base, workers + workers // 4) if options.algorithm == "swarm" else max(2 * base, workers // 4)
    return options.population_size or max(1, min(wanted, MAX_SWARM_NUMBERS // size))


def prepare(step: LaneStep, workers: int) -> None:
    """Starts a population if there is none, and enlarges it when workers have joined."""
    lanes, swarm, wanted = step.lanes, step.swarm, _size(step, workers)
    if lanes.population is None:
        lanes.population = Population(step.new_lane())
        if swarm is None:
            _begin(step, wanted, lanes.population.lane)
        elif lanes.restarts:
            step.swarm = update.scatter(step.context, wanted, first=False)[0]
    elif swarm and (missing := wanted - len(swarm.ranks)) > 0:
        step.swarm = swarm.plus(update.scatter(step.context, missing, first=False)[0])


def _begin(step: LaneStep, count: int, lane: int) -> None:
    """The user's start points and personal bests go first."""
    context, options = step.context, step.context.options
    if options.algorithm == "auto":
        context = replace(context, options=sampling.for_models(options))
    swarm, bests = update.scatter(context, count, first=True)
    given = len(context.space.start) + len(options.initial_population or ())
    step.swarm, step.lanes.population = swarm, Population(lane, turn=given)
    for positions in (swarm.positions[:given], bests):
        step.enqueue(Proposals.tagged(positions, tag(lane, np.arange(len(positions)))))


def ask(step: LaneStep, count: int) -> Proposals:
    """Members take turns. Each is first evaluated where it stands, and is drawn anew for as long as it has no value."""
    swarm, population, context = step.swarm, step.lanes.population, step.context
    assert swarm and population
    size = len(swarm.ranks)
    turns = population.turn + np.arange(min(count, size))
    members, step.lanes.population = turns % size, replace(population, turn=population.turn + len(turns))
    positions, scored = swarm.positions[members], swarm.best_ranks != WORST
    moving = scored[members] & (scored.sum() > 3 or context.options.algorithm == "swarm")
    if (lost := ~moving & ((turns >= size) | scored[members])).any():
        positions[lost] = boundary.draw(context, int(lost.sum()))
    if moving.any():
        positions[moving] = (_flown if context.options.algorithm == "swarm" else _crossed)(step, swarm, members[moving])
    return Proposals.tagged(positions, tag(population.lane, members))


def _flown(step: LaneStep, swarm: Swarm, members: Indices) -> Floats:
    """A particle does not wait for its last answer, which then reaches only its personal best."""
    positions, velocities = swarm.positions.copy(), swarm.velocities.copy()
    positions[members], velocities[members] = update.propose(swarm, step.context, members)
    step.swarm = replace(swarm, positions=positions, velocities=velocities)
    return positions[members]


def _crossed(step: LaneStep, swarm: Swarm, members: Indices) -> Floats:
    rng, count = step.context.rng, len(members)
    scored = np.flatnonzero(swarm.best_ranks != WORST)
    F = (0.6 + 0.1 * rng.standard_cauchy((count, 1))).clip(0.05, 1)
    CR = np.where(rng.random((count, 1)) < 0.5, 0.9, 0.2)  # for variables that interact, and for those that do not
    pair = swarm.personal_bests[rng.choice(scored, count)], swarm.personal_bests[rng.choice(scored, count)]
    elite = ranking.order(swarm.best_ranks)[: max(1, int(differential.ELITE * len(scored)))]
    leaders = swarm.personal_bests[rng.choice(elite, count)]
    return differential.trials(swarm.personal_bests[members], leaders, pair, F, CR, step.context)


def tell(step: LaneStep, asked: Proposals, scores: Scores) -> None:
    swarm, population = step.swarm, step.lanes.population
    if swarm is None or population is None or not len(rows := np.flatnonzero(of_lane(asked, population.lane))):
        return
    positions, ranks = swarm.positions.copy(), swarm.ranks.copy()
    bests, best_ranks = swarm.personal_bests.copy(), swarm.best_ranks.copy()
    for row in rows.tolist():
        member, rank = asked.tags.item(row) % SLOTS, scores.ranks.item(row)
        ranks[member] = rank
        if step.context.options.algorithm != "swarm" or best_ranks[member] == WORST:
            positions[member] = asked.positions[row]
        if ranking.better(rank, best_ranks.item(member)):
            bests[member], best_ranks[member] = asked.positions[row], rank
    step.swarm = Swarm(positions, swarm.velocities, ranks, bests, best_ranks, swarm.covariance)
    improved, told = ranking.better(ranking.best(best_ranks), ranking.best(swarm.best_ranks)), population.told
    step.lanes.population = population = replace(
        population, told=told + len(rows), stalled=0 if improved else population.stalled + len(rows)
    )
    if population.told // len(ranks) > told // len(ranks):  # as often as a synchronous swarm moves
        if step.context.options.algorithm == "swarm":
            step.swarm.covariance = random_factors.learn_covariance(step.swarm, step.context)
        best, stalled = ranking.best(best_ranks), population.stalled / len(ranks)
        if ranking.valid(best) and convergence.is_spent(best_ranks, best, step.context.budget.best, stalled):
            step.lanes.population, step.lanes.restarts = None, step.lanes.restarts + 1
            step.lanes.rounds += 1
