"""One variable at a time from the best point: how much it matters, and how far it can move.

The widest neighbourhood whose model passes its check gives the slices. Narrower ones settle what that leaves open.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from psocli.arrays import Floats, Mask
from psocli.engine.core.points import Point
from psocli.engine.surrogate.embedding import Embedding
from psocli.views.report.evaluations import Evaluations
from psocli.views.report.response import Neighbourhood, Response
from psocli.views.results.constraints import ACTIVE
from psocli.views.results.solution import Solution

RADII = (1.0, 0.2, 0.04, 0.008)  # of the ranges
MAX_INPUTS = 40
MAX_MODELS = 15  # in all, which bounds the time
MAX_CONSTRAINTS = 5  # with a model of their own; one more stands for the rest
MIN_EXPLAINED = 0.9
MOVE = 0.1  # of a range: the move whose effect ranks the variables
WORSE = 0.01  # of the best value
AT_ONCE = 0.02  # of a range: an active constraint that breaks within that leaves no room
SHARP = 2  # a limit or an effect is known if the band places it within this factor
NEGLIGIBLE = 0.01  # of the largest effect
VALUE = "value"


class Limit(NamedTuple):
    """How far a variable can move in one direction."""

    unit: float
    cause: str  # VALUE, the name of a constraint, or "bound"; empty if it is known only to be at least so far


class Result(NamedTuple):
    """The value or a constraint. A move may raise it up to `ceiling`."""

    name: str
    response: Response
    ceiling: float
    two_sided: bool = False
    active: bool = False


@dataclass
class Slice:
    column: int
    unit: Floats  # ascending
    best: int  # its place in `unit`
    values: Floats  # to be minimized: the band's lower end, the estimate, the upper end
    infeasible: Mask
    effect: Floats  # the largest change within the move, as such a band
    limits: list[Limit]  # downwards and upwards
    harmless: Mask  # each place by itself, which is what counts for words

    @property
    def firm(self) -> bool:
        return bool(self.effect[2] <= SHARP * self.effect[0])

    def has_limit_within(self, distance: float) -> bool:
        """Other than one that is known to leave no room."""
        here = self.unit[self.best]
        return any((not one.cause or one.unit != here) and abs(one.unit - here) < distance for one in self.limits)


@dataclass
class Analysis:
    """If there are no slices, `reason` says why."""

    embedding: Embedding
    reason: str = ""
    slices: list[Slice] = field(default_factory=list)  # the most important first
    margin: float = 0  # by which the value counts as worse
    radius: float = 0
    points: int = 0
    explained: float = 0
    constraints_known: bool = True

    @property
    def idle(self) -> list[int]:
        """The variables that change next to nothing anywhere in their range."""
        flat = (one for one in self.slices if one.harmless.all() and np.ptp(one.values) < self.margin / 10)
        return [one.column for one in flat] if self.radius >= 1 else []


def analyse(solution: Solution, found: Evaluations, noise: float | None) -> Analysis:
    space, best = solution.space, solution.state.counts.best
    assert best is not None
    embedding = Embedding(space)
    if embedding.size > MAX_INPUTS:
        return Analysis(embedding, f"There are too many variables to model: the limit is about {MAX_INPUTS}.")
    scores = found.scores.take(np.flatnonzero(~found.failed))
    known, centre = embedding.unit(scores.positions), embedding.unit(space.rounded(best.position[None]))[0]
    needed, widest = 3 * embedding.size + 6, Neighbourhood(embedding, centre, RADII[0], known)
    if len(widest.rows) < needed:
        counts = f"{len(widest.rows)} distinct points have a value, and a model needs at least {needed}"
        return Analysis(embedding, f"The evaluations are too few to tell: {counts}.")
    if not np.ptp(scores.f[widest.rows]):
        return Analysis(embedding, "The value was the same wherever the search looked.")
    analysis = Analysis(embedding, margin=_margin(best.f, scores.f[widest.rows], noise or 0))
    returned = np.hstack([scores.c[:, len(space.aineq) :], scores.ceq[:, len(space.aeq) :]])
    whole = returned.shape[1] == len(best.c) + len(best.ceq) - len(space.aineq) - len(space.aeq)
    analysis.constraints_known = whole = whole and bool(np.isfinite(returned).all(axis=1).sum() >= needed)
    usable = np.isfinite(returned).all(axis=1) | (not whole)
    budget, noisy = MAX_MODELS, noise is not None
    for radius in RADII:
        around = Neighbourhood(embedding, centre, radius, known[usable])
        values = scores.f[usable][around.rows]
        if len(values) < needed or not np.ptp(values) or budget < 2 + MAX_CONSTRAINTS:
            break
        objective, budget = Response(around, values, best.f, constraint=False, noisy=noisy), budget - 1
        if not objective.explained >= MIN_EXPLAINED:
            continue
        results = [Result(VALUE, objective, best.f + analysis.margin)]
        results += _constraints(solution, best, around, returned[usable][around.rows], noisy) if whole else ()
        budget -= len(results) - 1
        slices = [_slice(solution, around, results, column) for column in range(space.n_free)]
        for wide in analysis.slices:
            narrow = slices[wide.column]
            wide.limits = narrow.limits = [*map(_clearer, wide.limits, narrow.limits, [centre[wide.column]] * 2)]
        if not analysis.slices or _firm_share(analysis.slices) < min(0.5, _firm_share(slices)):
            analysis.slices = sorted(slices, key=lambda one: -one.effect[1])
            analysis.radius, analysis.points, analysis.explained = radius, len(values), objective.explained
        if _firm_share(analysis.slices) >= 0.5 and not any(one.has_limit_within(radius / 5) for one in slices):
            break
    if not analysis.slices:
        analysis.reason = (
            "The evaluations are too few, or the value too rough, to tell: no model predicted the evaluations that "
            "were held back from it well enough."
        )
    return analysis


def _firm_share(slices: list[Slice]) -> float:
    """Of those that may matter."""
    largest = max(one.effect[1] for one in slices)
    return float(np.mean([one.firm for one in slices if one.effect[2] >= NEGLIGIBLE * largest]))


def _margin(best: float, values: Floats, noise: float) -> float:
    """A share of the best value, unless that is practically zero or is large beside all differences."""
    spread = float(np.quantile(np.abs(values - best)[values != best], 0.75))
    margin = min(WORSE * abs(best), spread / 10) if abs(best) > 1e-6 * spread else spread / 1000
    return float(f"{max(margin, noise):.2g}")


def _clearer(wide: Limit, narrow: Limit, centre: float) -> Limit:
    """A narrower model sees more detail, but not as far."""
    return narrow if narrow.cause or abs(narrow.unit - centre) > abs(wide.unit - centre) else wide


def _constraints(
    solution: Solution, best: Point, around: Neighbourhood, values: Floats, noisy: bool
) -> Iterator[Result]:
    """Of those that were returned, with a column each in `values`. The nearest to their limits come first."""
    space, names = solution.space, [one.name for one in solution.constraints_in_order]
    inequalities = len(best.c) - len(space.aineq)
    here = np.append(best.c[len(space.aineq) :], best.ceq[len(space.aeq) :])
    names = names[len(space.aineq) : len(best.c)] + names[len(best.c) + len(space.aeq) :]
    sizes, equal = np.median(np.abs(values - here), axis=0), np.arange(len(here)) >= inequalities
    sizes = np.where(sizes > 0, sizes, np.ptp(values, axis=0))
    slack = np.maximum(ACTIVE * sizes, solution.config.options.tol_con)
    order = [column for column in np.argsort(np.where(equal, -np.inf, -here / sizes)).tolist() if sizes[column]]
    own = order if len(order) <= MAX_CONSTRAINTS + 1 else order[:MAX_CONSTRAINTS]
    for column in own:
        active = bool(equal[column] or here[column] > -slack[column])
        response = Response(around, values[:, column], here[column], constraint=True, noisy=noisy)
        yield Result(names[column], response, slack[column] * active, bool(equal[column]), active)
    if rest := order[len(own) :]:
        both = np.vstack([here, values])[:, rest]
        worst = ((np.where(equal[rest], np.abs(both), both) - slack[rest]) / sizes[rest]).max(axis=1)
        yield Result("another constraint", Response(around, worst[1:], worst[0], constraint=True, noisy=noisy), 0)


def _line(around: Neighbourhood, column: int) -> Floats:
    """Points that differ from the centre in that variable. They crowd near it, where a limit may be very close."""
    embedding, centre = around.embedding, around.centre
    if embedding.ordered[column]:
        shares = np.concatenate([np.geomspace(1e-5, 0.05, 50), np.linspace(0.05, 1, 58)]) * around.reach[column]
        places = centre[column] + np.concatenate([shares, -shares])
    else:
        places = np.arange(len(embedding.codes[column]), dtype=float)
    unit = np.tile(centre, (len(places), 1))
    unit[:, column] = places
    places = embedding.rounded(unit)[:, column]
    places = np.unique(np.append(places[np.abs(places - centre[column]) > 1e-12], centre[column]))
    unit = np.tile(centre, (len(places), 1))
    unit[:, column] = places
    return unit


def _slice(solution: Solution, around: Neighbourhood, results: list[Result], column: int) -> Slice:
    embedding, space, line = around.embedding, solution.space, _line(around, column)
    unit, bands = line[:, column], [result.response.predict(line) for result in results]
    best = int(np.searchsorted(unit, around.centre[column]))
    # For each result, each end of its band and each place: by how much it is beyond its ceiling.
    excess = [(_sizes(band) if one.two_sided else band) - one.ceiling for one, band in zip(results, bands, strict=True)]
    causes, active = [one.name for one in results], [one.active for one in results]
    c, ceq = space.linear_constraints(space.decode(embedding.positions(line)))
    tolerance = solution.config.options.tol_con
    for name, exact in [*_numbered("aineq", c), *_numbered("aeq", np.abs(ceq))]:
        excess.append(np.tile(exact - tolerance, (3, 1)))
        causes.append(name)
        active.append(bool(exact[best] > -tolerance - ACTIVE * np.ptp(exact)))
    beyond, distances = np.array(excess), np.abs(unit - unit[best])
    limits = []
    for outward, end in ((np.arange(best, -1, -1), embedding.lower), (np.arange(best, len(unit)), embedding.upper)):
        place, cause = _limit(distances[outward], beyond[:, :, outward], discrete=not space.continuous[column])
        soon = (beyond[:, 0, outward[distances[outward] < AT_ONCE]] > 0).any(axis=1) & np.array(active)
        if space.continuous[column] and soon.any():
            place, words = 0, causes[soon.argmax()]
        elif cause is None:
            reached = place == distances[outward[-1]] and abs(unit[outward[-1]] - end[column]) < 1e-9
            words = "bound" * bool(reached)
        else:
            words = causes[cause]
        limits.append(Limit(unit[best] + np.sign(unit[outward[-1]] - unit[best]) * place, words))
    near = (distances <= min(MOVE, around.radius) * 1.001) | (np.abs(np.arange(len(unit)) - best) == 1)
    changes = _sizes(bands[0] - bands[0][1, best])[:, near | ~embedding.ordered[column]]
    infeasible, harmless = beyond[1:, 1].max(axis=0, initial=0) > 0, beyond[:, 2].max(axis=0) <= 0
    return Slice(column, unit, best, bands[0], infeasible, changes.max(axis=1), limits, harmless)


def _numbered(name: str, table: Floats) -> list[tuple[str, Floats]]:
    return [(f"{name}[{index}]", column) for index, column in enumerate(table.T)]


def _sizes(band: Floats) -> Floats:
    """The band of the absolute value."""
    return np.array([np.maximum(band[0], -band[2]).clip(0), np.abs(band[1]), np.maximum(-band[0], band[2])])


def _limit(distances: Floats, beyond: Floats, *, discrete: bool) -> tuple[float, int | None]:
    """How far it is to the first result that goes beyond its ceiling, and which that is.

    Where the bands leave that open, it is the distance that is safe in any case, and None.
    """
    surely, probably, possibly = (int(np.append((beyond[:, end] > 0).any(axis=0), True).argmax()) for end in range(3))
    safe = float(distances[max(possibly - 1, 0)])
    if surely == len(distances) or not probably:
        return safe, None
    before, after = beyond[:, 1, probably - 1], beyond[:, 1, probably]
    shares = np.where(after > 0, before / (before - after), np.inf)
    cause, step = int(shares.argmin()), distances[probably] - distances[probably - 1]
    if surely > possibly and (discrete or distances[surely] > SHARP * safe):
        return safe, None
    return float(distances[probably - 1] + (0 if discrete else shares[cause] * step)), cause
