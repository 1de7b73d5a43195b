"""What follows the search and `hybrid_fcn`: evaluations that say how good the answer is. They are kept back for it."""

import numpy as np

from psocli.arrays import Floats
from psocli.config.settings.options import Options
from psocli.engine.calibration import uncertainty
from psocli.engine.constraints.jacobians import infeasible
from psocli.engine.core.context import Context
from psocli.engine.core.fit_state import Residuals
from psocli.engine.core.round_state import is_noisy
from psocli.engine.core.state import Closing, SearchState
from psocli.engine.noise import race

PHASE = "closing"
MAX_CANDIDATES = 8


def reserve(search: SearchState, options: Options, fitted: Residuals | None) -> int:
    """The evaluations that `close` needs; 0 if it has nothing to do."""
    return _for_noise(search, options) + (
        uncertainty.reserve(fitted.continuous, options.max_evaluations) if fitted else 0
    )


def _for_noise(search: SearchState, options: Options) -> int:
    return race.reserve(options.max_evaluations) if is_noisy(search.method.schedule, options) else 0


def close(search: SearchState, context: Context, fitted: Residuals | None) -> Closing:
    """One step. `context.budget` says how many evaluations are left for it."""
    left, best = context.budget.evaluations_left, context.budget.best
    count = int(min(_for_noise(search, context.options), left))
    spare = int(min(uncertainty.ample(fitted.continuous), left - count)) if fitted else 0
    if count < 2:
        return Closing(fit=uncertainty.at_best(context, best, fitted.at(best), spare) if fitted and best else None)
    position, spent = race.winner(context, _candidates(search, context), count - race.confirming(count))
    fit = uncertainty.at(context, position, spare) if fitted else None
    return Closing(race.confirm(context, position, count - spent), fit)  # last, so that no lucky sample displaces it


def _candidates(search: SearchState, context: Context) -> Floats:
    """The search's own estimates; then the middle of the best particles, and the luckiest points."""
    space, schedule, swarm = context.space, search.method.schedule, search.swarm
    rows = list(schedule.noise.estimates) if schedule and schedule.noise else []
    lucky = [context.budget.best.position] if context.budget.best else []
    if swarm and not rows:
        elite = swarm.elite(max(2, len(swarm.best_ranks) // 4))
        rows, lucky = [*lucky, elite.mean(axis=0)], list(elite)
    candidates = space.rounded(space.clip(np.array([*rows, *lucky])))
    if space.guarded:
        allowed = ~infeasible(context, candidates)
        candidates = candidates[allowed] if allowed.any() else candidates[-1:]
    return candidates[np.sort(np.unique(candidates, axis=0, return_index=True)[1])][:MAX_CANDIDATES]
