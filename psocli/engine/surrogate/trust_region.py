"""A trust-region search on models of all results, as ask and tell. Any number of points may be pending."""

from dataclasses import replace

import numpy as np

from psocli.arrays import Floats, Indices
from psocli.engine.constraints import boundary
from psocli.engine.constraints.equalities import restore_equalities
from psocli.engine.core import ranking
from psocli.engine.core.context import Context
from psocli.engine.core.points import Point, Scores
from psocli.engine.core.round_state import TrustRegion
from psocli.engine.core.space import Space
from psocli.engine.surrogate import acquisition
from psocli.engine.surrogate.candidates import Neighbourhood
from psocli.engine.surrogate.embedding import Embedding
from psocli.engine.surrogate.frame import Frame
from psocli.engine.surrogate.local_models import LocalModels, Sample, well_spaced

PHASE = "surrogate"
BATCH = 4  # points: enough for half of eight workers. It may not depend on their number
MAX_FEATURES = 64
FIRST_RADIUS, MAX_RADIUS, MIN_RADIUS = 0.3, 0.5, 1e-4  # of the ranges
SHRINK_ON_FAILURE, SHRINK_ON_SUCCESS = 0.7, 0.8  # at most, for a batch
RECENT = 3 * BATCH  # points over which progress is judged
TOLERANCE = 1e-4  # of the value, or of the way down from a typical one if that is less
MAX_GAP_IN_RECENT_GAINS = 10  # behind the incumbent, beyond which a search gives up
VIOLATION_WEIGHT = 10
ROUGH = 0.004  # of the spread of the values: noise that is worth a repeat
DROWNED = 0.3  # likewise: noise that hides the slopes
NOISY_RESIZING = 0.8
SURE_ENOUGH = 0.8  # that a noisy point is feasible, even in a single evaluation


def can_model(space: Space) -> bool:
    return 0 < space.n_free <= MAX_FEATURES and Embedding(space).size <= MAX_FEATURES


def typical_value(known: Scores) -> float:
    """Of a random point, as the first few are. NaN if none has a value."""
    first = known.f[np.isfinite(known.f)][: known.positions.shape[1] + 3]
    return float(np.median(first)) if len(first) else np.nan


def init(centre: Point) -> TrustRegion:
    return TrustRegion(centre, FIRST_RADIUS, np.full(RECENT, np.inf))


def ask(
    state: TrustRegion, known: Scores, pending: Floats, count: int, context: Context, *, noisy: bool = False
) -> tuple[Floats, TrustRegion]:
    """Up to `count` positions that are neither `known` nor `pending`. The centre must be among the `known`.

    If they are `noisy` no single value is trusted, and the centre moves to the known point that the models prefer.
    """
    embedding, rng = Embedding(context.space), context.rng
    centre = embedding.unit(context.space.rounded(state.centre.position[None]))[0]
    points = embedding.unit(known.positions)
    sample, reach, rows, failed = training_sample(state, known, points, centre, embedding, noisy)
    models = LocalModels(sample, state.settings, state.batches, noisy=noisy)
    near = Neighbourhood(Frame(embedding, centre, reach), models)
    best, optima, forced = near.optima(state.radius, rng)
    pool = _admissible(np.vstack([*optima, near.around(best, state.radius, rng)]), embedding, context)
    pending = embedding.unit(context.space.rounded(pending))
    taken = near.inputs(
        np.vstack([points[np.argsort(np.abs(points - centre).max(axis=1), kind="stable")[:400]], pending])
    )
    choice = acquisition.Choice(near.inputs(pool), taken, 1e-5 * min(state.radius, 1e-2) / reach)
    posterior, chance = models.survey(near.inputs(np.vstack([pool, pending, failed])))
    to_beat = max(state.centre.f, sample.values[:, 0].min())
    level = models.objective.warped(to_beat) if state.centre.feasible or models.equalities.any() else None
    if noisy:
        means, chances = models.survey(sample.x)
        likeliest = int(np.lexsort([means.mean, -np.minimum(chances, np.log(SURE_ENOUGH))])[0])
        state, level = replace(state, centre=known.point(int(rows[likeliest]))), float(means.mean[likeliest])
    chosen, hope = choice.batch(posterior, chance, level, count, forced)
    typical = np.median(np.abs(sample.values - np.median(sample.values, axis=0)), axis=0)
    return boundary.within_promise(embedding.positions(pool[chosen]), context), replace(
        state,
        settings=models.settings,
        shape=near.shape,
        widths=near.widths,
        spreads=np.where(typical > 0, typical, np.ptp(sample.values, axis=0) + 1e-300),
        hope=float(np.exp(hope - models.objective.warp.log_slope(np.array([to_beat])))),
        rough=state.rough + 1 if models.noise_share > ROUGH and len(rows) > 2 * embedding.size + 6 else 0,
        noise_share=models.noise_share,
        batches=state.batches + 1,
        work=state.work + models.work,
    )


def training_sample(
    state: TrustRegion, known: Scores, points: Floats, centre: Floats, embedding: Embedding, noisy: bool
) -> tuple[Sample, float, Indices, Floats]:
    """What to learn from, the unit of its inputs, its rows among the known, and the failed points."""
    origin, values, size = embedding.features(centre[None])[0], known.results, embedding.size
    offsets = embedding.features(points) - origin
    shaped = offsets if state.shape is None else offsets @ state.shape
    most, places = min(20 + 10 * size, 100 + 2 * size), ranking.places(known.ranks)
    whole, failed = np.flatnonzero(np.isfinite(values).all(axis=1)), np.flatnonzero(~ranking.valid(known.ranks))
    rows = whole[well_spaced(shaped[whole], places[whole], most, thinned=not noisy)]
    failed = failed[well_spaced(shaped[failed], places[failed], most // 2)]
    if len(rows) == most:
        failed = failed[(shaped[failed] ** 2).sum(axis=1) <= shaped[rows[-1]] @ shaped[rows[-1]]]
    reach = float(np.sqrt((offsets[rows] ** 2).sum(axis=1).mean())) or 1.0
    depths, positive = (origin - embedding.poles) / reach, np.isfinite(embedding.poles)
    sample = Sample(
        offsets[rows] / reach,
        values[rows],
        state.centre.results,
        np.arange(values.shape[1] - 1) >= known.c.shape[1],
        _linear_gradients(state.centre, embedding) * reach,
        offsets[failed] / reach,
        depths,
        np.where(positive, 1 / np.log1p(1 / np.maximum(-embedding.poles, 1e-300)), reach),  # each then spans about 1
    )
    return sample, reach, rows, points[failed]


def _linear_gradients(centre: Point, embedding: Embedding) -> Floats:
    """Those of `aineq` and `aeq`, as far as they hold in the models' coordinates; NaN for other constraints."""
    space = embedding.space
    gradients = np.full((len(centre.c) + len(centre.ceq), embedding.size), np.nan)
    if space.linear:
        gradients[: len(space.aineq)] = space.aineq[:, space.free] * space.scale
    if len(space.aeq):  # elsewhere, points are moved onto them
        gradients[len(centre.c) :][: len(space.aeq)] = space.aeq[:, space.free] * space.scale if space.linear else 0
    return gradients


def _admissible(points: Floats, embedding: Embedding, context: Context) -> Floats:
    if not len(context.space.aeq):
        return points
    positions = restore_equalities(context, embedding.positions(points), nonlinear=False)
    return embedding.unit(context.space.rounded(positions))


def tell(state: TrustRegion, scores: Scores, space: Space, *, noisy: bool = False) -> TrustRegion:
    """The centre moves to a better point, and the radius follows the length of that step."""
    centre, embedding, count = state.centre, Embedding(space), len(scores.f)
    gains, batches = np.append(state.gains, np.zeros(count))[-RECENT:], count / BATCH
    if noisy:  # it keeps wide enough for the values to stand out from the noise
        factor = NOISY_RESIZING ** (batches if state.noise_share < DROWNED else -batches)
        return replace(state, radius=float(np.clip(state.radius * factor, MIN_RADIUS, FIRST_RADIUS)))
    if (new := _successor(state, scores)) is None:
        patience = min(1, np.sqrt(5 / embedding.size))  # more variables need more points to tell
        return replace(state, radius=state.radius * SHRINK_ON_FAILURE ** (batches * patience), gains=gains)
    gains[-1] = abs(centre.f - new.f) if centre.feasible == new.feasible else np.inf
    before, after = embedding.unit(np.array([centre.position, new.position]))[:, embedding.ordered]
    step = (np.abs(after - before) / (1 if state.widths is None else state.widths[embedding.ordered])).max(initial=0)
    radius = float(np.clip(2 * step, SHRINK_ON_SUCCESS**batches * state.radius, MAX_RADIUS))
    return replace(state, centre=new, radius=radius, gains=gains)


def _successor(state: TrustRegion, scores: Scores) -> Point | None:
    """By rank where that can guide: it weighs constraints by their units, and no step meets an equality exactly."""
    centre, spreads, values = state.centre, state.spreads, scores.results
    by_rank = not len(centre.ceq) and (centre.feasible or ranking.feasible(scores.ranks).any())
    if by_rank or spreads is None or values.shape[1] != len(spreads):
        best = scores.best()
        return best if ranking.valid(best.rank) and ranking.better(best.rank, centre.rank) else None
    values = np.vstack([centre.results, values]) / spreads
    split = 1 + len(centre.c)
    violations = np.maximum(values[:, 1:split], 0).sum(axis=1) + np.abs(values[:, split:]).sum(axis=1)
    merits = values[:, 0] * (len(centre.ceq) > 0) + VIOLATION_WEIGHT * violations
    row = int(np.nan_to_num(merits, nan=np.inf).argmin())
    return scores.point(row - 1) if row else None


def should_stop(state: TrustRegion, typical: float, incumbent: Point | None) -> bool:
    """Whether it has converged, or cannot hope to pass the `incumbent`. `typical` is the value of a random point."""
    if state.radius < MIN_RADIUS:
        return True
    if not state.centre.feasible:
        return False
    f, prospect = state.centre.f, float(state.gains.sum()) + state.hope
    gap = f - incumbent.f if incumbent and incumbent.feasible else 0
    return prospect <= TOLERANCE * min(abs(typical - f), abs(f)) or gap > MAX_GAP_IN_RECENT_GAINS * prospect
