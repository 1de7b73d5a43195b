"""Noise in an asynchronous run: finding it out, and naming the points among which the closing step chooses."""

import numpy as np

from psocli.engine.asynchronous.lanes import LaneStep
from psocli.engine.core.points import Point, Scores
from psocli.engine.core.proposals import REPEAT, Proposals
from psocli.engine.core.round_state import RANDOM, Noise
from psocli.engine.noise import detection


def doubt(step: LaneStep, point: Point, pending: Proposals) -> None:
    """For values that look rough at `point`. Under `noisy: auto` it is evaluated again, unless that has been done."""
    asking = REPEAT in pending.tags or REPEAT in step.lanes.queue.tags
    if step.schedule.noise is None and step.context.options.noisy == "auto" and not asking:
        count = 2 if _digits(step, point) <= detection.COARSE_DIGITS else 1
        step.lanes.doubted = point
        step.lanes.queue = Proposals.tagged(np.tile(point.position, (count, 1)), REPEAT).plus(step.lanes.queue)


def _digits(step: LaneStep, point: Point) -> int:
    return detection.significant_digits(step.lanes.known.f[-20:] if step.lanes.known else np.array([point.f]))


def tell(step: LaneStep, again: Scores) -> None:
    if (point := step.lanes.doubted) is None or step.noisy:
        return
    values, digits = point.results, _digits(step, point)
    for results in again.results:
        if results.shape != values.shape or not np.isfinite(results).all():
            continue
        if detection.differ(values, results):
            step.schedule.noise, step.lanes.distributions = Noise(RANDOM), []
            return
        step.schedule.noise = detection.repeatable(digits)


def note_estimates(step: LaneStep) -> None:
    """The centre that the models prefer and the means of the distributions, which no lucky value can move far."""
    lanes, space = step.lanes, step.context.space
    centres = [one.search.centre.position for one in lanes.regions]
    means = [space.clip(one.state.mean[None])[0] for one in lanes.distributions]
    earlier = [lanes.modelled.position] if lanes.modelled else []
    if rows := [*centres, *means, *lanes.means, *earlier]:
        step.schedule.noise = Noise(RANDOM, estimates=np.array(rows))
