"""Why a run stops: the reasons, their wording, and the test."""

from enum import Enum
from math import inf

import numpy as np

from psocli.arrays import Floats
from psocli.config.load import Config
from psocli.config.settings.options import Options
from psocli.engine.core import ranking
from psocli.engine.core.ranking import WORST, gain
from psocli.store.state import RunState

IDLE_STEPS = 1000
LIMITS = ("generations", "max_evaluations", "time_limit", "fitness_limit")
STALL_LIMITS = ("stall_gen_limit", "stall_time_limit", "tol_fun")


class Stop(Enum):
    """The exit flag, and a message in which option names are filled in."""

    FITNESS_LIMIT = 2, "The best value reached fitness_limit = {fitness_limit}."
    STALLED = 1, "The best value changed by at most tol_fun = {tol_fun:g} over {stall_gen_limit} generations."
    VERDICT = 1, "{verdict}"
    EXHAUSTED = 1, "Every possible point has been evaluated."
    IDLE = 1, f"The search found no new point to evaluate in {IDLE_STEPS} generations."
    GENERATIONS = 0, "The limit of generations = {generations} was reached."
    MAX_EVALUATIONS = 0, "The budget of max_evaluations = {max_evaluations} was spent."
    OUTPUT_FUNCTION = -1, "An output function set stop_flag."
    STALL_TIME = -4, "The best value changed by at most tol_fun = {tol_fun:g} over {stall_time_limit:g} s."
    TIME_LIMIT = -5, "The time_limit of {time_limit:g} s was reached."

    @property
    def exitflag(self) -> int:
        return self.value[0]

    def message(self, options: Options, verdict: str | None) -> str:
        template: str = self.value[1]
        return template.format(verdict=verdict, **dict(options))

    @property
    def allows_polish(self) -> bool:
        return self not in (Stop.FITNESS_LIMIT, Stop.EXHAUSTED, Stop.OUTPUT_FUNCTION, Stop.TIME_LIMIT)


def hard_stop(state: RunState, config: Config, budget: float) -> Stop | None:
    """The limits that hold for `hybrid_fcn` too."""
    options, best = config.options, state.counts.best
    limit = options.fitness_limit
    if limit is not None and best and best.feasible and best.f <= config.problem.sign * limit:
        return Stop.FITNESS_LIMIT
    if state.counts.funccount >= budget:
        return Stop.MAX_EVALUATIONS
    return Stop.TIME_LIMIT if state.seconds >= options.time_limit else None


def search_stop(state: RunState, config: Config, budget: float, points: float, reused: int = 0) -> Stop | None:
    """`points` is how many different ones there are, and `reused` how many of them were known from the start."""
    options, improvements = config.options, state.improvements
    if not len(improvements):  # the first population, or the first since the problem changed, is yet to be scored
        return None
    hard = hard_stop(state, config, budget)
    known = state.counts.funccount - state.evaluations_before_change + reused
    exhausted = points == 1 or known >= points  # a lone point may have been spared
    if exhausted and hard is not Stop.FITNESS_LIMIT:
        return Stop.EXHAUSTED
    if hard:
        return hard
    if state.generation - improvements.item(0) >= options.stall_gen_limit:
        return Stop.STALLED
    if state.seconds - improvements.item(1) >= options.stall_time_limit:
        return Stop.STALL_TIME
    if state.generation >= options.generations:
        return Stop.GENERATIONS
    if state.search.stop_message:
        return Stop.VERDICT
    idle = state.step - state.last_evaluated > IDLE_STEPS + reused
    return Stop.IDLE if idle and (points < inf or options.generations == inf) else None


def mark(state: RunState, options: Options) -> None:
    """Keeps `state.improvements` such that the first is the earliest moment whose best is within tol_fun of today's."""
    rank, improvements = state.counts.best.rank if state.counts.best else WORST, state.improvements
    if front := state.counts.front:  # thinning may lower the hypervolume a little, which is no change for the better
        rank = ranking.pack(0, -front.hypervolume)
        if len(improvements) and not ranking.better(rank, _rank(improvements, -1)):
            return
    if not len(improvements) or _rank(improvements, -1) != rank:
        state.improvements = np.array(
            [[state.generation, state.seconds, ranking.infeasibility(rank), ranking.objective(rank)]]
        )
        if options.stall_gen_limit < inf or options.stall_time_limit < inf:
            state.improvements = narrowed(np.concatenate([improvements, state.improvements]), options.tol_fun)


def narrowed(improvements: Floats, tolerance: float) -> Floats:
    """Without the improvements that the last one beats by more than `tolerance`."""
    while len(improvements) and gain(_rank(improvements, 0), _rank(improvements, -1)) > tolerance:
        improvements = improvements[1:]
    return improvements


def _rank(improvements: Floats, row: int) -> complex:
    return ranking.pack(improvements.item(row, 2), improvements.item(row, 3))
