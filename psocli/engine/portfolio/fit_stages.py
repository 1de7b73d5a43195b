"""The rounds of `auto` where the fitness returns residuals: Gauss-Newton descents from many starts."""

from dataclasses import replace

import numpy as np

from psocli.arrays import Floats
from psocli.engine.calibration import gauss_newton
from psocli.engine.constraints import boundary, projection
from psocli.engine.core import ranking
from psocli.engine.core.context import Context
from psocli.engine.core.fit_state import Calibration, Descent
from psocli.engine.core.state import Round, Schedule
from psocli.engine.portfolio.round import RoundStep

REPLACED = ("surrogate_search", "local_search")  # stages that give way to a descent
BATCH = 1  # points at least; the model's own needs make a batch larger
OPENING = 2000  # evaluations, and as many again for every ten variables, before a wide round has its turn
SHARE = 0.5  # of the evaluations after that
AGREEING = 3  # descents, after which a run without a budget goes on to a wide round
NUDGE = 1e-4  # of the ranges
NOISY_MISSES = 6


def applies(step: RoundStep) -> bool:
    """Under noise only the first round descends, as far as it can tell better from worse."""
    size = int(step.context.space.continuous.sum())
    seen = step.schedule.fit is not None or step.round.residuals is not None
    return seen and 0 < size <= gauss_newton.MAX_VARIABLES and not (step.noisy and step.schedule.rounds)


def plan(schedule: Schedule, context: Context, base: int) -> Round | None:
    """None where a wide round is due."""
    budget = context.budget
    opening = OPENING * (1 + context.space.n_free // 10) if context.options.has_budget else 0
    enough = schedule.quick_cost > max(opening, SHARE * (schedule.quick_cost + schedule.wide_cost))
    if enough and (context.options.has_budget or schedule.agreed >= AGREEING or schedule.rounds >= 4 * AGREEING):
        return None
    return Round(False, ["restart", "gauss_newton"], 0, 0, base, budget.funccount, budget.best)


def restart(step: RoundStep) -> bool:
    """A few new points, of which the best starts a descent."""
    context, best = step.context, step.round.incumbent
    positions = boundary.draw(context, STARTS)
    if best and step.schedule.rounds % NEAR:
        size = context.space.n_free
        drawn = context.rng.random(positions.shape).argsort(axis=1) < max(1, round(REDRAWN * size))
        positions = _within_promise(np.where(drawn, positions, best.position), context)
    context.score(positions)
    if step.round.best and step.round.best.feasible:
        step.round.initial_best_f = step.round.best.f
    return True


STARTS, NEAR, REDRAWN = 4, 2, 0.3


def descend(step: RoundStep) -> bool:
    """One batch."""
    context, fit = step.context, step.schedule.fit or Calibration()
    step.enter(gauss_newton.PHASE)
    if (state := fit.descent or _begin(step)) is not None:
        none = np.empty((0, context.space.n_free))
        positions, state = gauss_newton.ask(state, none, BATCH, context.space, context.rng)
        if len(positions):
            scores = context.score(_within_promise(positions, context))
            state = gauss_newton.tell(state, scores, context.space, asked=positions)
        noisy = state.misses >= NOISY_MISSES and state.loss > 1e-6 * state.centre.f and step.finds_noise(state.centre)
        if not (noisy or gauss_newton.should_stop(state, step.round.incumbent)):
            step.schedule.fit = replace(fit, descent=state)
            return False
    step.schedule.fit = replace(fit, descent=None, descents=fit.descents + 1)
    if state is None or (step.leading and _needs_polish(state, step)):
        step.round.stages = ["polish", *step.round.stages]
    return True


def _begin(step: RoundStep) -> Descent | None:
    """From the round's best point; in the first round, from a reused one if that is better."""
    context, round, space = step.context, step.round, step.context.space
    start, residuals = step.best, round.residuals
    reused = round.incumbent if not step.schedule.rounds else None
    if reused and ranking.better(reused.rank, start.rank):
        start, residuals = reused, None
    if residuals is None:  # they are not kept for points of the past, so a neighbour stands in
        nudges = NUDGE * space.scale * space.continuous * context.rng.standard_normal((2, space.n_free))
        scores = context.score(_within_promise(space.clip(start.position + nudges), context))
        start, residuals = scores.best(), (scores.residuals or {}).get(int(scores.ranks.argmin()))
    return gauss_newton.init(start, residuals, space) if residuals is not None and ranking.valid(start.rank) else None


def _needs_polish(state: Descent, step: RoundStep) -> bool:
    """The models know nothing of discrete variables and of failed regions, and may leave a constraint just unmet."""
    incumbent, best = step.round.incumbent, step.best
    if step.noisy or (incumbent and ranking.gain(incumbent.rank, best.rank) <= 1e-6 * ranking.level(best.rank)):
        return False
    hemmed_in = gauss_newton.is_hemmed_in(state, step.context.space)
    return hemmed_in or not step.context.space.continuous.all() or not state.centre.feasible


def _within_promise(positions: Floats, context: Context) -> Floats:
    """Under a boundary method that evaluates feasible points only, others would teach the models nothing."""
    guarded = context.options.feasible_only and context.space.constrained
    return projection.repair(context, positions)[0] if guarded else positions
