"""One step of any algorithm: `step(search, context) -> search`."""

import numpy as np

from psocli.engine.core import ranking
from psocli.engine.core.context import Context
from psocli.engine.core.points import Point
from psocli.engine.core.state import MethodState, SearchState, Swarm
from psocli.engine.portfolio import front_search, restarts
from psocli.engine.swarm import tabu
from psocli.engine.swarm.update import initialize, move


def step(search: SearchState, context: Context) -> SearchState:
    options = context.options
    if search.swarm is not None and is_unscored(search):
        return SearchState(_rescored(search.swarm, context))
    if options.in_rounds:
        return (front_search if context.space.several_objectives else restarts).step(search, context)
    if search.swarm is None:
        swarm = initialize(context, options.population_size or 1, first=True)
        return SearchState(swarm, stop_message=tabu.refusal(swarm, context) if options.algorithm == "tabu" else None)
    if options.algorithm == "tabu":
        swarm, lists = tabu.iterate(search.swarm, search.method.tabu or tabu.start(search.swarm, context), context)
        return SearchState(swarm, "tabu", method=MethodState(tabu=lists))
    return SearchState(move(search.swarm, context))


def unscored(swarm: Swarm, best: Point | None) -> SearchState:
    """The search after the problem has changed. Its next step evaluates the personal bests anew."""
    unknown = np.full(len(swarm.positions), ranking.UNSCORED)
    personal_bests = swarm.personal_bests.copy()
    if best:
        personal_bests[swarm.best_ranks.argmin()] = best.position
    return SearchState(Swarm(swarm.positions, swarm.velocities, unknown, personal_bests, unknown))


def is_unscored(search: SearchState) -> bool:
    return search.swarm is not None and ranking.is_unscored(search.swarm.best_ranks.item(0))


def _rescored(swarm: Swarm, context: Context) -> Swarm:
    positions = context.space.clip(swarm.personal_bests)
    ranks = context.score(positions).ranks
    return Swarm(positions, swarm.velocities, ranks, positions, ranks)


def without_ranks(swarm: Swarm | None, best: Point | None) -> SearchState:
    """The search once its ranks have proved void. One particle learns of the best point, if there is one."""
    if swarm is None:
        return SearchState()
    ranks, bests = np.full(len(swarm.positions), ranking.WORST), swarm.personal_bests.copy()
    best_ranks = ranks.copy()
    if best:
        bests[0], best_ranks[0] = best.position, best.rank
    return SearchState(Swarm(swarm.positions, swarm.velocities, ranks, bests, best_ranks))
