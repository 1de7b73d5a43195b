"""CMA-ES with active covariance updates. Equation numbers are Hansen's, "The CMA Evolution Strategy: A Tutorial".

It works in units of the variables' ranges, and sees ranks only.
"""

import math
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from psocli.arrays import Floats, Indices
from psocli.engine.constraints.equalities import onto_equalities
from psocli.engine.core import ranking
from psocli.engine.core.context import Context
from psocli.engine.core.points import Scores
from psocli.engine.core.ranking import WORST, Ranks
from psocli.engine.core.round_state import CmaState

PHASE = "cmaes"
MAX_VARIABLES = 200
MAX_GAP_IN_RECENT_RANGES = 30  # behind the rival, beyond which a run gives up
STAGNATION_GENERATIONS = 30  # besides three windows


class Parameters(NamedTuple):
    weights: Floats
    mu_eff: float
    c_sigma: float
    d_sigma: float
    c_c: float
    c_1: float
    c_mu: float


class Samples(NamedTuple):
    """A population, as eq. 38 to 40 make it."""

    z: Floats  # standard normal
    y: Floats  # B D z
    reach: Floats  # sigma, in each variable's units
    x: Floats


def default_population(size: int) -> int:
    return 4 + int(3 * math.log(size))  # eq. 48


@lru_cache(maxsize=4)
def parameters(size: int, population: int) -> Parameters:
    """Eq. 49 to 58."""
    raw = math.log((population + 1) / 2) - np.log(np.arange(1, population + 1))
    good, bad = raw[raw > 0], raw[raw < 0]
    mu_eff, mu_eff_minus = (float(part.sum() ** 2 / (part**2).sum()) for part in (good, bad))
    c_1 = 2 / ((size + 1.3) ** 2 + mu_eff)
    c_mu = min(1 - c_1, 2 * (0.25 + mu_eff + 1 / mu_eff - 2) / ((size + 2) ** 2 + mu_eff))
    alpha_minus = min(1 + c_1 / c_mu, 1 + 2 * mu_eff_minus / (mu_eff + 2), (1 - c_1 - c_mu) / (size * c_mu))
    weights = np.where(raw > 0, raw / good.sum(), alpha_minus * raw / -bad.sum())
    c_sigma = (mu_eff + 2) / (size + mu_eff + 5)
    d_sigma = 1 + 2 * max(0, math.sqrt((mu_eff - 1) / (size + 1)) - 1) + c_sigma
    c_c = (4 + mu_eff / size) / (size + 4 + 2 * mu_eff / size)
    return Parameters(weights, mu_eff, c_sigma, d_sigma, c_c, c_1, c_mu)


def init(mean: Floats, sigma: float, population: int) -> CmaState:
    covariance, zero = np.eye(len(mean)), np.zeros(len(mean))
    return CmaState(population, mean, sigma, covariance, *_decomposed(covariance), zero, zero, np.empty(0), WORST)


def step(state: CmaState, context: Context, rival: complex) -> CmaState | None:
    """The next generation; None once it has converged, or cannot hope to pass `rival`."""
    state, scores = advance(state, context)
    return None if should_stop(state, ranking.best(scores.ranks), rival) else state


def advance(state: CmaState, context: Context) -> tuple[CmaState, Scores]:
    space = context.space
    samples = ask(state, context.rng, space.scale, space.grid_step)
    positions = onto_equalities(context, space.clip(samples.x))
    ranks = (scores := context.score(positions)).ranks
    if (positions != samples.x).any():  # a repaired point counts against its sample, by how far it was moved
        repairs = (((positions - samples.x) / space.scale @ state.B / state.D) ** 2).sum(axis=1)
        places = ranking.order(_places(ranks) + _places(repairs))
    else:
        places = ranking.order(ranks)
    return with_progress(tell(state, samples, places), ranks), scores


def ask(state: CmaState, rng: np.random.Generator, scale: Floats, grid_step: Floats) -> Samples:
    size = len(state.mean)
    z = rng.standard_normal((state.population, size))
    y = (z * state.D) @ state.B.T
    lengths = reach(state, scale, grid_step)
    return Samples(z, y, lengths, state.mean + y * lengths)


def reach(state: CmaState, scale: Floats, grid_step: Floats) -> Floats:
    """Sigma in each variable's units. A discrete variable keeps enough spread to reach its next value now and then."""
    size = len(state.mean)
    least = (
        grid_step * min(0.2, parameters(size, state.population).mu_eff / size) / np.sqrt(state.covariance.diagonal())
    )
    return np.fmax(state.sigma * scale, least)


def tell(old: CmaState, samples: Samples, places: Indices) -> CmaState:
    """`places` lists the samples, the best first."""
    size = len(old.mean)
    weights, mu_eff, c_sigma, d_sigma, c_c, c_1, c_mu = parameters(size, old.population)
    z, y = samples.z[places], samples.y[places]
    positive = np.maximum(weights, 0)
    y_w = positive @ y  # eq. 41

    p_sigma = _cumulated(old.p_sigma, old.B @ (positive @ z), c_sigma, mu_eff)  # eq. 43
    chi_n = math.sqrt(size) * (1 - 1 / (4 * size) + 1 / (21 * size**2))  # the expected length of p_sigma
    relative_length = math.sqrt(p_sigma @ p_sigma) / chi_n
    sigma = old.sigma * math.exp(min(1, c_sigma / d_sigma * (relative_length - 1)))  # eq. 44

    warm_up = math.sqrt(1 - (1 - c_sigma) ** (2 * old.generation + 2))
    h_sigma = relative_length / warm_up < 1.4 + 2 / (size + 1)
    p_c = _cumulated(old.p_c, y_w * h_sigma, c_c, mu_eff)  # eq. 45
    active_weights = np.where(weights < 0, weights * size / (z**2).sum(axis=1), weights)  # eq. 46
    delta_h = (not h_sigma) * c_c * (2 - c_c)
    covariance = (1 - c_1 * (1 - delta_h) - c_mu * weights.sum()) * old.covariance  # eq. 47
    covariance += c_1 * np.outer(p_c, p_c) + c_mu * (y.T * active_weights) @ y

    generations_per_decomposition = max(1, int(0.5 / size / (c_1 + c_mu)))
    due = old.generation % generations_per_decomposition == 0
    B, D = _decomposed(covariance) if due else (old.B, old.D)
    return replace(
        old,
        mean=old.mean + y_w * samples.reach,  # eq. 42
        sigma=min(sigma, 1e6 / D[-1]),
        covariance=covariance,
        B=B,
        D=D,
        p_sigma=p_sigma,
        p_c=p_c,
        generation=old.generation + 1,
    )


def should_stop(state: CmaState, top: complex, rival: complex) -> bool:
    """`top` is the best rank of the last generation."""
    window = _window(state)
    if len(state.recent) >= 2 * window:
        recent_range = np.ptp(state.recent)
        flat = recent_range <= 1e-15 * abs(ranking.level(top))
        if flat or ranking.behind(top, rival) > MAX_GAP_IN_RECENT_RANGES * recent_range:
            return True
    return is_degenerate(state) or state.stale > STAGNATION_GENERATIONS + 3 * window


def is_degenerate(state: CmaState) -> bool:
    shortest, longest = state.D[0], state.D[-1]
    return bool(longest > 1e8 * shortest or state.sigma * longest < 1e-14)


def _window(state: CmaState) -> int:
    """The generations over which progress is judged."""
    return 5 + math.ceil(10 * len(state.mean) / state.population)


def with_progress(state: CmaState, ranks: Ranks) -> CmaState:
    median = ranking.median(ranks)
    levels = ranking.level(median), ranking.level(ranking.best(ranks))
    recent = np.append(state.recent[-2 * _window(state) + 2 :], levels)
    if ranking.better(median, state.best_median):
        return replace(state, recent=recent, best_median=median, stale=0)
    return replace(state, recent=recent, stale=state.stale + 1)


def _decomposed(covariance: Floats) -> tuple[Floats, Floats]:
    variances, axes = np.linalg.eigh(covariance)
    return axes, np.sqrt(np.maximum(variances, 1e-18 * variances[-1]))


def _places(ranks: Ranks | Floats) -> Floats:
    """0 for the best, and so on; ties share the mean of their places."""
    ordered = np.sort(ranks)
    return (np.searchsorted(ordered, ranks) + np.searchsorted(ordered, ranks, "right") - 1) / 2


def _cumulated(path: Floats, shift: Floats, rate: float, mu_eff: float) -> Floats:
    return (1 - rate) * path + math.sqrt(rate * (2 - rate) * mu_eff) * shift
