"""What a run found out about noise, in words."""

import math

from psocli.engine.core.round_state import REPEATABLE
from psocli.engine.core.state import Confirmation
from psocli.store.state import RunState
from psocli.views.formatting import figure, listing

CERTAIN = 0.999


def with_error(value: float, error: float) -> str:
    """Rounded to the second digit of the error."""
    digits = math.floor(math.log10(abs(value))) - math.floor(math.log10(error)) + 2 if value and error else 12
    return f"{figure(value, min(max(digits, 1), 17))} +- {figure(error, 2)}"


def noise_in_words(state: RunState, names: list[str]) -> str:
    """`names` are those of the best point's constraints, in their order."""
    schedule, best = state.search.method.schedule, state.counts.best
    if best and (confirmed := state.closing and state.closing.noise):
        spread = (
            f"standard deviation {figure(float(confirmed.stdevs[0]), 2)}"
            if confirmed.stdevs[0]
            else "none in the objective"
        )
        chances = [
            f"{name} {_chance(value, float(error), confirmed)}"
            for name, value, error in zip(names, best.c.tolist(), confirmed.stderrs[1:], strict=False)
            if error
        ]
        holds = f". Chance that the mean meets {listing(chances)}" if chances else ""
        return f"{spread}; the values are means of {confirmed.repeats} fresh evaluations{holds}"
    if not (schedule and schedule.noise):
        return ""
    if schedule.noise.finding != REPEATABLE:
        return "random: a repeated point gave other values"
    if schedule.noise.digits:
        return f"none: the values are repeatable, and rounded to {schedule.noise.digits} digits"
    return "none: a repeated point gave the same values"


def _chance(value: float, error: float, confirmed: Confirmation) -> str:
    from scipy.special import stdtr

    chance = float(stdtr(confirmed.repeats - 1, -value / error))
    return f"over {CERTAIN:.1%}" if chance > CERTAIN else f"{chance:.{1 if chance > 0.99 else 0}%}"
