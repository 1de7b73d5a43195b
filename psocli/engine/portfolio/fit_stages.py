"""The rounds of `auto` where the fitness returns residuals: Gauss-Newton descents from many starts."""

from dataclasses import replace

import numpy as np

from psocli.engine.calibration import gauss_newton
from psocli.engine.constraints import boundary
from psocli.engine.core import ranking
from psocli.engine.core.context import Context
from psocli.engine.core.fit_state import Calibration, Descent
from psocli.engine.core.round_state import RANDOM, Noise, Round, Schedule
from psocli.engine.portfolio.round import RoundStep

REPLACED = ("surrogate_search", "local_search")  # stages that give way to a descent
BATCH = 1  # points at least; the model's own needs make a batch larger
OPENING = 2000  # evaluations, and as many again for every ten variables, before a wide round has its turn
SHARE = 0.5  # of the evaluations after that
AGREEING = 3  # descents, after which a run without a budget goes on to a wide round
RANDOM_STARTS, NEAR_STARTS = 4, 2  # points
MAX_HOP = 0.25  # of the ranges
NUDGE = 1e-4  # of the ranges
NOISY_MISSES = 6  # steps in a row, after which a point is repeated
RELAXED_MISSES = 4  # likewise, after which the discrete variables stay as they are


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
    """A few new points, of which the best starts a descent.

    In turn they are random, the incumbent with up to half of its variables drawn anew, and hops from the incumbent.
    """
    context, best, turn = step.context, step.round.incumbent, step.schedule.rounds % 3
    space, rng = context.space, context.rng
    positions = boundary.draw(context, NEAR_STARTS if turn else RANDOM_STARTS)
    if best and turn == 1:
        drawn = rng.random(positions.shape).argsort(axis=1) <= rng.integers(max(1, round(space.n_free / 2)))
        positions = np.where(drawn, positions, best.position)
    elif best and turn == 2:
        aims = best.position + MAX_HOP * rng.random() * space.scale * rng.standard_normal(positions.shape)
        positions = space.clip(2 * space.clip(aims) - aims)  # mirrored at the bounds
    context.score(boundary.within_promise(positions, context))
    if step.round.best and step.round.best.feasible:
        step.round.initial_best_f = step.round.best.f
    return True


def descend(step: RoundStep) -> bool:
    """One batch."""
    context, fit = step.context, step.schedule.fit or Calibration()
    step.enter(gauss_newton.PHASE)
    if (state := fit.descent or _begin(step)) is not None:
        none = np.empty((0, context.space.n_free))
        positions, state = gauss_newton.ask(state, none, BATCH, context.space, context.rng)
        if len(positions):
            scores = context.score(boundary.within_promise(positions, context))
            state = gauss_newton.tell(state, scores, context.space, asked=positions)
        noisy = state.misses >= NOISY_MISSES and state.loss > 1e-6 * state.centre.f and step.finds_noise(state.centre)
        if step.noisy:
            known = step.schedule.noise or Noise(RANDOM)
            step.schedule.noise = replace(known, estimates=state.centre.position[None], value=state.centre.f)
        if state.relaxed and (state.misses >= RELAXED_MISSES or gauss_newton.should_stop(state, None)):
            residuals = state.values[0, : state.values.shape[1] - len(state.penalties)]
            state = gauss_newton.init(state.centre, residuals, context.space)
        space = context.space if context.options.has_budget else None  # without one, rounds must go on until they agree
        if not (noisy or gauss_newton.should_stop(state, step.round.incumbent, space)):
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
        scores = context.score(boundary.within_promise(space.clip(start.position + nudges), context))
        start, residuals = scores.best(), (scores.residuals or {}).get(int(scores.ranks.argmin()))
    if residuals is None or not ranking.valid(start.rank):
        return None
    relaxed = space.continuous.sum() < (~space.categorical).sum() <= gauss_newton.MAX_VARIABLES
    return gauss_newton.init(start, residuals, space, relaxed=bool(relaxed))


def _needs_polish(state: Descent, step: RoundStep) -> bool:
    """The models know nothing of discrete variables and of failed regions, and may leave a constraint just unmet."""
    incumbent, best = step.round.incumbent, step.best
    if step.noisy or (incumbent and ranking.gain(incumbent.rank, best.rank) <= 1e-6 * ranking.level(best.rank)):
        return False
    hemmed_in = gauss_newton.is_hemmed_in(state, step.context.space)
    return hemmed_in or not step.context.space.continuous.all() or not state.centre.feasible
