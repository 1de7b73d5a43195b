"""A front: in the plane for two objectives, and as parallel coordinates for more."""

import numpy as np
from matplotlib.figure import Figure

from psocli.arrays import Floats
from psocli.config.settings.problem import Problem
from psocli.engine.core import dominance
from psocli.engine.core.front import Front
from psocli.views.charts import canvas, scales
from psocli.views.formatting import label

BORDER = 0.06  # of the front's extent, around it


def draw(figure: Figure, problem: Problem, front: Front | None, others: Floats | None = None) -> None:
    """`others` are the objectives of further feasible points, as they are minimized."""
    if front is None:
        canvas.say(figure, "There is no front, since no point is feasible so far.")
    elif len(problem.objectives) == 2:
        _plane(figure, problem, front, others)
    else:
        _parallel(figure, problem, front)


def _titles(problem: Problem, width: int, between: str) -> list[str]:
    pairs = zip(problem.objectives, problem.signs, strict=True)
    return [f"{label(name, width)}{between}({'minimize' if sign > 0 else 'maximize'})" for name, sign in pairs]


def _plane(figure: Figure, problem: Problem, front: Front, others: Floats | None) -> None:
    axes = figure.subplots()
    figure.set_figheight(3.8 if canvas.is_narrow(figure) else 4.8)
    shown = front.objectives if front.start is None else np.vstack([front.objectives, front.start])
    across, up = (scales.Linear.around(column) for column in (shown * problem.signs).T)

    def mark(points: Floats, name: str, **style: object) -> None:
        x, y = (points * problem.signs).T
        axes.plot(across.place(x), up.place(y), linestyle="", label=name, **style)  # type: ignore[arg-type]

    if others is not None and len(others):
        mark(others, "other points", marker=".", ms=3, color=canvas.PALE, rasterized=True)
    mark(front.objectives, "front", marker="o", ms=3.5 if len(front) > 60 else 5, mew=0, color=canvas.BLUE)
    mark(front.objectives[dominance.ends(front.objectives)], "ends", marker="s", ms=8, mfc="none", color=canvas.INK)
    mark(front.objectives[[dominance.balanced(front.objectives)]], "balanced", marker="D", ms=7, color=canvas.ORANGE)
    if front.start is not None:
        mark(front.start[None], "start", marker="X", ms=8, color=canvas.RED)
    first, second = _titles(problem, 40, " ")
    axes.set_xticks(*across.ticks(4 if canvas.is_narrow(figure) else 8))
    axes.set_yticks(*up.ticks(6))
    axes.set(xlabel=first, ylabel=second, xlim=(-BORDER, 1 + BORDER), ylim=(-BORDER, 1 + BORDER))
    axes.grid()
    canvas.add_legend(figure)


def _parallel(figure: Figure, problem: Problem, front: Front) -> None:
    """A line for each point. Each axis has its best value at the bottom, so lines that cross show a trade."""
    axes = figure.subplots()
    figure.set_figheight(4.4)
    unit, places = dominance.scaled(front.objectives), np.arange(len(problem.objectives))
    for rows, name, style in (
        (
            np.arange(len(front)),
            "front",
            {"color": canvas.BLUE, "lw": 0.8, "alpha": max(0.2, min(0.8, 20 / len(front)))},
        ),
        (dominance.ends(front.objectives), "ends", {"color": canvas.INK, "lw": 1.2, "ls": "--"}),
        ([dominance.balanced(front.objectives)], "balanced", {"color": canvas.ORANGE, "lw": 2.8}),
    ):
        axes.plot(places, unit[rows].T, **style)[0].set_label(name)  # type: ignore[arg-type]
    for place, column, sign in zip(places.tolist(), front.objectives.T, problem.signs, strict=True):
        axes.vlines(place, 0, 1, color=canvas.INK, lw=1)
        best, worst = scales.apart([sign * float(column.min()), sign * float(column.max())])
        axes.text(place, -0.02, best, ha="center", va="top", size=8)
        axes.text(place, 1.02, worst, ha="center", va="bottom", size=8)
    room = max(6, int(11 * figure.get_figwidth() / len(places)))
    axes.set_xticks(places, _titles(problem, room, "\n"), rotation=90 * (room < 11))
    axes.set_yticks([0, 1], ["best", "worst"])
    axes.set(xlim=(-0.3, len(places) - 0.7), ylim=(-0.08, 1.08))
    axes.tick_params(length=0)
    axes.spines[:].set_visible(False)
    canvas.add_legend(figure)
