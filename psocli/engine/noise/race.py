"""The choice between a few points by repeated evaluations, and the statistics of the one that is reported."""

import numpy as np

from psocli.arrays import Floats
from psocli.engine.core import ranking
from psocli.engine.core.context import Context
from psocli.engine.core.state import Confirmation
from psocli.engine.noise.detection import significant_digits

RESERVED_SHARE = 0.1  # of the budget
MIN_CONFIRMING, MAX_RESERVED = 10, 200  # evaluations
UNBUDGETED = 60
MIN_HEAT = 3  # evaluations of each point in a race
HEAD_START = 1.0  # of the favourite, in standard errors
SAFETY = 2.0  # standard errors by which a constraint must rule the favourite out, or another point in


def reserve(budget: float) -> int:
    """Evaluations for the race and the confirmation."""
    if budget == np.inf:
        return UNBUDGETED
    return int(min(max(RESERVED_SHARE * budget, MIN_CONFIRMING), MAX_RESERVED, budget // 3))


def confirming(count: float) -> int:
    """How many of `count` go to the confirmation at least."""
    return int(min(count, max(MIN_CONFIRMING, count // 3)))


def winner(context: Context, candidates: Floats, count: int) -> tuple[Floats, int]:
    """Karnin, Koren and Somekh's sequential halving, and how many of `count` it took. The first is the favourite."""
    candidates = candidates[: max(1, count // (2 * MIN_HEAT))]
    heats, alive = int(np.ceil(np.log2(len(candidates)))), np.arange(len(candidates))
    samples: list[Floats] = []
    spent = 0
    for _ in range(heats):
        if not (each := count // heats // len(alive)):
            continue
        scores = context.evaluate.repeat(np.repeat(candidates[alive], each, axis=0))
        spent += len(scores.f)
        new = np.split(scores.results, len(alive))
        samples = [np.vstack(parts) for parts in zip(samples, new, strict=True)] if samples else new
        kept = np.sort(_order(samples, alive == 0, scores.c.shape[1], context.options.tol_con)[: (len(alive) + 1) // 2])
        alive, samples = alive[kept], [samples[index] for index in kept]
    return candidates[alive[0]], spent


def _order(samples: list[Floats], favourite: np.ndarray, inequalities: int, tolerance: float) -> np.ndarray:
    """By the means, with the favourite given the benefit of the doubt. One that never gave values comes last."""
    wholes = [rows[np.isfinite(rows).all(axis=1)] for rows in samples]
    counts = np.array([[len(whole)] for whole in wholes])
    means = np.array([whole.sum(axis=0) for whole in wholes]) / counts
    squares = sum(((whole - mean) ** 2).sum(axis=0) for whole, mean in zip(wholes, means, strict=True))
    errors = np.sqrt(squares / max(np.maximum(counts - 1, 0).sum(), 1) / counts)  # pooled: each alone has too few
    judged = means - HEAD_START * errors * favourite[:, None]
    c = (means + SAFETY * errors * np.where(favourite[:, None], -1, 1))[:, 1 : 1 + inequalities]
    return ranking.order(ranking.rank(judged[:, 0], ranking.violation(c, means[:, 1 + inequalities :]), tolerance))


def confirm(context: Context, position: Floats, count: int) -> Confirmation | None:
    """Makes the mean of `count` fresh evaluations the run's answer. None if fewer than two gave values."""
    results = context.evaluate.confirm(np.tile(position, (count, 1))).results
    if len(whole := results[np.isfinite(results).all(axis=1)]) < 2:
        return None
    stdevs = np.where(np.ptp(whole, axis=0) > 0, whole.std(axis=0, ddof=1), 0)
    if stdevs[0] and len(np.unique(whole[:, 0])) < len(whole) and significant_digits(whole[:, 0]) > 9:
        context.warn(
            "Repeats of a noisy point gave the very same digits, so the error bar is too small. Workers that set a "
            "seed on import all draw the same numbers: seed each evaluation from evaluation_seed instead."
        )
    return Confirmation(len(whole), stdevs)
