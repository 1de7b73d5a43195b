"""One step of any algorithm: `step(search, run) -> search`."""

import cmath

import numpy as np

from psocli.engine import schedule, tabu
from psocli.engine.context import Context
from psocli.engine.ranking import Point
from psocli.engine.state import Private, Search, Swarm
from psocli.engine.swarm import move, populate


def step(search: Search, run: Context) -> Search:
    options = run.options
    if search.swarm is not None and cmath.isnan(search.swarm.best_ranks.item(0)):
        return Search(_rescored(search.swarm, run))
    if options.algorithm in ("auto", "swarm"):
        return schedule.step(search, run)
    if search.swarm is None:
        swarm = populate(run, options.population_size or 1, first=True)
        return Search(swarm, verdict=tabu.refusal(swarm, run) if options.algorithm == "tabu" else None)
    if options.algorithm == "tabu":
        swarm, lists = tabu.iterate(search.swarm, search.private.tabu or tabu.start(search.swarm, run), run)
        return Search(swarm, "tabu", private=Private(tabu=lists))
    return Search(move(search.swarm, run))


def unscored(swarm: Swarm, best: Point | None) -> Search:
    """The search after the problem has changed. Its next step evaluates the personal bests anew."""
    unknown = np.full(len(swarm.positions), complex(np.nan))
    personal_bests = swarm.personal_bests.copy()
    if best:
        personal_bests[swarm.best_ranks.argmin()] = best.position
    return Search(Swarm(swarm.positions, swarm.velocities, unknown, personal_bests, unknown))


def _rescored(swarm: Swarm, run: Context) -> Swarm:
    positions = run.space.clip(swarm.personal_bests)
    ranks = run.score(positions).ranks
    return Swarm(positions, swarm.velocities, ranks, positions, ranks)
