"""CMA-ES with active covariance updates. Equation numbers are Hansen's, "The CMA Evolution Strategy: A Tutorial".

It works in units of the variables' ranges, and sees ranks only.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from psocli.engine.boundary import onto_equalities
from psocli.engine.context import Context
from psocli.engine.ranking import LAST, Floats, Ranks, better, order
from psocli.engine.state import Distribution

PHASE = "cmaes"
MAX_VARIABLES = 200
HOPELESS = 30  # times the recent spread of values
STALE = 30  # generations, besides three windows


class Rates(NamedTuple):
    weights: Floats
    mass: float  # mu_eff
    step_path: float  # c_sigma
    damping: float  # d_sigma
    shape_path: float  # c_c
    rank_one: float  # c_1
    rank_mu: float  # c_mu


def default_population(size: int) -> int:
    return 4 + int(3 * math.log(size))  # eq. 48


@lru_cache(maxsize=4)
def rates(size: int, population: int) -> Rates:
    """Eq. 49 to 58."""
    raw = math.log((population + 1) / 2) - np.log(np.arange(1, population + 1))
    good, bad = raw[raw > 0], raw[raw < 0]
    mass, bad_mass = (float(part.sum() ** 2 / (part**2).sum()) for part in (good, bad))
    rank_one = 2 / ((size + 1.3) ** 2 + mass)
    rank_mu = min(1 - rank_one, 2 * (0.25 + mass + 1 / mass - 2) / ((size + 2) ** 2 + mass))
    negative = min(1 + rank_one / rank_mu, 1 + 2 * bad_mass / (mass + 2), (1 - rank_one - rank_mu) / (size * rank_mu))
    step_path = (mass + 2) / (size + mass + 5)
    return Rates(
        np.where(raw > 0, raw / good.sum(), negative * raw / -bad.sum()),
        mass,
        step_path,
        1 + 2 * max(0, math.sqrt((mass - 1) / (size + 1)) - 1) + step_path,
        (4 + mass / size) / (size + 4 + 2 * mass / size),
        rank_one,
        rank_mu,
    )


def begin(mean: Floats, sigma: float, population: int, covariance: Floats | None = None) -> Distribution:
    size = len(mean)
    covariance = np.eye(size) if covariance is None else covariance
    zero = np.zeros(size)
    return Distribution(population, mean, sigma, covariance, *_decomposed(covariance), zero, zero, np.empty(0), LAST)


def _decomposed(covariance: Floats) -> tuple[Floats, Floats]:
    variances, axes = np.linalg.eigh(covariance)
    return axes, np.sqrt(np.maximum(variances, 1e-18 * variances[-1]))


def _places(ranks: Ranks | Floats) -> Floats:
    """0 for the best, and so on; ties share the mean of their places."""
    ordered = np.sort(ranks)
    return (np.searchsorted(ordered, ranks) + np.searchsorted(ordered, ranks, "right") - 1) / 2


def iterate(old: Distribution, run: Context, rival: complex) -> Distribution | None:
    """The next generation; None once it has converged, or cannot hope to pass `rival`."""
    space, size = run.space, run.space.size
    rate = rates(size, old.population)
    normal = run.rng.standard_normal((old.population, size))
    steps = (normal * old.lengths) @ old.axes.T  # eq. 38, 39
    # A discrete variable keeps enough spread to reach its next value now and then.
    least = space.grain * min(0.2, rate.mass / size) / np.sqrt(old.covariance.diagonal())
    reach = np.fmax(old.sigma * space.scale, least)
    aimed = old.mean + steps * reach
    positions = onto_equalities(run, space.clip(aimed))
    ranks = run.score(positions).ranks
    if (positions != aimed).any():  # a repaired point counts against its sample, by how far it was moved
        repairs = (((positions - aimed) / space.scale @ old.axes / old.lengths) ** 2).sum(axis=1)
        places = np.argsort(_places(ranks) + _places(repairs), kind="stable")
    else:
        places = order(ranks)
    normal, steps = normal[places], steps[places]

    positive = np.maximum(rate.weights, 0)
    shift = positive @ steps  # eq. 41
    step_path = _cumulated(old.step_path, old.axes @ (positive @ normal), rate.step_path, rate.mass)  # eq. 43
    expected = math.sqrt(size) * (1 - 1 / (4 * size) + 1 / (21 * size**2))
    pace = math.sqrt(step_path @ step_path) / expected
    steady = pace / math.sqrt(1 - (1 - rate.step_path) ** (2 * old.generation + 2)) < 1.4 + 2 / (size + 1)
    shape_path = _cumulated(old.shape_path, shift * steady, rate.shape_path, rate.mass)  # eq. 45
    weights = np.where(rate.weights < 0, rate.weights * size / (normal**2).sum(axis=1), rate.weights)  # eq. 46
    lost = rate.rank_one * (1 - (not steady) * rate.shape_path * (2 - rate.shape_path))
    covariance = (1 - lost - rate.rank_mu * rate.weights.sum()) * old.covariance  # eq. 47
    covariance += rate.rank_one * np.outer(shape_path, shape_path) + rate.rank_mu * (steps.T * weights) @ steps
    due = old.generation % max(1, int(0.5 / size / (rate.rank_one + rate.rank_mu))) == 0
    axes, lengths = _decomposed(covariance) if due else (old.axes, old.lengths)
    sigma = old.sigma * math.exp(min(1, rate.step_path / rate.damping * (pace - 1)))  # eq. 44

    ordered = np.sort(ranks)
    middle, top = complex(ordered[len(ranks) // 2]), complex(ordered[0])
    window = 5 + math.ceil(10 * size / old.population)
    level = (middle.real or middle.imag, top.real or top.imag)
    recent = np.append(old.recent[-2 * window + 2 :], level)
    improved = better(middle, old.record)
    new = Distribution(
        old.population,
        old.mean + shift * reach,
        min(sigma, 1e6 / lengths[-1]),
        covariance,
        axes,
        lengths,
        step_path,
        shape_path,
        recent,
        middle if improved else old.record,
        0 if improved else old.stale + 1,
        old.generation + 1,
    )
    if len(recent) >= 2 * window:
        spread = np.ptp(recent)
        behind = top.real - rival.real if top.real else top.imag - rival.imag if not rival.real else 0
        if spread <= 1e-15 * abs(level[1]) or behind > HOPELESS * spread:
            return None
    degenerate = lengths[-1] > 1e8 * lengths[0] or sigma * lengths[-1] < 1e-14
    return None if degenerate or new.stale > STALE + 3 * window else new


def _cumulated(path: Floats, shift: Floats, rate: float, mass: float) -> Floats:
    return (1 - rate) * path + math.sqrt(rate * (2 - rate) * mass) * shift
