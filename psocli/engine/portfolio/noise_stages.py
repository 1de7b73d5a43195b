"""The search under noise: CMA-ES with a large population, whose samples a regression averages."""

from dataclasses import replace

import numpy as np

from psocli.arrays import Floats
from psocli.engine.constraints.equalities import onto_equalities
from psocli.engine.core import ranking
from psocli.engine.core.context import Context
from psocli.engine.core.state import RANDOM, CmaState, Noise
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
MAX_ESTIMATES = 6


def regress(step: RoundStep) -> bool:
    context, round, space = step.context, step.round, step.context.space
    noise = step.schedule.noise or Noise(RANDOM)
    if (old := round.distribution) is None:
        start = noise.estimates[0] if len(noise.estimates) and not step.schedule.wide_rounds else step.best.position
        old, noise = (
            cmaes.init(start, SIGMA, round.cma_population),
            replace(noise, samples=None, earlier=noise.estimates, earlier_value=noise.value),
        )
    state, scores = cmaes.advance(old, context)
    new = np.hstack([space.rounded(scores.positions), scores.results])[ranking.valid(scores.ranks)]
    samples = (
        new if noise.samples is None or noise.samples.shape[1] != new.shape[1] else np.vstack([noise.samples, new])
    )
    samples = samples[-min(MAX_SAMPLES, MAX_NUMBERS // samples.shape[1] + 1) :]
    estimates = [space.clip(state.mean[None])[0]]
    value = float(np.median(scores.f))
    if (surface := _surface(state, samples, context)) and surface.freedom > len(state.mean):
        estimates.insert(0, _minimum(surface, state, scores.c.shape[1], context))
        value = float(
            surface((estimates[0] - state.mean) @ _whitening(state, context))[0][0] + surface.errors(0 * state.mean)[0]
        )
        if (surface.spreads < MIN_CONTRAST * surface.noise)[0] and state.stale > 1:
            state = replace(state, sigma=max(state.sigma, min(1.05 * old.sigma, SIGMA / state.D[-1])))
    if not space.continuous.any():
        estimates = [*_best_repeated(samples, scores.c.shape[1], context), *estimates]
    placed = onto_equalities(context, np.array(estimates))
    mature = value <= noise.earlier_value or (
        state.generation > MIN_GENERATIONS and value <= noise.earlier_value + 3 * (surface.noise[0] if surface else 0)
    )
    ordered = [*placed, *noise.earlier] if mature else [*noise.earlier[:1], *placed, *noise.earlier[1:]]
    step.schedule.noise = replace(
        noise,
        samples=samples,
        estimates=np.array(ordered[:MAX_ESTIMATES]),
        value=value if mature else noise.earlier_value,
    )
    round.distribution = state
    spent = context.budget.funccount - round.first_evaluation
    settled = state.stale > FLOOR_GENERATIONS or cmaes.is_degenerate(state)
    return settled and (context.budget.evaluations_left > 2 * spent or cmaes.is_degenerate(state))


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
    return ResponseSurface(z[near], samples[near, size:]) if near.sum() > 3 * size + 2 else None


def _minimum(surface: ResponseSurface, state: CmaState, inequalities: int, context: Context) -> Floats:
    """It keeps so far inside a noisy constraint that the mean of the confirmation will very likely meet it."""
    space, whitening = context.space, _whitening(state, context)
    half = 1.5 * np.linalg.norm(np.linalg.inv(whitening), axis=0)
    centre = space.clip(state.mean[None])[0]

    def predict(u: Floats) -> tuple[Floats, Floats]:
        values, gradients = surface((centre + u * half - state.mean) @ whitening)
        return values / units, gradients @ whitening.T * half / units[:, None]

    units = surface.spreads + 1e-300
    repeats = race.confirming(race.reserve(context.options.max_evaluations))
    doubt = np.hypot(surface.errors(np.zeros(len(centre))), surface.noise / np.sqrt(max(repeats, 1))) / units
    equalities = np.arange(len(units) - 1) >= inequalities
    lower, upper = np.maximum((space.lower - centre) / half, -1), np.minimum((space.upper - centre) / half, 1)
    u = acquisition.minimize_within(
        predict, np.zeros(len(centre)), lower, upper, equalities, 2.5 * doubt[1:] * ~equalities
    )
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
