"""What follows the search and `hybrid_fcn`: evaluations that say how good the answer is. They are kept back for it."""

import numpy as np

from psocli.arrays import Floats
from psocli.config.settings.options import Options
from psocli.engine.core import ranking
from psocli.engine.core.context import Context
from psocli.engine.core.state import Closing, SearchState, is_noisy
from psocli.engine.noise import race

PHASE = "closing"
MAX_CANDIDATES = 8


def reserve(search: SearchState, options: Options) -> int:
    """The evaluations that `close` needs; 0 if it has nothing to do."""
    return race.reserve(options.max_evaluations) if is_noisy(search.method.schedule, options) else 0


def close(search: SearchState, context: Context) -> Closing:
    """One step. `context.budget` says how many evaluations are left for it."""
    count = int(min(reserve(search, context.options), context.budget.evaluations_left))
    if count < 2:
        return Closing()
    position, spent = race.winner(context, _candidates(search, context), count - race.confirming(count))
    return Closing(race.confirm(context, position, count - spent))


def _candidates(search: SearchState, context: Context) -> Floats:
    """The search's own estimates; then the middle of the best particles, and the luckiest points."""
    space, schedule, swarm = context.space, search.method.schedule, search.swarm
    rows = list(schedule.noise.estimates) if schedule and schedule.noise else []
    lucky = [context.budget.best.position] if context.budget.best else []
    if swarm and not rows:
        elite = swarm.personal_bests[ranking.order(swarm.best_ranks)[: max(2, len(swarm.best_ranks) // 4)]]
        rows, lucky = [*lucky, elite.mean(axis=0)], list(elite)
    candidates = space.rounded(space.clip(np.array([*rows, *lucky])))
    if context.options.feasible_only and space.constrained:
        allowed = ranking.tolerated(
            ranking.violation(*context.evaluate.constraints(candidates)), context.options.tol_con
        )
        candidates = candidates[allowed] if allowed.any() else candidates[-1:]
    return candidates[np.sort(np.unique(candidates, axis=0, return_index=True)[1])][:MAX_CANDIDATES]
