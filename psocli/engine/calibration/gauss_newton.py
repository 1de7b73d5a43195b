"""A derivative-free Gauss-Newton trust region, as ask and tell. Any number of points may be pending."""

from dataclasses import replace

import numpy as np

from psocli.arrays import Floats, Indices, Mask
from psocli.engine.calibration import subproblem
from psocli.engine.calibration.models import Fitted, Model, Regression, compressed
from psocli.engine.core import ranking
from psocli.engine.core.fit_state import Descent
from psocli.engine.core.points import Point, Scores
from psocli.engine.core.space import Space

PHASE = "gauss-newton"
MAX_VARIABLES = 200
MAX_NUMBERS = 2**23  # in the sample, unless the slopes alone need more
FIRST_RADIUS, MAX_RADIUS = 0.2, 1.0  # of the ranges
PROBE = 0.1  # radii: the distance of a point that serves the model, unless noise calls for more
DOUBT = 5.0  # radii: slopes that are no better than differences over this length are measured anew
POOR, GOOD = 0.1, 0.7  # shares of the promised gain
SHRINK, GROW = 0.5, 2.0
MAX_ROUGHNESS, MAX_RELATIVE_ROUGHNESS = 1e-3, 0.1  # of the ranges, or else of the radius: more is the model's misfit
MAX_NOISE = 0.01  # of the residuals; more is likelier to be a narrow feature
SMOOTHNESS = (0.5, 1e4)  # radii, at least and at most
SCALING = 0.7  # 0 shapes the region like the box, and 1 gives each variable the same effect on the residuals
TOLERANCE, STALL = 1e-9, 1e-7  # of the value: for the gain that is promised, and for that of the last evaluations
MAX_GAP_IN_RECENT_GAINS = 3  # behind the incumbent, beyond which a search gives up
SAME_MINIMUM = 0.01  # of the ranges, and of the value


def init(centre: Point, residuals: Floats, space: Space, *, relaxed: bool = False) -> Descent:
    """A `relaxed` descent also moves the discrete variables that have an order, and rounds each step."""
    moved = ~space.categorical if relaxed else space.continuous
    size, constraints = int(moved.sum()), len(centre.c) + len(centre.ceq)
    return Descent(
        centre,
        _as_evaluated(centre.position[None], space),
        np.concatenate([residuals, centre.c, centre.ceq])[None],
        np.empty((0, space.n_free)),
        space.scale[moved],
        FIRST_RADIUS,
        np.full(3 * size + 8, np.inf),
        np.zeros(constraints),
        np.empty((0, space.n_free + 2)),
        relaxed=relaxed,
    )


def _moved(state: Descent, space: Space) -> Mask:
    return ~space.categorical if state.relaxed else space.continuous


def _as_evaluated(positions: Floats, space: Space) -> Floats:
    """A template's format may round even a continuous variable."""
    return space.encode(space.decode(positions)) if space.discrete else positions


def _offsets(state: Descent, positions: Floats, space: Space) -> Floats:
    """From the centre, in radii."""
    return (positions - state.points[0])[:, _moved(state, space)] / (state.widths * state.radius)


def _positions(state: Descent, offsets: Floats, space: Space) -> Floats:
    positions = np.tile(state.points[0], (len(offsets), 1))
    positions[:, _moved(state, space)] += offsets * state.widths * state.radius
    return space.clip(positions)


def ask(state: Descent, pending: Floats, count: int, space: Space, rng: np.random.Generator) -> tuple[Floats, Descent]:
    """A step, unless one is pending, and points that the model is in need of. More are added to reach `count`.

    There are none once it has converged.
    """
    size, none = len(state.widths), pending[:0]
    if len(state.points) <= size and state.probes < 3 * size + 3:
        known = _offsets(state, np.vstack([state.points[1:], pending]), space)
        axes = np.linalg.svd(known)[2][len(known) :] if len(known) else np.eye(size)
        return _probes(state, axes, count, space, rng), replace(state, probes=state.probes + len(axes))
    if len(state.points) == 1:
        return none, replace(state, converged=not len(pending))
    rows, residuals = compressed(state.values, state.values.shape[1] - len(state.penalties))
    regression = Regression(_offsets(state, state.points[1:], space), rows[1:], residuals)
    state, fitted = _with_likelier_prior(state, regression)
    model = regression.model(fitted, rows[0])
    if not np.isfinite(model.curvatures).all():
        return none, replace(state, converged=True)
    state, step = _step(state, model, residuals, space)
    length, spent = float(np.sqrt(step @ step)), not state.hope > TOLERANCE * _merits(state, rows[:1])[0]
    directions, doubts = regression.doubts(fitted)
    trials = state.trials[(state.trials[:, None, :-2] == pending).all(axis=2).any(axis=1)]
    coming, needed = len(pending) - len(trials), 0
    if (spent or state.misses) and state.probes < 2 * size + 2:
        needed = int((doubts > DOUBT * _clear_of_noise(state, PROBE if spent else 1)).sum())
    if spent and not needed:
        return none, replace(state, converged=not len(pending))
    trial = none if needed or len(trials) else _positions(state, step[None], space)
    trials = np.vstack([trials, *(np.append(row, [length * state.radius, state.hope]) for row in trial)])
    wanted = directions[coming:][: max(needed - coming, count - len(trial), 0)]
    probes = _probes(state, wanted, count - len(trial), space, rng)
    state = replace(state, trials=trials, probes=state.probes + len(probes) if needed else 0, batches=state.batches + 1)
    return np.vstack([trial, probes]), _rescaled(state, model.slopes[:, :residuals], space)


def _with_likelier_prior(state: Descent, regression: Regression) -> tuple[Descent, Fitted]:
    """One step of a climb on the likelihood, for the two lengths in turn."""
    most = max(MAX_RELATIVE_ROUGHNESS, MAX_ROUGHNESS / state.radius)
    roughness = min(max(state.roughness / state.radius, 0.03 * float(regression.distances.min())), 1e3, most)
    priors = [(roughness, state.smoothness)]
    if len(regression.distances) > len(state.widths) + 1:
        if state.batches % 2:
            priors += [(roughness, float(np.clip(state.smoothness * factor, *SMOOTHNESS))) for factor in (0.4, 2.5)]
        else:
            priors += [(min(roughness * factor, most), state.smoothness) for factor in (0.2, 5)]
    priors = list(dict.fromkeys(priors))
    fits = [regression.fit(*prior) for prior in priors]
    best = int(np.nan_to_num([fitted.misfit for fitted in fits], nan=np.inf).argmin())
    if priors[best][0] > MAX_RELATIVE_ROUGHNESS and fits[best].noise > MAX_NOISE * np.sqrt(state.centre.f):
        priors[best] = MAX_RELATIVE_ROUGHNESS, state.smoothness
        fits[best] = regression.fit(*priors[best])
    return replace(state, roughness=priors[best][0] * state.radius, smoothness=priors[best][1]), fits[best]


def _clear_of_noise(state: Descent, length: float) -> float:
    """A distance in radii, or a longer one where noise would drown a difference over it."""
    return max(length, min(2 * state.roughness / state.radius, 100))


def _step(state: Descent, model: Model, residuals: int, space: Space) -> tuple[Descent, Floats]:
    """With the gain that it promises, and penalties that make it a gain."""
    lower, upper = _offsets(state, np.array([space.lower, space.upper]), space)
    lower, upper = np.minimum(lower, 0), np.maximum(upper, 0)
    if not len(state.penalties):
        step = subproblem.least_squares_step(model, lower, upper)
    else:
        fit, limits = model.columns(slice(residuals)), model.columns(slice(residuals, None))
        inequalities = len(state.centre.c)
        step = subproblem.constrained_step(fit, limits, inequalities, lower, upper)
        weights = 1 / (np.sqrt((limits.slopes**2).sum(axis=0)) + 1e-9 * np.abs(limits.centre) + 1e-100)
        mended = -np.diff(subproblem.violations(np.array([limits.centre, limits(step)]), inequalities) @ weights)[0]
        cost = fit(step) @ fit(step) - fit.centre @ fit.centre
        pull = 2 * np.linalg.norm(fit.slopes @ fit.centre)
        state = replace(state, penalties=2 * max(pull, cost / mended if mended > 1e-9 else 0, 1e-200) * weights)
    before, after = _merits(state, np.array([model.centre, model(step)]))
    return replace(state, hope=float(before - after)), step


def _merits(state: Descent, values: Floats) -> Floats:
    split = values.shape[1] - len(state.penalties)
    merits = np.einsum("ij,ij->i", values[:, :split], values[:, :split])
    if len(state.penalties):
        merits += subproblem.violations(values[:, split:], len(state.centre.c)) @ state.penalties
    return merits


def _probes(state: Descent, directions: Floats, count: int, space: Space, rng: np.random.Generator) -> Floats:
    """Along each direction, on the side that the bounds and the failed points leave more room on."""
    if len(directions) < count:
        more = rng.standard_normal((count - len(directions), directions.shape[1]))
        directions = np.vstack([directions, more / np.linalg.norm(more, axis=1, keepdims=True)])
    length = _clear_of_noise(state, PROBE)
    moves = directions * (
        length * rng.choice([-1.0, 1.0], (len(directions), 1)) * rng.uniform(0.8, 1, (len(directions), 1))
    )
    if state.relaxed:  # a probe of a discrete variable has to reach its next value
        rows, main = np.arange(len(moves)), np.abs(moves).argmax(axis=1)
        least = (space.grid_step[_moved(state, space)] / (state.widths * state.radius))[main]
        moves[rows, main] = np.copysign(np.maximum(np.abs(moves[rows, main]), least), moves[rows, main])
    sides = [_positions(state, sign * moves, space) for sign in (1, -1)]
    failed, room = _offsets(state, state.failed, space), []
    for side in sides:
        offsets = _offsets(state, side, space)
        clearance = np.sqrt(((offsets[:, None] - failed) ** 2).sum(axis=2).min(axis=1, initial=1e6))
        room.append(np.abs((offsets * directions).sum(axis=1)) * clearance)
    return np.where((room[0] >= 0.999 * room[1])[:, None], *sides)


def _rescaled(state: Descent, slopes: Floats, space: Space) -> Descent:
    """The region narrows along the variables that the residuals answer most to, and keeps its volume."""
    ranges = space.scale[_moved(state, space)]
    effects = np.sqrt((slopes**2).sum(axis=1)) * ranges / state.widths
    if not 0 < effects.max() < np.inf:
        return state
    wanted = -SCALING * np.log(effects + 1e-3 * np.sort(effects)[len(effects) // 2] + 1e-12 * effects.max())
    change = wanted - np.log(state.widths / ranges)
    return replace(state, widths=state.widths * np.exp(0.3 * (change - change.mean())))


def tell(state: Descent, scores: Scores, space: Space, asked: Floats | None = None) -> Descent:
    """The centre moves to a better point, and the radius follows how well a step kept its promise.

    `asked` are the positions that `ask` gave, if they were moved before their evaluation.
    """
    residuals, width = scores.residuals or {}, state.values.shape[1]
    rows = {row: np.concatenate([residuals[row], scores.c[row], scores.ceq[row]]) for row in sorted(residuals)}
    rows = {row: one for row, one in rows.items() if len(one) == width and ranking.valid(scores.ranks.item(row))}
    points = np.vstack([state.points, _as_evaluated(scores.positions, space)[list(rows)]])
    values = [*state.values, *rows.values()]
    before, *others = (_merits(state, one[None])[0] for one in (values[0], *rows.values()))
    gains = dict(zip(rows, before - np.array(others), strict=True))
    for row, position in enumerate(scores.positions if asked is None else asked):
        if (own := (state.trials[:, :-2] == position).all(axis=1)).any():
            length, promise = state.trials[own][0, -2:]
            state = replace(state, trials=state.trials[~own], loss=float(-gains.get(row, 0)))
            state = _after_step(state, length, gains.get(row, -np.inf) / promise)
    centre, first = state.centre, 0
    if gains and gains[best := max(gains, key=gains.__getitem__)] > 0:
        centre, first = scores.point(best), len(state.points) + list(rows).index(best)
    failed = np.vstack([state.failed, np.delete(scores.positions, list(rows), axis=0)])[-2 * len(state.widths) :]
    kept = _worth_keeping(points[:, _moved(state, space)] / state.widths, first, width)
    merits = np.append(state.merits, np.full(len(scores.f), before - max([0, *gains.values()])))[-len(state.merits) :]
    sample = np.array([values[index] for index in kept])
    return replace(state, centre=centre, points=points[kept], values=sample, failed=failed, merits=merits)


def _after_step(state: Descent, length: float, ratio: float) -> Descent:
    if ratio >= POOR:
        radius = max(GROW * length, SHRINK * state.radius) if ratio >= GOOD else max(length, SHRINK * state.radius)
    else:
        radius = SHRINK * max(length, 0.2 * state.radius)
    radius = min(radius, MAX_RADIUS)
    smoothness = float(np.clip(state.smoothness * state.radius / radius, *SMOOTHNESS))
    return replace(state, radius=float(radius), smoothness=smoothness, misses=0 if ratio >= POOR else state.misses + 1)


def _worth_keeping(points: Floats, centre: int, width: int) -> Indices:
    """The centre, then the points nearest to it."""
    size = points.shape[1]
    most = min(4 * size + 4, max(2 * size + 2, min(MAX_NUMBERS // width, 90)))
    distances = ((points - points[centre]) ** 2).sum(axis=1)
    order = np.argsort(distances, kind="stable")
    return np.append(centre, order[distances[order] > 0][: most - 1])


def is_hemmed_in(state: Descent, space: Space) -> bool:
    """Whether several failed points lie among those that the model rests on."""
    reach = np.linalg.norm(_offsets(state, state.points, space), axis=1).max()
    return (
        len(state.points) == 1 or int((np.linalg.norm(_offsets(state, state.failed, space), axis=1) < reach).sum()) > 2
    )


def should_stop(state: Descent, incumbent: Point | None, space: Space | None = None) -> bool:
    """Whether it has converged or cannot hope to pass the `incumbent`; with `space`, or has all but met it."""
    merit, centre = state.merits[-1], state.centre
    if state.converged or merit == 0 or state.radius < 1e-100 or abs(state.merits[0] - merit) <= STALL * merit:
        return True
    if not (incumbent and incumbent.feasible and (gap := centre.f - incumbent.f) > 0):
        return False
    near = space is not None and (np.abs(centre.position - incumbent.position) < SAME_MINIMUM * space.scale).all()
    recent = abs(state.merits[len(state.merits) // 2] - merit)
    return bool(gap > MAX_GAP_IN_RECENT_GAINS * recent or (near and gap < SAME_MINIMUM * incumbent.f))
