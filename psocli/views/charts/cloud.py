"""Every evaluation as a dot: its value against each variable."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure

from psocli.arrays import Floats, Mask
from psocli.views.charts import canvas, scales
from psocli.views.charts.variables import EDGE, Axis, panels

Scale = scales.Linear | scales.Decades

CELLS, ROWS = 170, 170  # of the image in a panel
MAX_DOTS = 2  # for each cell of the width

_LOOKS: dict[str, dict[str, Any]] = {
    "infeasible": {"marker": "o", "color": canvas.GREY, "ms": 3.5, "mfc": "none", "mew": 0.8},
    "evaluations": {"marker": "o", "color": canvas.BLUE, "ms": 4, "alpha": 0.8, "mew": 0, "zorder": 2.1},
    "failed": {"marker": "|", "color": canvas.RED, "ms": 6},
}
BEST: dict[str, Any] = {
    "marker": "*",
    "ms": 12,
    "color": canvas.ORANGE,
    "mew": 0,
    "ls": "",
    "label": "best point",
    "zorder": 3,
}


@dataclass(frozen=True)
class Cloud:
    values: Floats  # in the user's sign; NaN for a failure
    feasible: Mask

    def dots(self, plot: Axes, across: Floats, scale: Scale | None, ends: tuple[float, float], cells: int) -> None:
        """Failures lie along the top. Many dots become an image that is `cells` wide, which keeps the file small."""
        failed = np.isnan(self.values)
        heights = np.where(failed, 1 + EDGE, scale.place(self.values) if scale else 0)
        groups = {"infeasible": ~self.feasible & ~failed, "evaluations": self.feasible & ~failed, "failed": failed}
        few, image = len(failed) <= MAX_DOTS * cells, np.zeros((ROWS, cells, 4), np.uint8)
        for name, members in groups.items():
            if members.any():
                title = "feasible" if name == "evaluations" and groups["infeasible"].any() else name
                plot.plot(across[members & few], heights[members & few], ls="", label=title, **_LOOKS[name])
            if members.any() and not few:
                hit = _hit(across[members], heights[members], ends, cells, 3 if name == "failed" else 1)
                image[hit] = np.multiply(to_rgba(_LOOKS[name]["color"]), 255)
        if not few:
            extent, limits = (*ends, -EDGE, 1 + 1.5 * EDGE), {"xlim": plot.get_xlim(), "ylim": plot.get_ylim()}
            plot.imshow(image, extent=extent, origin="lower", aspect="auto", interpolation="none", zorder=1.5)
            plot.set(**limits)


def _hit(across: Floats, heights: Floats, ends: tuple[float, float], cells: int, reach: int) -> Mask:
    """The cells that the dots cover. Each is two wide, and reaches so many further down."""
    columns = ((across - ends[0]) / (ends[1] - ends[0]) * cells - 0.5).clip(0, cells - 2).astype(int)
    rows = ((heights + EDGE) / (1 + 2.5 * EDGE) * ROWS + 0.5).clip(reach, ROWS - 1).astype(int)
    hit = np.zeros((ROWS, cells), bool)
    for down in range(reach + 1):
        hit[rows - down, columns] = hit[rows - down, columns + 1] = True
    return hit


def draw(
    figure: Figure,
    cloud: Cloud,
    axes: list[Axis],
    points: Floats,
    best: tuple[Floats, float] | None,
    *,
    title: str = "Value",
    star: str = "best point",
) -> None:
    """`points`, and the position in `best`, have a column for each of `axes`."""
    every = np.append(cloud.values, best[1] if best else np.nan)
    scale = scales.fitting(every) if np.isfinite(every).any() else None
    for column, plot in enumerate(panels(figure, axes, title, scale.ticks(5) if scale else ([], []))):
        cloud.dots(plot, axes[column].place(points[:, column]), scale, (-EDGE, 1 + EDGE), CELLS)
        if best and scale:
            plot.plot(axes[column].place(best[0][[column]]), scale.place(every[-1:]), **BEST)[0].set_label(star)
    canvas.add_legend(figure)
