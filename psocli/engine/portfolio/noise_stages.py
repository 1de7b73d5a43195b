"""The search under noise: CMA-ES with a large population, whose samples a regression averages."""

from dataclasses import replace

import numpy as np

from psocli.arrays import Floats
from psocli.engine.constraints.equalities import onto_equalities
from psocli.engine.core import ranking
from psocli.engine.core.context import Context
from psocli.engine.core.points import Scores
from psocli.engine.core.round_state import RANDOM, CmaState, Noise
from psocli.engine.evolution import cmaes
from psocli.engine.noise import race
from psocli.engine.noise.response_surface import ResponseSurface
from psocli.engine.portfolio.round import RoundStep
from psocli.engine.surrogate import acquisition

PHASE = "regression"
SIGMA = 0.15  # of the ranges, at the start
MAX_SAMPLES, MAX_NUMBERS = 1000, 30_000  # that are kept
MIN_CONTRAST = 1.5  # of the values' spread to the noise; below it the distribution may not shrink
FLOOR_GENERATIONS = 25  # without a better median, after which a round has done what it can
MIN_GENERATIONS = 12  # before which the misfit of the regression is not taken for noise
NOISY = 0.15  # of a constraint's spread: with more noise than this, its regression is ranked in its place
MARGIN = 2.5  # standard errors
MAX_ESTIMATES = 6


def regress(step: RoundStep) -> bool:
    context, round, space = step.context, step.round, step.context.space
    if not space.n_free:
        return True
    noise = step.schedule.noise or Noise(RANDOM)
    if (old := round.distribution) is None:
        start = noise.estimates[0] if len(noise.estimates) and not step.schedule.wide_rounds else step.best.position
        old = cmaes.init(start, SIGMA, round.cma_population)
        noise = replace(noise, samples=None, earlier=noise.estimates, earlier_value=noise.value)
    judge = _Judge(old, noise.samples, context)
    state, scores = cmaes.advance(old, replace(context, evaluate=judge))
    surface, inequalities = _surface(state, judge.samples, context), scores.c.shape[1]
    estimates, value, doubt = [space.clip(state.mean[None])[0]], float(np.median(scores.f)), 0.0
    if surface:
        estimates.insert(0, _minimum(surface, state, inequalities, context))
        results = surface((estimates[0] - state.mean) @ _whitening(state, context))[0]
        feasible = ranking.tolerated(results[1 : 1 + inequalities].max(initial=0), context.options.tol_con)
        value = float(results[0] + surface.errors(0 * state.mean)[0]) if feasible else np.inf
        doubt = 3 * surface.noise[0] * (state.generation > MIN_GENERATIONS)
        matters = np.append(True, np.abs(results[1:]) < 3 * surface.noise[1:])
        if (matters & (surface.spreads < MIN_CONTRAST * surface.noise)).any() and (state.stale > 1 or inequalities):
            state = replace(state, sigma=max(state.sigma, min(1.05 * old.sigma, SIGMA / state.D[-1])))
    if not space.continuous.any():
        estimates = [*_best_repeated(judge.samples, inequalities, context), *estimates]
    step.schedule.noise = _with_estimates(
        replace(noise, samples=judge.samples), onto_equalities(context, np.array(estimates)), value, doubt
    )
    round.distribution = state
    spent = context.budget.funccount - round.first_evaluation
    return cmaes.is_degenerate(state) or (
        state.stale > FLOOR_GENERATIONS and context.budget.evaluations_left > 2 * spent
    )


def _with_estimates(noise: Noise, new: Floats, value: float, doubt: float) -> Noise:
    """Those of this round come first once their `value` is as good as the earlier one, within `doubt`."""
    leads = value <= noise.earlier_value + doubt
    ordered = [*new, *noise.earlier] if leads else [*noise.earlier[:1], *new, *noise.earlier[1:]]
    return replace(noise, estimates=np.array(ordered[:MAX_ESTIMATES]), value=value if leads else noise.earlier_value)


class _Judge:
    """Stands in for the gateway. It keeps the samples, and ranks them by the regression of each noisy inequality.

    By the inequalities as they came, the distribution would settle where lucky samples pass for feasible.
    """

    def __init__(self, state: CmaState, samples: Floats | None, context: Context) -> None:
        self._state, self._context = state, context
        self.samples = np.empty((0, 0)) if samples is None else samples
        evaluate = context.evaluate
        self.constraints, self.repeat, self.confirm = evaluate.constraints, evaluate.repeat, evaluate.confirm

    def __call__(self, positions: Floats, feasible_only: bool = False) -> Scores:
        context, state = self._context, self._state
        scores = context.evaluate(positions, feasible_only)
        new = np.hstack([context.space.rounded(positions), scores.results])[ranking.valid(scores.ranks)]
        samples = np.vstack([self.samples, new]) if self.samples.shape[1] == new.shape[1] else new
        self.samples = samples[-min(MAX_SAMPLES, MAX_NUMBERS // samples.shape[1] + 1) :]
        if not scores.c.size or not (surface := _surface(state, self.samples, context)):
            return scores
        columns = slice(1, 1 + scores.c.shape[1])
        z = (context.space.rounded(positions) - state.mean) @ _whitening(state, context)
        smoothed = np.array([surface(row)[0] for row in z]) + _margins(surface, len(state.mean), context)
        c = np.where((surface.noise > NOISY * surface.spreads)[columns], smoothed[:, columns], scores.c)
        ranks = ranking.rank(scores.f, ranking.violation(c, scores.ceq), context.options.tol_con)
        return replace(scores, ranks=np.where(ranking.valid(scores.ranks), ranks, scores.ranks))


def _margins(surface: ResponseSurface, size: int, context: Context) -> Floats:
    """So far inside a noisy constraint that the mean of the confirmation will very likely meet it."""
    repeats = max(race.confirming(race.reserve(context.options.max_evaluations)), 1)
    return MARGIN * np.hypot(surface.errors(np.zeros(size)), surface.noise / np.sqrt(repeats))


def _whitening(state: CmaState, context: Context) -> Floats:
    """From offsets to standard normal coordinates. A discrete variable keeps some spread, as in its samples."""
    reach = np.fmax(
        state.sigma * context.space.scale, 0.3 * context.space.grid_step / np.sqrt(state.covariance.diagonal())
    )
    return state.B / state.D / reach[:, None]


def _surface(state: CmaState, samples: Floats, context: Context) -> ResponseSurface | None:
    size = len(state.mean)
    z = (samples[:, :size] - state.mean) @ _whitening(state, context)
    near = (z * z).sum(axis=1) < 6 * (size + 2)
    if near.sum() <= 3 * size + 2:
        return None
    surface = ResponseSurface(z[near], samples[near, size:])
    return surface if surface.freedom > size else None


def _minimum(surface: ResponseSurface, state: CmaState, inequalities: int, context: Context) -> Floats:
    space, whitening = context.space, _whitening(state, context)
    half = 1.5 * np.linalg.norm(np.linalg.inv(whitening), axis=0)
    centre = space.clip(state.mean[None])[0]

    def predict(u: Floats) -> tuple[Floats, Floats]:
        values, gradients = surface((centre + u * half - state.mean) @ whitening)
        return values / units, gradients @ whitening.T * half / units[:, None]

    units = surface.spreads + 1e-300
    margins = _margins(surface, len(centre), context) / units
    equalities = np.arange(len(units) - 1) >= inequalities
    lower, upper = np.maximum((space.lower - centre) / half, -1), np.minimum((space.upper - centre) / half, 1)
    u = acquisition.minimize_within(predict, np.zeros(len(centre)), lower, upper, equalities, margins[1:] * ~equalities)
    return space.clip((centre + u * half)[None])[0]


def _best_repeated(samples: Floats, inequalities: int, context: Context) -> Floats:
    """In a discrete space, the points with the best means among those that were met most often."""
    size = context.space.n_free
    points, groups, counts = np.unique(samples[:, :size], axis=0, return_inverse=True, return_counts=True)
    means = np.column_stack([np.bincount(groups.ravel(), column) for column in samples[:, size:].T]) / counts[:, None]
    often = counts >= np.sqrt(counts.max(initial=0))
    points, means = points[often], means[often]
    violations = ranking.violation(means[:, 1 : 1 + inequalities], means[:, 1 + inequalities :])
    return points[ranking.order(ranking.rank(means[:, 0], violations, context.options.tol_con))[:3]]
