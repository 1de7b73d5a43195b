"""The predicted value along each variable, with the others held at the best point."""

from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

from psocli.arrays import Floats, Mask
from psocli.views.charts import canvas, scales
from psocli.views.charts.cloud import BEST
from psocli.views.charts.variables import Axis, panels

FAR_OFF = 3  # heights of a panel: what lies further outside is cut


class Curve(NamedTuple):
    axis: Axis
    coordinates: Floats
    values: Floats  # three rows in the user's sign: one end of the band, the estimate, the other end
    infeasible: Mask
    best: int  # the place of the best point among the coordinates
    discrete: bool


def draw(figure: Figure, curves: list[Curve], margin: float) -> None:
    """All panels have one scale, which shows at least a change of `margin` in the value."""
    best = curves[0].values[1, curves[0].best]
    scale = scales.Linear.around(np.concatenate([[best + margin], *(curve.values[1] for curve in curves)]))
    plots = panels(figure, [curve.axis for curve in curves], "Value", scale.ticks(5))
    for plot, curve in zip(plots, curves, strict=True):
        across = curve.axis.place(curve.coordinates)
        low, middle, high = scale.place(curve.values).clip(-FAR_OFF, FAR_OFF)
        band: dict[str, Any] = {"color": canvas.BLUE, "alpha": 0.18, "label": "uncertainty"}
        if curve.discrete:
            plot.vlines(across, low, high, linewidth=5, **band)
            plot.plot(across, middle, "o", ms=4, color=canvas.BLUE, label="model")
        else:
            plot.fill_between(across, low, high, linewidth=0, **band)
            plot.plot(across, middle, color=canvas.BLUE, linewidth=1.6, label="model")
        edges = np.concatenate([[across[0] - 1], (across[1:] + across[:-1]) / 2, [across[-1] + 1]])
        stretches = edges[np.flatnonzero(np.diff(curve.infeasible, prepend=False, append=False))].reshape(-1, 2)
        for left, right in stretches.tolist():
            plot.axvspan(left, right, color=canvas.GREY, alpha=0.25, linewidth=0, zorder=0, label="infeasible")
        plot.plot(across[curve.best], middle[curve.best], **BEST)
    canvas.add_legend(figure)
