"""The rounds of `auto` and `swarm`: which comes next.

Every round starts a new swarm. In `swarm` it flies until it has settled. In `auto`, a quick round hands its
best point to a gradient method, and a wide round searches with a population that doubles each time.
"""

from dataclasses import replace

from psocli.config.settings.checks import MAX_SWARM_NUMBERS
from psocli.engine.core.context import Context
from psocli.engine.core.ranking import better
from psocli.engine.core.round_state import Round, Schedule, is_noisy
from psocli.engine.core.state import MethodState, SearchState
from psocli.engine.evolution import cmaes
from psocli.engine.portfolio import fit_stages, verdicts
from psocli.engine.portfolio.round import RoundStep
from psocli.engine.portfolio.stages import run_stage
from psocli.engine.portfolio.surrogate_stage import is_scarce, models_pay
from psocli.engine.surrogate.trust_region import BATCH

QUICK_SHARE = 0.25  # of the evaluations
CONSTRAINED_QUICK_SHARE = 0.6  # there, many starts of SLSQP are the surest way
WIDE_ROUNDS = ("global_cmaes", "global_cmaes", "differential_step")  # taken in turn
CONSTRAINED_WIDE_ROUNDS = ("differential_step", "global_cmaes")
OPENING_ROUNDS = 1  # on models, where evaluations are not scarce
UNPOLISHED = 30  # evaluations for each variable; within such a budget a new start is worth more than further digits
MAX_DOUBLINGS = 8
MAX_LISTED = 100_000  # points of a discrete space that may be gone through one by one


def step(search: SearchState, context: Context) -> SearchState:
    schedule = search.method.schedule or Schedule()
    if (ended := schedule.round) and not ended.stages:
        schedule = _closed(schedule, ended, context)
        if not is_noisy(schedule, context.options) and _worth_listing(ended, context):
            taken = RoundStep(schedule, replace(ended, stages=["enumerate_space"]), search.swarm, context)
            run_stage(taken)
            return SearchState(search.swarm, taken.phase, verdicts.ALL_EVALUATED, MethodState())
        if verdict := verdicts.verdict(schedule, context):
            return SearchState(search.swarm, search.phase, verdict, MethodState(schedule=schedule))
    taken = RoundStep(schedule, schedule.round or _plan(schedule, context), search.swarm, context)
    run_stage(taken)
    return SearchState(taken.swarm, taken.phase, None, MethodState(schedule=taken.schedule))


def _worth_listing(ended: Round, context: Context) -> bool:
    """Whether a round found no new point, or half of all points are known and the rest can be afforded."""
    count, spent = context.space.cardinality, context.budget.funccount
    return count <= MAX_LISTED and (
        spent == ended.first_evaluation or count - spent <= min(spent, context.budget.evaluations_left)
    )


def _plan(schedule: Schedule, context: Context) -> Round:
    size, budget = max(context.space.n_free, 1), context.budget
    base = cmaes.default_population(size)
    affordable = budget.evaluations_left / (30 + 10 * size)  # the population that can converge with what is left
    constrained = budget.best is not None and budget.best.constrained
    dense = size <= cmaes.MAX_VARIABLES

    def planned(stages: list[str], particles: float, moves: float, *, is_global: bool) -> Round:
        # A multiple of eight keeps two, four or eight workers busy. It may not depend on their number.
        even = min(8 * max(1, round(particles / 8)), MAX_SWARM_NUMBERS // size)
        count, cma_population = context.options.population_size or even, even if is_global else base
        return Round(is_global, ["populate", *stages], count, int(moves), cma_population, budget.funccount, budget.best)

    if context.options.algorithm == "auto" and is_noisy(schedule, context.options):
        if not schedule.rounds and (on_models := _plan_for_models(schedule, context, base)):
            return on_models
        if dense:
            ample = min(budget.evaluations_left / (20 + 4 * size), 4 * base * _doubled(schedule.wide_rounds))
            return planned(["regress"], max(base, ample), 0, is_global=True)
    elif schedule.fit:
        if descent := fit_stages.plan(schedule, context, base):
            return descent
    elif context.options.algorithm == "auto" and (on_models := _plan_for_models(schedule, context, base)):
        return on_models
    swarm_only = context.options.algorithm == "swarm" or is_noisy(schedule, context.options)
    if swarm_only or budget.evaluations_left < 3 * (size + 1):  # too little for a gradient
        grown = min(3 * base * _doubled(schedule.wide_rounds), 2 * affordable)
        return planned(
            ["move_swarm"], max(grown, min(3 * base, budget.evaluations_left / 10)), 1000 + 300 * size, is_global=True
        )
    if not schedule.fit and not _wide_is_due(schedule, context, constrained):
        refiners = ["local_search"] if schedule.scanned else ["coordinate_search", "local_search"]
        return planned(["move_swarm", *refiners], base, 1, is_global=False)
    on_surface = budget.best is not None and len(budget.best.ceq) > 0  # where CMA-ES only crawls
    cycle = (
        ("differential_step",) if on_surface or not dense else CONSTRAINED_WIDE_ROUNDS if constrained else WIDE_ROUNDS
    )
    laps, place = divmod(schedule.wide_rounds, len(cycle))
    growth = _doubled(laps * cycle.count(cycle[place]) + cycle[:place].count(cycle[place]))
    if cycle[place] == "global_cmaes":
        return planned(
            ["move_swarm", "global_cmaes", "local_search"],
            max(base, min(2 * base * growth, affordable)),
            4,
            is_global=True,
        )
    particles = max(base, min(40 * growth, budget.evaluations_left / 50))
    moves = min(10 * size, 500, 0.7 * budget.evaluations_left / particles)
    return planned(
        ["differential_step", "local_search", "basin_hop"] if dense else ["differential_step", "local_search"],
        particles,
        moves,
        is_global=True,
    )


def _plan_for_models(schedule: Schedule, context: Context, base: int) -> Round | None:
    """A search on models, or the polish of its best point; None once the models have given way."""
    budget, size, archive = context.budget, context.space.n_free, context.archive
    blank = Round(False, [], 0, 0, base, budget.funccount, budget.best)
    pay = models_pay(context, schedule.model_work) and (is_scarce(context) or schedule.rounds < OPENING_ROUNDS)
    if schedule.unpolished and budget.best and not (pay and is_scarce(context, UNPOLISHED)):
        stages = ["local_search"] if schedule.scanned else ["coordinate_search", "local_search"]
        return replace(blank, stages=stages, incumbent=None, best=budget.best, polishes=True, models_follow=pay)
    if not pay:
        return None
    particles = context.options.population_size or max(BATCH, size + 3 - (0 if schedule.rounds else archive.reused))
    first_row = len(archive) if schedule.rounds else 0
    return replace(blank, stages=["design", "surrogate_search"], particles=particles, first_row=first_row)


def _doubled(times: int) -> int:
    return 1 << min(times, MAX_DOUBLINGS)


def _wide_is_due(schedule: Schedule, context: Context, constrained: bool) -> bool:
    share = CONSTRAINED_QUICK_SHARE if constrained else QUICK_SHARE
    if schedule.quick_cost <= share * (schedule.quick_cost + schedule.wide_cost):
        return False
    if not constrained:
        return True
    feasible = context.budget.best is not None and context.budget.best.feasible
    return schedule.rounds >= 12 or (feasible and schedule.quick_cost >= 200 * max(context.space.n_free, 10))


def _closed(schedule: Schedule, ended: Round, context: Context) -> Schedule:
    cost = max(1, context.budget.funccount - ended.first_evaluation)
    if ended.polishes:
        return replace(schedule, round=None, unpolished=False, quick_cost=schedule.quick_cost + cost)
    closed = replace(schedule, round=None, rounds=schedule.rounds + 1)
    if ended.is_global:
        closed.wide_rounds += 1
        closed.wide_cost += cost
        closed.rounds_without_gain += 1
    else:
        closed.quick_cost += cost
    best, incumbent = ended.best, ended.incumbent
    if ended.region and (incumbent is None or not schedule.rounds or (best and better(best.rank, incumbent.rank))):
        closed.unpolished = True
    if best and verdicts.agrees(ended, schedule.tolerance, context):
        closed.agreed += 1
        closed.agreed_after_descent += best.f < ended.initial_best_f
    elif best and (incumbent is None or better(best.rank, incumbent.rank)):
        closed.agreed, closed.rounds_without_gain = 1, 0
        closed.agreed_after_descent = int(best.f < ended.initial_best_f)
    return closed
