"""The rounds of `auto` and `swarm`: which comes next, and when there have been enough."""

import math
from dataclasses import replace

import numpy as np

from psocli.config.checks import MAX_SWARM_NUMBERS
from psocli.engine import cmaes
from psocli.engine.context import Context
from psocli.engine.ranking import Point, better, gain
from psocli.engine.stages import Turn
from psocli.engine.state import Private, Round, Schedule, Search

QUICK_SHARE = 0.25  # of the evaluations
CONSTRAINED_QUICK_SHARE = 0.6
CONSTRAINED_FIRST = 10
MAX_LISTED = 100_000
QUICK_MOVES = 1
WIDE_MOVES = 4
GROWTH = 2.0  # of the population, from one wide round to the next
FIRST_WIDE = 2.0
MAX_GROWTH = 256
SWARM_N = 3.0
SWARM_GROWTH = 2.0
NARROW = 8
ROUGH_NARROW = 8
SWEEP = 1
SWEEPER = "sweep"
CROSS_AT = -1
CROSS_N = 40
CROSS_MOVES = 10

AGREEING = 3
FRUITLESS = 4
MAX_WIDE = 9


def step(search: Search, run: Context) -> Search:
    schedule = search.private.schedule or Schedule()
    if schedule.round and not schedule.round.stages:
        idle = run.outlook.funccount == schedule.round.began
        schedule = _closed(schedule, schedule.round, run)
        count = run.space.count
        if (
            count <= MAX_LISTED
            and (idle or count <= 2 * run.outlook.funccount)
            and count <= run.outlook.funccount + run.outlook.left + idle * count
        ):
            turn = Turn(Round(False, ["exhaust"], 0, 0, 0, 0, None), search.swarm, run)
            turn.take()
            return Search(
                search.swarm, turn.phase, "Every feasible point has been evaluated.", Private(schedule=schedule)
            )
        if not run.options.has_budget and (verdict := _verdict(schedule)):
            return Search(search.swarm, search.phase, verdict, Private(schedule=schedule))
    turn = Turn(schedule.round or _plan(schedule, run), search.swarm, run)
    turn.take()
    return Search(turn.swarm, turn.phase, None, Private(schedule=replace(schedule, round=turn.now)))


def _plan(schedule: Schedule, run: Context) -> Round:
    size, outlook = max(run.space.size, 1), run.outlook
    base = cmaes.default_population(size)
    affordable = outlook.left / (30 + 10 * size)  # a population that can converge with what is left
    dense = size <= cmaes.MAX_VARIABLES
    constrained = bool(outlook.best and (len(outlook.best.c) or len(outlook.best.ceq)))
    share = CONSTRAINED_QUICK_SHARE if constrained else QUICK_SHARE
    wide = schedule.quick_cost > share * (schedule.quick_cost + schedule.wide_cost)
    wide = wide and schedule.rounds >= (CONSTRAINED_FIRST if constrained else 1)
    samples = base
    stages: list[str]
    if run.options.algorithm == "swarm" or outlook.left < 3 * (size + 1):
        grown = base * SWARM_N * min(SWARM_GROWTH**schedule.wide_rounds, MAX_GROWTH)
        particles = _even(max(min(grown, 2 * affordable), min(base * SWARM_N, outlook.left / 10)))
        wide, moves, stages = True, 1000 + 300 * size, []
    elif wide and (not dense or (constrained and schedule.wide_rounds % 2 == 0) or schedule.wide_rounds == CROSS_AT):
        particles = _even(CROSS_N * GROWTH ** (schedule.wide_rounds // 2 if constrained else 0))
        moves = int(min(CROSS_MOVES * size, 0.7 * outlook.left / particles))
        stages = ["cross", "descend", "hop"] if dense else ["cross", "descend"]
        particles = run.options.population_size or min(particles, MAX_SWARM_NUMBERS // size)
        return Round(wide, ["populate", *stages], particles, moves, samples, outlook.funccount, outlook.best)
    elif wide:
        grown = base * FIRST_WIDE * min(GROWTH**schedule.wide_rounds, MAX_GROWTH)
        particles = samples = _even(max(base, min(grown, affordable)))
        moves, stages = WIDE_MOVES, ["widen", "descend"]
        stages += [SWEEPER] * (schedule.wide_rounds < SWEEP)
    else:
        particles, moves = _even(base), QUICK_MOVES
        stages = ["descend"] if schedule.rounds else ["separate", "descend"]
        every = NARROW if schedule.converged else ROUGH_NARROW
        if dense and not constrained and schedule.rounds % every == every - 1:
            stages = ["narrow"]
    particles = run.options.population_size or min(particles, MAX_SWARM_NUMBERS // size)
    return Round(wide, ["populate", "swarm", *stages], particles, moves, samples, outlook.funccount, outlook.best)


def _even(population: float) -> int:
    """A multiple of eight, which keeps two, four or eight workers busy. It may not depend on their number."""
    return 8 * max(1, round(population / 8))


def _closed(schedule: Schedule, ended: Round, run: Context) -> Schedule:
    cost = max(1, run.outlook.funccount - ended.began)
    closed = replace(schedule, round=None, rounds=schedule.rounds + 1, converged=schedule.converged + ended.converged)
    if ended.wide:
        closed.wide_rounds, closed.wide_cost = schedule.wide_rounds + 1, schedule.wide_cost + cost
    else:
        closed.quick_cost = schedule.quick_cost + cost
    leader, rival = ended.leader, ended.rival
    if leader and rival and _same(leader, rival, ended, run):
        closed.agreed += 1
        closed.moved += leader.f < ended.opening
    elif leader and (rival is None or better(leader.rank, rival.rank)):
        closed.agreed, closed.moved, closed.fruitless = 1, int(leader.f < ended.opening), 0
        return closed
    closed.fruitless += ended.wide
    return closed


def _same(one: Point, other: Point, ended: Round, run: Context) -> bool:
    """Whether two rounds ended alike, by a measure that no scale or offset of the objective changes."""
    difference = abs(gain(one.rank, other.rank))
    if not one.feasible or not other.feasible:
        return difference <= 1e-6 * one.rank.real
    drop = ended.opening - one.f if ended.opening < math.inf else 0
    close = bool((np.abs(one.position - other.position) <= 1e-3 * run.space.scale).all())
    return difference <= max((1e-6 if close else 1e-10) * drop, 3 * ended.noise, 1e-14 * abs(one.f))


def _verdict(schedule: Schedule) -> str | None:
    """An easy problem shows in that most rounds find the same. Otherwise wide rounds must stop improving."""
    easy = schedule.moved >= max(AGREEING, 0.75 * schedule.rounds) and schedule.wide_rounds > 0
    if not easy and schedule.fruitless < FRUITLESS and schedule.wide_rounds < MAX_WIDE:
        return None
    reason = "Further rounds stopped improving" if easy or schedule.fruitless else "The rounds were still improving"
    return f"{reason}: {schedule.agreed} of {schedule.rounds} rounds agreed on the best value."
