"""When a run without a budget has had enough rounds, and how it says so."""

import math

import numpy as np

from psocli.engine.core import ranking
from psocli.engine.core.context import Context
from psocli.engine.core.points import Point
from psocli.engine.core.ranking import gain
from psocli.engine.core.round_state import Round, Schedule, is_noisy

AGREEING = 3  # rounds, for an easy problem
FRUITLESS = 4  # wide rounds, for any other
MAX_WIDE = 12
NOISY_ROUNDS = 3
NOISY_VERDICT = f"{NOISY_ROUNDS} rounds went down as far as the noise allows. A larger budget averages more of it out."
ALL_EVALUATED = "Every feasible point has been evaluated."


def agrees(ended: Round, tolerance: float, context: Context) -> bool:
    """Whether a round ended where the best earlier one did. No scale or offset of the objective changes this."""
    one, other = ended.best, ended.incumbent
    if one is None or other is None:
        return False
    difference = abs(gain(one.rank, other.rank))
    if not one.feasible or not other.feasible:
        return difference <= 1e-6 * ranking.infeasibility(one.rank)
    if difference < context.options.tol_fun:
        return True
    if difference > tolerance:
        return False
    drop = ended.initial_best_f - one.f if ended.initial_best_f < math.inf else 0
    if (np.abs(one.position - other.position) <= 1e-3 * context.space.scale).all():
        return difference <= max(1e-4 * drop, 3 * ended.noise) or one.constrained
    return difference <= max(1e-10 * drop, 3 * ended.noise, 1e-14 * abs(one.f))


def verdict(schedule: Schedule, context: Context) -> str | None:
    """An easy problem shows in that most rounds find the same. Otherwise wide rounds must stop improving."""
    if context.options.has_budget:
        return None
    if is_noisy(schedule, context.options):
        return NOISY_VERDICT if schedule.wide_rounds >= NOISY_ROUNDS else None
    easy = schedule.agreed_after_descent >= max(AGREEING, 0.7 * schedule.rounds) and schedule.wide_rounds > 0
    enough = easy or schedule.rounds_without_gain >= FRUITLESS or schedule.wide_rounds >= MAX_WIDE
    if schedule.unpolished or not enough:
        return None
    evidence = f"{schedule.agreed} of {schedule.rounds} rounds agreed on the best value"
    if schedule.agreed > 1 and not schedule.agreed_after_descent:
        evidence = f"in {schedule.rounds} rounds, no move improved on the best of the random points"
    return in_words(schedule.rounds, context.budget.best, evidence, settled=easy or schedule.rounds_without_gain > 0)


def in_words(rounds: int, best: Point | None, evidence: str, *, settled: bool) -> str:
    reason = "Further rounds stopped improving" if settled else "The rounds were still improving"
    return f"{reason}: {evidence if best and best.feasible else f'none of {rounds} rounds found a feasible point'}."
