"""What follows the search: hybrid_fcn and the closing step, which are replayed as one."""

from dataclasses import replace

from psocli.engine import closing, step
from psocli.engine.core.context import BudgetSnapshot
from psocli.engine.core.points import Point
from psocli.engine.core.state import Closing
from psocli.engine.local import hybrid
from psocli.evaluation.interruptions import RanksVoid, StopStep
from psocli.runner.run import Run
from psocli.runner.stopping import Stop

POLISH_STEPS = 1 << 36  # hybrid_fcn's steps are numbered from here, apart from those of the search


def finish(run: Run) -> None:
    state, stop, reserve = run.state, Stop[str(run.state.stop)], run.closing_reserve()
    due = state.hybrid_budget or (stop.allows_polish and state.polished != state.counts.funccount)
    solver = run.solver if due else None
    closes = reserve > 0 and state.closing is None and stop is not Stop.OUTPUT_FUNCTION
    if solver or closes:
        run.limit_finish(reserve)
        state.hybrid_budget = start = state.hybrid_budget or run.snapshot()
        run.gateway.begin(POLISH_STEPS + start.funccount, start.funccount)
        if solver and start.best and not run.stopped():
            _polish(run, start, start.best, solver)
        if closes and state.hybrid_budget:
            _close(run, start)
    state.hybrid_budget = None


def _polish(run: Run, start: BudgetSnapshot, best: Point, solver: str | hybrid.Solver) -> None:
    state = run.state
    try:
        hybrid.polish(run.context(start), best, solver)
        run.end_within_step(hybrid.PHASE)
        state.polished = state.counts.funccount
    except StopStep:
        run.cut_short(hybrid.PHASE)
    except RanksVoid:
        state.search = step.without_ranks(state.search.swarm, state.counts.best)
        state.budget = state.hybrid_budget = None
        state.step, state.polished = state.step + 1, state.counts.funccount
        run.generations.end(hybrid.PHASE)


def _close(run: Run, start: BudgetSnapshot) -> None:
    """It is one generation, so a checkpoint holds all of it or none."""
    state, counts = run.state, run.state.counts
    run.gateway.limit = run.options.max_evaluations
    run.gateway.begin(2 * POLISH_STEPS + counts.funccount, counts.funccount)
    run.rng.bit_generator.state = state.generator
    left = run.gateway.limit - counts.funccount
    now = replace(start, funccount=counts.funccount, evaluations_left=left, best=counts.best)
    context = replace(run.context(now), end_generation=lambda phase: None)
    try:
        state.closing = closing.close(state.search, context, counts.residuals)
    except (StopStep, RanksVoid):
        state.closing = Closing()
    state.hybrid_budget, state.polished = None, counts.funccount
    if run.generations.unrecorded:
        run.generations.end(closing.PHASE)
