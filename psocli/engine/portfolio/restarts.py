"""The rounds of `auto` and `swarm`: which comes next, and when there have been enough.

Every round starts a new swarm. In `swarm` it flies until it has settled. In `auto`, a quick round hands its
best point to a gradient method, and a wide round searches with a population that doubles each time.
"""

import math
from dataclasses import replace

import numpy as np

from psocli.config.settings.checks import MAX_SWARM_NUMBERS
from psocli.engine.core import ranking
from psocli.engine.core.context import Context
from psocli.engine.core.ranking import better, gain
from psocli.engine.core.state import MethodState, Round, Schedule, SearchState
from psocli.engine.evolution import cmaes
from psocli.engine.portfolio.round import RoundStep
from psocli.engine.portfolio.stages import run_stage

QUICK_SHARE = 0.25  # of the evaluations
CONSTRAINED_QUICK_SHARE = 0.6  # there, many starts of SLSQP are the surest way
WIDE_ROUNDS = ("widen", "widen", "cross")  # taken in turn
CONSTRAINED_WIDE_ROUNDS = ("cross", "widen")
MAX_DOUBLINGS = 8
MAX_LISTED = 100_000  # points of a discrete space that may be gone through one by one

AGREEING = 3  # rounds, for an easy problem
FRUITLESS = 4  # wide rounds, for any other
MAX_WIDE = 12


def step(search: SearchState, context: Context) -> SearchState:
    schedule = search.private.schedule or Schedule()
    if (ended := schedule.round) and not ended.stages:
        schedule = _closed(schedule, ended, context)
        verdict = None if context.options.has_budget else _verdict(schedule)
        if _worth_listing(ended, context):
            taken = RoundStep(replace(ended, stages=["exhaust"]), search.swarm, context)
            run_stage(taken)
            return SearchState(search.swarm, taken.phase, "Every feasible point has been evaluated.", MethodState())
        if verdict:
            return SearchState(search.swarm, search.phase, verdict, MethodState(schedule=schedule))
    taken = RoundStep(schedule.round or _plan(schedule, context), search.swarm, context)
    run_stage(taken)
    return SearchState(taken.swarm, taken.phase, None, MethodState(schedule=replace(schedule, round=taken.round)))


def _worth_listing(ended: Round, context: Context) -> bool:
    """Whether a round found no new point, or half of all points are known and the rest can be afforded."""
    count, spent = context.space.cardinality, context.outlook.funccount
    return count <= MAX_LISTED and (spent == ended.began or count - spent <= min(spent, context.outlook.left))


def _plan(schedule: Schedule, context: Context) -> Round:
    size, outlook = max(context.space.n_free, 1), context.outlook
    base = cmaes.default_population(size)
    affordable = outlook.left / (30 + 10 * size)  # the population that can converge with what is left
    constrained = outlook.best is not None and outlook.best.constrained
    dense = size <= cmaes.MAX_VARIABLES

    def planned(stages: list[str], particles: float, moves: float, *, wide: bool) -> Round:
        # A multiple of eight keeps two, four or eight workers busy. It may not depend on their number.
        even = min(8 * max(1, round(particles / 8)), MAX_SWARM_NUMBERS // size)
        count, samples = context.options.population_size or even, even if wide else base
        return Round(wide, ["populate", *stages], count, int(moves), samples, outlook.funccount, outlook.best)

    if context.options.algorithm == "swarm" or outlook.left < 3 * (size + 1):  # too little for a gradient
        grown = min(3 * base * _doubled(schedule.wide_rounds), 2 * affordable)
        return planned(["swarm"], max(grown, min(3 * base, outlook.left / 10)), 1000 + 300 * size, wide=True)
    if not _wide_is_due(schedule, context, constrained):
        refiners = ["descend"] if schedule.rounds else ["separate", "descend"]
        return planned(["swarm", *refiners], base, 1, wide=False)
    on_surface = outlook.best is not None and len(outlook.best.ceq) > 0  # where CMA-ES only crawls
    cycle = ("cross",) if on_surface or not dense else CONSTRAINED_WIDE_ROUNDS if constrained else WIDE_ROUNDS
    laps, place = divmod(schedule.wide_rounds, len(cycle))
    growth = _doubled(laps * cycle.count(cycle[place]) + cycle[:place].count(cycle[place]))
    if cycle[place] == "widen":
        return planned(["swarm", "widen", "descend"], max(base, min(2 * base * growth, affordable)), 4, wide=True)
    particles = max(base, min(40 * growth, outlook.left / 50))
    moves = min(10 * size, 500, 0.7 * outlook.left / particles)
    return planned(["cross", "descend", "hop"] if dense else ["cross", "descend"], particles, moves, wide=True)


def _doubled(times: int) -> int:
    return 1 << min(times, MAX_DOUBLINGS)


def _wide_is_due(schedule: Schedule, context: Context, constrained: bool) -> bool:
    share = CONSTRAINED_QUICK_SHARE if constrained else QUICK_SHARE
    if schedule.quick_cost <= share * (schedule.quick_cost + schedule.wide_cost):
        return False
    if not constrained:
        return True
    feasible = context.outlook.best is not None and context.outlook.best.feasible
    return schedule.rounds >= 12 or (feasible and schedule.quick_cost >= 200 * max(context.space.n_free, 10))


def _closed(schedule: Schedule, ended: Round, context: Context) -> Schedule:
    cost = max(1, context.outlook.funccount - ended.began)
    closed = replace(schedule, round=None, rounds=schedule.rounds + 1)
    if ended.wide:
        closed.wide_rounds += 1
        closed.wide_cost += cost
        closed.fruitless += 1
    else:
        closed.quick_cost += cost
    leader, rival = ended.leader, ended.rival
    if leader and _agrees(ended, context):
        closed.agreed += 1
        closed.moved += leader.f < ended.opening
    elif leader and (rival is None or better(leader.rank, rival.rank)):
        closed.agreed, closed.moved, closed.fruitless = 1, int(leader.f < ended.opening), 0
    return closed


def _agrees(ended: Round, context: Context) -> bool:
    """Whether a round ended where the best earlier one did. No scale or offset of the objective changes this."""
    one, other = ended.leader, ended.rival
    if one is None or other is None:
        return False
    difference = abs(gain(one.rank, other.rank))
    if not one.feasible or not other.feasible:
        return difference <= 1e-6 * ranking.infeasibility(one.rank)
    drop = ended.opening - one.f if ended.opening < math.inf else 0
    if (np.abs(one.position - other.position) <= 1e-3 * context.space.scale).all():
        return difference <= max(1e-4 * drop, 3 * ended.noise) or one.constrained
    return difference <= max(1e-10 * drop, 3 * ended.noise, 1e-14 * abs(one.f))


def _verdict(schedule: Schedule) -> str | None:
    """An easy problem shows in that most rounds find the same. Otherwise wide rounds must stop improving."""
    easy = schedule.moved >= max(AGREEING, 0.7 * schedule.rounds) and schedule.wide_rounds > 0
    if not easy and schedule.fruitless < FRUITLESS and schedule.wide_rounds < MAX_WIDE:
        return None
    reason = "Further rounds stopped improving" if easy or schedule.fruitless else "The rounds were still improving"
    return f"{reason}: {schedule.agreed} of {schedule.rounds} rounds agreed on the best value."
