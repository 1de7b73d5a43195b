"""A fit's residuals in their order, beside their histogram."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, MaxNLocator

from psocli.arrays import Floats
from psocli.views.charts import canvas, scales
from psocli.views.charts.series import COLUMNS

MAX_BINS = 30


def draw(figure: Figure, residuals: Floats) -> None:
    """Of more than can be told apart, each column shows the least, the greatest and the mean."""
    figure.set_figheight(2.8)
    plot, side = figure.subplots(1, 2, sharey=True, width_ratios=[5, 1])
    scale = scales.Linear.around(np.abs(residuals).max() * np.array([-1, 1]))
    heights = scale.place(residuals)
    plot.axhline(0.5, color=canvas.INK, linewidth=0.8)
    if len(heights) <= COLUMNS:
        plot.plot(heights, "o", ms=3.5, color=canvas.BLUE, mew=0)
    else:
        starts = np.linspace(0, len(heights), COLUMNS // 2, endpoint=False).astype(int)
        least, most, sums = (rule.reduceat(heights, starts) for rule in (np.minimum, np.maximum, np.add))
        plot.fill_between(starts, least, most, color=canvas.BLUE, alpha=0.25, linewidth=0, label="range")
        plot.plot(starts, sums / np.diff(starts, append=len(heights)), color=canvas.BLUE, linewidth=1, label="mean")
    plot.set(xlabel="Index", ylabel="Residual", ylim=(-0.05, 1.05))
    plot.set_yticks(*scale.ticks(6))
    plot.xaxis.set_major_locator(MaxNLocator(4 if canvas.is_narrow(figure) else 8, steps=[1, 2, 5, 10], integer=True))
    plot.xaxis.set_major_formatter(EngFormatter(sep="") if len(heights) >= 1e5 else "{x:.0f}")
    plot.grid()
    bins = min(MAX_BINS, 2 + int(len(heights) ** 0.5))
    side.hist(heights, bins, range=(0, 1), orientation="horizontal", color=canvas.PALE)
    side.set(xlabel="Count", xticks=[])
    canvas.add_legend(figure)
