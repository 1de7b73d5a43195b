"""Where the fitness returns residuals: Gauss-Newton descents from many starts, side by side."""

from dataclasses import replace

import numpy as np

from psocli.arrays import Floats, Mask
from psocli.engine.asynchronous import repeats
from psocli.engine.asynchronous.lanes import SCATTERED, LaneStep, of_lane, rows_of, tag
from psocli.engine.calibration import gauss_newton
from psocli.engine.constraints import boundary
from psocli.engine.core import ranking
from psocli.engine.core.context import Context
from psocli.engine.core.fit_state import Descent
from psocli.engine.core.lane_state import Fit
from psocli.engine.core.points import Scores
from psocli.engine.core.proposals import Proposals

MAX_DESCENTS = 12
WORKERS_EACH = 3  # that a descent keeps busy, about
MAX_NUMBERS = 2**22  # residuals in all descents together, unless one alone has more
STARTS = 4  # random points, of which the best starts a descent
REDRAWN = 0.3  # of the variables, in a start that is made from the best point
OTHER_RADII = (0.3, 3.0, 0.1)  # times its own, for further steps of the best descent
NOISY_MISSES = 3  # steps in a row that fail, after which the values look rough
NOTABLE_GAIN = 1e-3  # of the value: another lane's point that is so much better gets a descent


def tell(step: LaneStep, asked: Proposals, scores: Scores, random: Mask) -> None:
    """The best of the `random` points waits as a start, and so does a point that beats all the descents."""
    lanes, space = step.lanes, step.context.space
    if not (scores.residuals or lanes.fits) or not 0 < space.continuous.sum() <= gauss_newton.MAX_VARIABLES:
        return
    fits, foreign = [], ranking.valid(scores.ranks)
    for fit in lanes.fits:
        if (own := of_lane(asked, fit.lane)).any():
            fit = Fit(fit.lane, gauss_newton.tell(fit.descent, rows_of(scores, own), space), answered=True)
        fits.append(fit)
        foreign &= ~own
    ranks = [lanes.fitted, *(fit.descent.centre.rank for fit in fits)]
    lanes.fits, lanes.fitted, lanes.fitting = fits, ranking.best(np.array(ranks)), True
    to_beat = ranking.shifted(lanes.fitted, -NOTABLE_GAIN * ranking.objective(lanes.fitted))
    residuals = scores.residuals or {}
    rows = [row for row in np.flatnonzero(foreign & (random | (scores.ranks < to_beat))).tolist() if row in residuals]
    starts = [*lanes.waiting, *(gauss_newton.init(scores.point(row), residuals[row], space) for row in rows)]
    order = ranking.order(np.array([start.centre.rank for start in starts], complex))
    lanes.waiting = [starts[row] for row in order[: _affordable(starts[0]) if starts else 0]]


def _affordable(descent: Descent) -> int:
    return max(1, min(MAX_DESCENTS, MAX_NUMBERS // (descent.values.shape[1] * (4 * len(descent.widths) + 4))))


def plan(step: LaneStep, pending: Proposals, workers: int) -> None:
    """Puts into the queue what each descent needs after its last answers, and starts new ones."""
    lanes, context = step.lanes, step.context
    pending, each = pending.plus(lanes.queue), [*(fit.descent for fit in lanes.fits), *lanes.waiting]
    room = min(max(1, workers // WORKERS_EACH), _affordable(each[0]) if each else MAX_DESCENTS) - len(lanes.fits)
    if room > 0 and not step.noisy and context.budget.funccount > context.space.n_free:
        begun, lanes.waiting = lanes.waiting[:room], lanes.waiting[room:][: max(0, len(lanes.waiting) - STARTS * room)]
        lanes.fits = [*lanes.fits, *(Fit(step.new_lane(), descent) for descent in begun)]
        if len(begun) < room and not of_lane(pending, SCATTERED).any():
            step.enqueue(Proposals.tagged(_starts(context, STARTS * (room - len(begun))), tag(SCATTERED)))
    order = ranking.order(np.array([fit.descent.centre.rank for fit in lanes.fits], complex))
    lanes.fits = [
        after
        for row in order
        if (after := _turn(step, lanes.fits[row], pending, spare=workers // 2 * (row == order[0])))
    ]


def _starts(context: Context, count: int) -> Floats:
    """Half the time they keep most values of the best point."""
    positions, best, size = boundary.draw(context, count), context.budget.best, context.space.n_free
    if best is None or context.rng.random() < 0.5:
        return positions
    drawn = context.rng.random(positions.shape).argsort(axis=1) < max(1, round(REDRAWN * size))
    return boundary.within_promise(np.where(drawn, positions, best.position), context)


def _turn(step: LaneStep, fit: Fit, pending: Proposals, spare: int) -> Fit | None:
    """None once it has ended. Only the best descent has `spare` workers."""
    context, state, own = step.context, fit.descent, pending.positions[of_lane(pending, fit.lane)]
    if len(own) and not fit.answered:
        return fit
    ends = gauss_newton.should_stop(state, context.budget.best)
    if rough := state.misses >= (1 if ends and spare else NOISY_MISSES) and state.loss > 1e-6 * state.centre.f:
        repeats.doubt(step, state.centre, pending)
    if (rough and step.noisy) or ends:
        return None
    before = state
    positions, state = gauss_newton.ask(state, own, int(not len(own)), context.space, context.rng)
    if len(positions) and len(state.trials) and (state.trials[-1, :-2] == positions[0]).all():
        others = [_step_within(factor, before, own, context) for factor in OTHER_RADII[:spare]]
        positions = np.vstack([positions, *others])
    if len(positions):
        placed, trials = boundary.within_promise(positions, context), state.trials.copy()
        trials[(trials[:, :-2] == positions[0]).all(axis=1), :-2] = placed[0]  # it knows its step by the position
        state = replace(state, trials=trials)
        step.enqueue(Proposals.tagged(placed, tag(fit.lane)))
    return None if state.converged else Fit(fit.lane, state)


def _step_within(factor: float, state: Descent, pending: Floats, context: Context) -> Floats:
    """The step for another radius. It moves the centre if it is better, and leaves the radius alone."""
    resized = replace(state, radius=min(factor * state.radius, gauss_newton.MAX_RADIUS))
    return gauss_newton.ask(resized, pending, 0, context.space, context.rng)[0][:1]
