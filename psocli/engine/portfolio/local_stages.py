"""The stages that improve one point."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from psocli.engine.core import ranking
from psocli.engine.core.points import Point
from psocli.engine.evolution import cmaes
from psocli.engine.local import basin_hopping, discrete_search, lbfgs, length_scales, scipy_solvers
from psocli.engine.local import coordinate_search as lines
from psocli.engine.local.noise_estimate import estimate_noise
from psocli.engine.noise import detection
from psocli.engine.portfolio.round import RoundStep

COARSE_STEP = 1e-4  # of a range: finite differences that must be longer give poor gradients
MAX_ZOOMS = 8
NOTABLE_GAIN = 1e-3  # of the value


class NoGradient(Exception):
    """Ends a round: the results are too inexact for finite differences."""


def coordinate_search(step: RoundStep) -> bool:
    """Line searches, if two evaluations suggest that the variables do not interact."""
    swarm, best, step.schedule.scanned = step.swarm, step.best, True
    other = ranking.order(swarm.best_ranks)[len(swarm.best_ranks) // 2]
    position, f = swarm.personal_bests[other], float(ranking.objective(swarm.best_ranks)[other])
    if not best.constrained and f < math.inf and lines.separable(step.context, best, position, f):
        lines.search(step.context, best)
    return True


def local_search(step: RoundStep) -> bool:
    """Follows the gradient. Where that stops short on a new best point, CMA-ES takes over."""
    round, space = step.round, step.context.space
    _, converged = _follow_gradient(step, step.best, round.incumbent)
    # On a smooth constrained problem, a new start is worth more than CMA-ES.
    promising = step.phase != scipy_solvers.PHASE or (round.noise > 0 and not len(step.best.ceq))
    if step.leading and step.phase in (lbfgs.PHASE, scipy_solvers.PHASE):
        converged = _zoom(step) or converged
    if not space.continuous.all():
        step.enter(discrete_search.PHASE)
        discrete_search.search(step.context, step.best, partial(_polished, step))
    if promising and step.leading and not converged and not round.is_global and space.n_free <= cmaes.MAX_VARIABLES:
        round.stages = ["local_cmaes", *round.stages]
    return True


def _zoom(step: RoundStep) -> bool:
    """Follows the gradient again on the variables' own scales, while that helps. Says whether it found a minimum."""
    whole, helped, converged = step.context, False, False
    for _ in range(MAX_ZOOMS):
        start = step.best
        if (space := length_scales.zoomed(whole, start)) is None:
            break
        step.context = replace(whole, space=space)
        converged = _follow_gradient(step, start, None)[1]
        step.context = whole
        if ranking.gain(start.rank, step.best.rank) <= NOTABLE_GAIN * abs(start.f):
            if helped:  # so the first values and the box say nothing about this value's scale
                step.schedule.tolerance = NOTABLE_GAIN * abs(step.best.f)
            break
        helped = True
    return converged


def basin_hop(step: RoundStep) -> bool:
    best = step.context.budget.best
    if best and best.feasible:
        basin_hopping.search(step.context, best, partial(_polished, step))
    return True


def enumerate_space(step: RoundStep) -> bool:
    discrete_search.evaluate_all(step.context)
    return True


def _polished(step: RoundStep, start: Point, incumbent: Point) -> Point:
    phase = step.phase
    found = _follow_gradient(step, start, incumbent)[0]
    step.enter(phase)
    return found


def _follow_gradient(step: RoundStep, start: Point, incumbent: Point | None) -> tuple[Point, bool]:
    context, space = step.context, step.context.space
    unknown = np.isnan(start.c).any()  # a reused point may lack its single constraints
    if not space.continuous.any() or not ranking.valid(start.rank) or unknown:
        return start, not space.continuous.any()
    # SLSQP steps outside the feasible region, which some boundary methods promise not to do.
    inside = not start.constrained or space.guarded
    if (inside and not start.feasible) or (not inside and space.n_free > scipy_solvers.MAX_VARIABLES):
        return start, False
    step.enter(lbfgs.PHASE if inside else scipy_solvers.PHASE)
    estimate = estimate_noise(context, start)
    step.round.noise = estimate.noise
    if estimate.rough and step.finds_noise(start):
        raise NoGradient
    if estimate.unchanged and step.schedule.noise is None and context.options.noisy == "auto":
        step.schedule.noise = detection.rounding(context)
    if step.round.models_follow and estimate.step > COARSE_STEP:
        raise NoGradient
    to_beat = incumbent.f if incumbent and incumbent.feasible else math.inf
    if not inside:
        return scipy_solvers.descend(context, start, estimate, to_beat)
    return lbfgs.descend(context, start, estimate, to_beat) if estimate.slope else (start, estimate.at_minimum)
