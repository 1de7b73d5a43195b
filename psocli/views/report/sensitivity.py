"""Which variables matter, and how far each can move: the table, the slices, and how far to trust them."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from psocli.arrays import Floats
from psocli.views.charts import scales, slices
from psocli.views.charts.variables import axes_of
from psocli.views.formatting import figure, label, listing
from psocli.views.report.markup import Content, bar, note, picture, table, tag
from psocli.views.report.run import Run
from psocli.views.report.slicing import MOVE, NEGLIGIBLE, VALUE, Analysis, Limit, Slice

MAX_PANELS = 12
MAX_DOTS = 25  # values of a discrete variable; more are drawn as a line
UNKNOWN = "too few data"


def section(run: Run) -> Iterator[Content]:
    best, analysis = run.state.counts.best, run.analysis
    if not best or not analysis:
        return
    if not analysis.slices:
        yield note(analysis.reason)
        return
    largest = max(float(analysis.slices[0].effect[1]), 1e-300)
    movable = best.feasible and analysis.constraints_known

    def row(one: Slice) -> list[Content]:
        index = int(run.solution.space.free[one.column])
        cells = [label(run.solution.names[index]), _effect(one, largest)]
        return cells + _room(run, analysis, one, index) if movable else cells

    head = ["Variable", "Effect on the value", *["Can fall to", "Best", "Can rise to"] * movable]
    yield table(head, map(row, analysis.slices), "values")
    move = f"{100 * min(MOVE, analysis.radius):g}% of its range"
    if not run.solution.space.continuous.all():
        move += ", to its next value, or to another word"
    words = f"The effect is the largest change of the value when that variable alone moves by up to {move}."
    if movable:
        words += f" Alone, it can move until the value is worse by {figure(analysis.margin)}"
        words += ", or a constraint breaks." if best.constrained else "."
    elif best.feasible:
        words += " How far it can move is not known, as the single constraints were not stored."
    if run.solution.fit:
        words += " This is no error bar: the standard errors also allow for the other variables."
    yield note(words)
    curves = [_curve(run, analysis, one) for one in analysis.slices[:MAX_PANELS]]
    margin = run.config.problem.sign * analysis.margin
    yield picture(lambda figure: slices.draw(figure, curves, margin), "The predicted value along each variable.")
    yield note(_trust(run, analysis))


def _trust(run: Run, analysis: Analysis) -> str:
    which = "each variable" if len(analysis.slices) <= MAX_PANELS else f"the first {MAX_PANELS} variables"
    where = f" within {100 * analysis.radius:g}% of each range around the best point" * (analysis.radius < 1)
    return (
        f"Slices through the best point along {which}. All of this section is predicted, not evaluated: it comes from "
        f"a Gaussian process fitted to {analysis.points} evaluations{where}, which explains "
        f"{math.floor(1000 * analysis.explained) / 10:g}% of the variance in cross-validation. "
        + "It knows nothing of where evaluations fail. " * bool(run.evaluations.failed.any())
        + "Evaluate a design before you rely on it."
    )


def _effect(one: Slice, largest: float) -> Content:
    low, middle, high = one.effect.tolist()
    if one.firm:
        return tag("div", bar(middle / largest), _rough(middle))
    if high < NEGLIGIBLE * largest:
        return tag("div", bar(0), f"under {_rough(high)}")
    span = f"{_rough(low)} to {_rough(high)}" if low else f"up to {_rough(high)}"
    return tag("div", bar(middle / largest), span, " ", tag("small", UNKNOWN))


def _rough(value: float) -> str:
    return figure(float(f"{value:.2g}"))


def _positions(run: Run, analysis: Analysis, column: int, places: Floats) -> Floats:
    """The best point, with that variable at each of these unit coordinates."""
    best, embedding = run.state.counts.best, analysis.embedding
    assert best is not None
    unit = np.tile(embedding.unit(embedding.space.rounded(best.position[None])), (len(places), 1))
    unit[:, column] = places
    return embedding.positions(unit)


def _room(run: Run, analysis: Analysis, one: Slice, index: int) -> list[Content]:
    space, here = run.solution.space, run.solution.values[index]

    def values(places: Floats) -> list[object]:
        x = space.decode(_positions(run, analysis, one.column, places))
        return [run.config.problem.cells(point)[index] for point in x]

    def cell(limit: Limit) -> Content:
        if limit.unit == one.unit[one.best]:
            return tag("div", "no room ", tag("small", _why(limit))) if limit.cause else tag("small", UNKNOWN)
        value, digits = values(np.array([limit.unit]))[0], 10
        if isinstance(value, float) and space.continuous[one.column] and limit.cause != "bound":
            # Two digits of the move are all that is known.
            digits = 2 + max(0, math.ceil(math.log10(max(abs(value) / (abs(value - here) or 1), 1))))
        rounded = float(f"{value:.{digits}g}") if isinstance(value, float) else value
        return tag("div", figure(rounded, 15), " ", tag("small", _why(limit)))

    if not space.categorical[one.column]:
        return [cell(one.limits[0]), run.shown(index, here, 6), cell(one.limits[1])]
    others = [label(str(word)) for word in values(one.unit[one.harmless]) if word != here]
    verdict = f"as good: {listing(others)}" if others else "no other word is surely as good"
    return ["", run.shown(index, here), tag("small", verdict)]


def _why(limit: Limit) -> str:
    return {"": "or further", "bound": "(its bound)", VALUE: "(worse value)"}.get(limit.cause, f"({limit.cause})")


def _curve(run: Run, analysis: Analysis, one: Slice) -> slices.Curve:
    space = run.solution.space
    positions = _positions(run, analysis, one.column, one.unit)
    coordinates, (axis,) = positions[:, one.column], axes_of(run.config, space, np.array([one.column]), positions)
    if space.continuous[one.column]:
        axis = replace(axis, scale=scales.Linear.around(coordinates))
    dots = not space.continuous[one.column] and (len(coordinates) <= MAX_DOTS or bool(space.categorical[one.column]))
    return slices.Curve(axis, coordinates, run.config.problem.sign * one.values, one.infeasible, one.best, dots)
