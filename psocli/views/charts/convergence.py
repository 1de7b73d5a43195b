"""The run over time: the values, the gap to the best one, and the violation, above a strip of the phases."""

from collections.abc import Callable

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, MaxNLocator

from psocli.arrays import Floats, Indices
from psocli.views.charts import canvas, scales
from psocli.views.charts.cloud import Cloud
from psocli.views.charts.series import COLUMNS, History
from psocli.views.charts.variables import EDGE
from psocli.views.formatting import duration, label

Panel = Callable[[Axes, History], None]

LANE_INCHES = 0.17
PHASE_COLOURS = ("#4c8fd6", "#e08a00", "#2a9d78", "#b5609f", "#c4602b", "#6c63b5", "#7d8a2e", canvas.GREY)


def draw(figure: Figure, history: History, *panels: Panel) -> None:
    if not len(history.x):
        canvas.say(figure, "No generation has ended yet.")
        return
    lanes = history.phase_spans()
    heights = [2.8, *[1.6] * (len(panels) - 1), LANE_INCHES * len(lanes)]
    figure.set_figheight(sum(heights) + 0.9)
    *upper, strip = figure.subplots(len(heights), sharex=True, height_ratios=heights)
    for panel, axes in zip(panels, upper, strict=True):
        axes.grid()
        panel(axes, history)
    for lane, (spans, colour) in enumerate(zip(lanes.values(), PHASE_COLOURS, strict=False)):
        strip.broken_barh(spans, (lane - 0.38, 0.76), facecolor=colour, linewidth=0)
    strip.set_yticks(range(len(lanes)), [label(phase, 12) for phase in lanes])
    strip.tick_params(axis="y", length=0)
    strip.spines["left"].set_visible(False)
    start, end = history.extent
    margin = (end - start) / 80
    strip.set(xlabel=history.unit, xlim=(start - margin, end + margin), ylim=(len(lanes) - 0.4, -0.6))
    strip.xaxis.set_major_locator(MaxNLocator(4 if canvas.is_narrow(figure) else 8, steps=[1, 2, 5, 10], integer=True))
    strip.xaxis.set_major_formatter(EngFormatter(sep="") if end >= 1e5 else "{x:.0f}")
    _running_time(upper[0], history, strip.get_xticks())
    canvas.add_legend(figure)


def _running_time(axes: Axes, history: History, ticks: Floats) -> None:
    """Along the top, at the same places as the ticks below."""
    ticks = ticks[(ticks >= history.x[0]) & (ticks <= history.x[-1])]
    if len(ticks) and np.isfinite(history.seconds).all():
        top = axes.secondary_xaxis("top")
        top.set_ticks(ticks, map(duration, np.interp(ticks, history.x, history.seconds)), fontsize=8)
        top.spines["top"].set_visible(False)


def every_value(cloud: Cloud, ids: Indices) -> Panel:
    """Like `values`, with the evaluations themselves in place of their means."""

    def panel(axes: Axes, history: History) -> None:
        if scale := _scale(axes, np.concatenate([history.best, cloud.values]), history.title):
            axes.set_ylim(-0.05, 1 + 1.5 * EDGE)
            cloud.dots(axes, history.x_of(ids), scale, history.extent, COLUMNS)
            _best(axes, history, scale.place(history.best), canvas.ORANGE)

    return panel


def values(axes: Axes, history: History) -> None:
    scale = _scale(axes, np.concatenate([history.best, history.mean]), history.title)
    if scale is None:
        return
    grey = canvas.PALE if len(history.x) > COLUMNS else canvas.GREY  # so many means merge into a band
    _line(axes, history, scale.place(history.mean), label="mean", color=grey, linewidth=0.9)
    _best(axes, history, scale.place(history.best), canvas.BLUE)


def _best(axes: Axes, history: History, best: Floats, colour: str) -> None:
    _steps(axes, history, np.where(history.feasible, np.nan, best), label="best, infeasible", color=canvas.RED, ls="--")
    _steps(axes, history, np.where(history.feasible, best, np.nan), label="best", color=colour)


def remaining(axes: Axes, history: History) -> None:
    gaps = history.gaps()
    if scale := _scale(axes, gaps, "Gap to the best value"):
        _steps(axes, history, scale.place(gaps), color=canvas.BLUE)


def violation(axes: Axes, history: History) -> None:
    if scale := _scale(axes, np.append(history.violation, history.tolerance), "Violation"):
        _steps(axes, history, scale.place(history.violation), color=canvas.RED)
        axes.axhline(scale.place(np.array([history.tolerance]))[0], color=canvas.INK, lw=0.8, ls=":", label="tol_con")


def _scale(axes: Axes, shown: Floats, title: str) -> scales.Linear | scales.Decades | None:
    axes.set(ylabel=title, ylim=(-0.05, 1.05), yticks=[])
    if not np.isfinite(shown).any():
        axes.text(0.5, 0.5, "No value so far", ha="center", transform=axes.transAxes)
        return None
    scale = scales.fitting(shown)
    axes.set_yticks(*scale.ticks(6))
    return scale


def _steps(axes: Axes, history: History, y: Floats, **style: object) -> None:
    _line(axes, history, y, drawstyle="steps-post", linewidth=1.8, **style)


def _line(axes: Axes, history: History, y: Floats, **style: object) -> None:
    """Missing values leave a gap, and a value between two gaps gets a dot."""
    rows = history.outline(y)
    known = np.pad(np.isfinite(y[rows]), 1)
    if known.any():
        alone = known[1:-1] & ~known[:-2] & ~known[2:]
        axes.plot(history.x[rows], y[rows], marker="o" if alone.any() else "", ms=3, markevery=alone, **style)  # type: ignore[arg-type]
