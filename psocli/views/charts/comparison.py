"""A comparison's convergence plot: for each setting the median run and the middle half, by evaluations."""

import itertools
import math

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter

from psocli.arrays import Floats
from psocli.views.charts import canvas, scales
from psocli.views.formatting import counted, label
from psocli.views.results.comparison import VariantSummary

POINTS = 400
MAX_BANDS = 6  # more would hide one another
MAX_NAMED = 40  # as many as differ in colour or dashes
UNEVEN_COST = 20  # the ratio of evaluations between settings from which their axis is logarithmic


def png(results: list[VariantSummary]) -> bytes:
    return canvas.render(lambda figure: draw(figure, results), "png")


def quartiles(standing: VariantSummary, evaluations: Floats) -> Floats:
    """Three rows, from better to worse. A run without a feasible value yet ranks last, and gives NaN."""
    sign = standing.sign
    curves = np.full((len(standing.trials), len(evaluations)), np.inf)
    for curve, trial in zip(curves, standing.trials, strict=True):
        if trial.improvements is not None:
            spent, values = trial.improvements.T
            curve[:] = np.append(np.inf, sign * values)[np.searchsorted(spent, evaluations, side="right")]
    curves.sort(axis=0)
    places = (len(curves) - 1) * np.array([0.25, 0.5, 0.75])
    middle = curves[np.floor(places).astype(int)] / 2 + curves[np.ceil(places).astype(int)] / 2
    return np.where(np.isfinite(middle), sign * middle, np.nan)


def draw(figure: Figure, results: list[VariantSummary]) -> None:
    ends = [max([1, *(t.evaluations for t in standing.trials if t.status != "failed")]) for standing in results]
    uneven = max(ends) > UNEVEN_COST * min(ends) > UNEVEN_COST
    grids = [(np.geomspace if uneven else np.linspace)(1, end, POINTS) for end in ends]
    bands = [quartiles(standing, grid) for standing, grid in zip(results, grids, strict=True)]
    if not any(np.isfinite(band[1]).any() for band in bands):
        canvas.say(figure, "No setting found a feasible point in more than half of its runs.")
        return
    banded = len(results) <= MAX_BANDS
    shown = np.concatenate([band.ravel() if banded else band[1] for band in bands])
    scale = scales.Linear.around(shown[np.isfinite(shown)]) if results[0].reference else scales.fitting(shown)
    axes = figure.subplots()
    looks = itertools.cycle(itertools.product(("-", "--", ":", "-."), colormaps["tab10"](range(10))))
    names = []
    for standing, grid, band, (dashes, colour) in zip(results, grids, bands, looks, strict=False):
        better, median, worse = scale.place(band)
        axes.plot(grid, median, dashes, color=colour, drawstyle="steps-post", marker="o", ms=4, markevery=[-1])
        if banded:
            axes.fill_between(grid, better, worse, color=colour, alpha=0.15, linewidth=0, step="post")
        names.append(
            label(standing.setting.label, 100) + ("" if np.isfinite(median).any() else " (no feasible median)")
        )
    title = "Hypervolume of all feasible points" if results[0].reference else "Best feasible value"
    axes.set(xlabel="Evaluations", ylabel=title, ylim=(-0.05, 1.05))
    axes.set_yticks(*scale.ticks(6))
    if uneven:
        axes.set_xscale("log")
    elif max(ends) >= 1e5:
        axes.xaxis.set_major_formatter(EngFormatter(sep=""))
    axes.grid()
    runs = counted(len(results[0].trials), "run")
    axes.set_title(f"Median of {runs}{', and their middle half' if banded else ''}", loc="left")
    if len(results) <= MAX_NAMED:
        columns = max(1, min(4, 120 // (max(map(len, names)) + 8)))
        figure.legend(axes.lines, names, loc="outside lower center", ncols=columns)
        figure.set_figheight(4.2 + 0.2 * math.ceil(len(names) / columns))
