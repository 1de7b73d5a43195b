"""One look for every figure, and the way from a drawing to a file's bytes. pyplot is never involved."""

import io
import warnings
from collections.abc import Callable
from typing import Any

import matplotlib.style
import numpy as np
from matplotlib.figure import Figure

Drawing = Callable[[Figure], None]  # gets a figure of some width, and sets its height

BLUE, ORANGE, RED, GREY, PALE, INK = "#1f63b5", "#e08a00", "#c4302b", "#98a2ae", "#c5ccd5", "#22272e"
GRID = "#e8ebef"
WIDE, NARROW = 8.6, 3.8  # inches

_STYLE: dict[str, Any] = {
    "text.parse_math": False,  # a user's `$` is a dollar sign
    "svg.fonttype": "none",  # the browser sets the text, in any script
    "svg.hashsalt": "pso",
    "font.size": 9,
    "text.color": INK,
    "axes.edgecolor": GREY,
    "axes.axisbelow": True,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "axes.unicode_minus": False,
    "grid.color": GRID,
    "xtick.color": GREY,
    "ytick.color": GREY,
    "xtick.labelcolor": INK,
    "ytick.labelcolor": INK,
    "legend.frameon": False,
    "legend.columnspacing": 1.2,
    "legend.handletextpad": 0.5,
}


def render(drawing: Drawing, file_format: str, width: float = WIDE) -> bytes:
    """The user's own Matplotlib settings neither apply here nor change."""
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure = Figure(figsize=(width, 4), layout="constrained")
        drawing(figure)
        file = io.BytesIO()
        figure.savefig(file, format=file_format, dpi=130, metadata={"Date": None})
    return file.getvalue()


def is_narrow(figure: Figure) -> bool:
    return figure.get_figwidth() < (WIDE + NARROW) / 2


def add_legend(figure: Figure) -> None:
    """Each label once, however many panels have it."""
    found = {name: mark for axes in figure.axes for mark, name in zip(*axes.get_legend_handles_labels(), strict=True)}
    if found:
        legend = figure.legend(found.values(), found, loc="outside upper right", ncols=2 if is_narrow(figure) else 6)
        for line in legend.get_lines():
            line.set_alpha(1)
            line.set_markersize(max(line.get_markersize(), 4))


def say(figure: Figure, text: str) -> None:
    """A sentence in place of a chart."""
    figure.set_figheight(1)
    figure.text(0.5, 0.5, text, ha="center", va="center")
