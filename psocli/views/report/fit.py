"""A least-squares fit: the standard errors, the correlations and the residuals."""

import math
from collections.abc import Iterator

import numpy as np

from psocli.arrays import Floats
from psocli.views.charts import residuals as chart
from psocli.views.formatting import figure, label
from psocli.views.report.markup import MAX_ROWS, Content, note, picture, table, tag
from psocli.views.report.run import Run
from psocli.views.results.fit import ENTANGLED, known_digits

MAX_MATRIX = 12  # variables; of more, the strongest pairs are listed
MAX_PAIRS = 20
PATTERN = 3  # standard deviations of the autocorrelation of independent residuals


def section(run: Run) -> Iterator[Content]:
    if not (fit := run.solution.fit):
        return
    if known := np.flatnonzero(np.isfinite(fit.stderr)).tolist():
        rows = [
            _estimate(run, index, float(fit.stderr[index])) for index in run.solution.space.free[:MAX_ROWS].tolist()
        ]
        yield table(["Variable", "Estimate and standard error", "Relative error"], rows, "values")
    if len(known) > 1:
        names = [label(run.solution.names[index], 20) for index in known]
        yield from _correlations(names, fit.correlation[np.ix_(known, known)])
    kept = run.state.counts.residuals
    values = kept.at(run.state.counts.best) if kept else None
    if values is not None and np.isfinite(values).all():
        yield picture(
            lambda figure: chart.draw(figure, values), "The residuals at the best point, and their histogram."
        )
        yield note(_residuals_in_words(values))


def _estimate(run: Run, index: int, error: float) -> list[Content]:
    name, value = label(run.solution.names[index]), run.solution.values[index]
    if not math.isfinite(error):
        return [name, tag("div", run.shown(index, value), " ", tag("small", run.solution.remark(index))), "-"]
    return [name, known_digits(value, error), f"{float(f'{100 * error / abs(value):.2g}'):g}%" if value else "-"]


def _correlations(names: list[str], matrix: Floats) -> Iterator[Content]:
    if len(names) <= MAX_MATRIX:
        rows = [
            [names[row], *map(_shaded, matrix[row, :row].tolist()), *[""] * (len(names) - 1 - row)]
            for row in range(1, len(names))
        ]
        yield table(["Correlation", *names[:-1]], rows, "values designs")
    else:
        first, second = np.triu_indices(len(names), 1)
        strongest = np.argsort(-np.abs(matrix[first, second]), kind="stable")[:MAX_PAIRS]
        pairs = zip(first[strongest].tolist(), second[strongest].tolist(), strict=True)
        yield table(
            ["Strongest pairs", "Correlation"],
            [[f"{names[a]}, {names[b]}", _shaded(matrix[a, b])] for a, b in pairs],
            "values",
        )
    yield note("Near 1 or -1, a change of one variable can be made up for by the other, so the data fix neither well.")


def _shaded(correlation: float) -> Content:
    colour = "31 99 181" if correlation > 0 else "224 138 0"
    text = f"{correlation:z.{4 if abs(correlation) > ENTANGLED else 2}f}"
    return tag("span", text, class_="shaded", style=f"background: rgb({colour} / {0.45 * correlation**2:.2f})")


def _residuals_in_words(values: Floats) -> str:
    worst = int(np.abs(values).argmax())
    scaled = values / (abs(values[worst]) or 1)
    size = abs(values[worst]) * math.sqrt((scaled**2).mean())
    words = (
        f"The residuals at the best point: their root mean square is {figure(float(size), 3)}, and the largest is "
        f"{figure(float(values[worst]), 3)}, at index {worst}."
    )
    neighbours = float(scaled[1:] @ scaled[:-1] / (scaled @ scaled or 1))
    if neighbours > max(PATTERN / math.sqrt(len(values)), 0.2):
        words += (
            f" Neighbours are alike (autocorrelation {neighbours:.2f}). If they are in the order of time or place, the "
            "model may miss a trend in the data, and the standard errors are then too small."
        )
    return words
