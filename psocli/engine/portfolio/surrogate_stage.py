"""The stage that searches on models, and how much of that a run can afford."""

import numpy as np

from psocli.engine.constraints import boundary
from psocli.engine.core import ranking, walls
from psocli.engine.core.context import Context
from psocli.engine.core.points import Point, Scores
from psocli.engine.core.round_state import RANDOM, Noise, TrustRegion
from psocli.engine.noise import race
from psocli.engine.portfolio.round import RoundStep
from psocli.engine.surrogate import trust_region

SCARCE = 160  # evaluations for each variable; up to this budget the function is taken to be the slow part
SCARCE_UNDER_NOISE, NOISY_OPENING = 60, 25  # likewise; with more, a regression takes over after that opening
PLAIN_OPENING = 10  # likewise; with no constraints and an ample budget, BFGS gains digits faster after that
MAX_BLIND = 50  # likewise; random points that gave nothing to learn from
ROUGH_BATCHES = 2
OPENING_WORK = 900  # that the models may do with a larger budget, or none: see `LocalModels.work`


def is_scarce(context: Context, per_variable: float = SCARCE) -> bool:
    return context.budget.funccount + context.budget.evaluations_left <= per_variable * context.space.n_free


def models_pay(context: Context, work: float) -> bool:
    """`work` is what they have cost so far. No clock is read, so a run is the same on any machine."""
    affordable = work < OPENING_WORK or is_scarce(context)
    return affordable and not context.archive.full and trust_region.can_model(context.space)


def surrogate_search(step: RoundStep) -> bool:
    context, round, known = step.context, step.round, step.known()
    if not models_pay(context, step.schedule.model_work):
        return True
    step.enter(trust_region.PHASE)
    region = round.region
    if region is None or walls.holds(region.centre, step.schedule.walls):
        if (centre := _first_centre(step, known)) is None:
            return _draw_more(step)
        region = trust_region.init(centre)
    explorers = boundary.draw(context, _explorers(step, known))
    positions, asked = trust_region.ask(
        region, known, explorers, trust_region.BATCH - len(explorers), context, noisy=step.noisy
    )
    step.schedule.model_work += asked.work - region.work
    if not len(positions):
        return True
    scores = context.score(np.vstack([positions, explorers]))
    round.region = trust_region.tell(asked, scores, context.space, noisy=step.noisy)
    return _is_done(step, round.region, known)


def _draw_more(step: RoundStep) -> bool:
    """Random points, for as long as there is nothing to learn from. Says whether to give up."""
    context = step.context
    context.score(boundary.draw(context, 2 * trust_region.BATCH))
    tried = context.budget.funccount - step.round.first_evaluation
    return context.archive.full or context.space.cardinality < np.inf or tried > MAX_BLIND * context.space.n_free


def _is_done(step: RoundStep, region: TrustRegion, known: Scores) -> bool:
    """Whether the region has converged, or another method does better from here. `known` lacks its last batch."""
    context, size = step.context, step.context.space.n_free
    if _shows_noise(step, region):
        step.schedule.noise = Noise(RANDOM, estimates=region.centre.position[None], value=region.centre.f)
        return not is_scarce(context, SCARCE_UNDER_NOISE) and len(known.f) > NOISY_OPENING * size
    plain = not (known.c.size or known.ceq.size) and context.space.continuous.all()
    if plain and not is_scarce(context) and len(known.f) > PLAIN_OPENING * size + 20:
        return True
    return trust_region.should_stop(region, trust_region.typical_value(known), step.round.incumbent)


def _shows_noise(step: RoundStep, region: TrustRegion) -> bool:
    """Near the end of the budget one rough batch is enough for a repeat, or no room would be left to confirm."""
    context = step.context
    last_call = context.budget.evaluations_left < race.reserve(context.options.max_evaluations) + 3 * trust_region.BATCH
    return step.noisy or (region.rough >= (1 if last_call else ROUGH_BATCHES) and step.finds_noise(region.centre))


def _first_centre(step: RoundStep, known: Scores) -> Point | None:
    """The best of the round's points, and in the first round of the reused ones. None if nothing can be learned yet."""
    values = known.results
    whole = np.isfinite(values).all(axis=1)
    own = np.arange(len(values)) >= step.round.first_row
    usable = known.take(whole & own & step.context.space.within(known.positions).all(axis=1))
    varied = whole.sum() > 1 and np.ptp(values[whole], axis=0).any()
    return usable.best() if len(usable.f) and varied and ranking.valid(usable.ranks).any() else None


def _explorers(step: RoundStep, known: Scores) -> int:
    """Random points that take part in the first batches, so that the trend is learned from the whole box."""
    early = len(known.f) < 2 * step.context.space.n_free + 4
    return trust_region.BATCH - 1 if early and not (known.c.size or known.ceq.size) else 0
