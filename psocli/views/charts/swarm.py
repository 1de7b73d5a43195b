"""The swarm: against its values for one variable, in the plane for two, as parallel coordinates for more."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from psocli.arrays import Floats
from psocli.config.load import Config
from psocli.engine.core import ranking
from psocli.engine.core.space import Space
from psocli.store.state import RunState
from psocli.views.charts import canvas, scales
from psocli.views.charts.variables import EDGE, Axis, axes_of, evenly
from psocli.views.formatting import counted, label

MAX_DOTS = 500
MAX_LINES = 100
MAX_AXES = 30

_DOTS: dict[str, dict[str, Any]] = {
    "personal bests": {"marker": "o", "ms": 6, "mfc": "none", "color": canvas.GREY},
    "particles": {"marker": "o", "ms": 4, "color": canvas.BLUE, "alpha": 0.75, "mew": 0},
    "infeasible or failed": {"marker": "x", "ms": 4.5, "color": canvas.RED},
    "best point": {"marker": "*", "ms": 20, "color": canvas.ORANGE, "mew": 0, "zorder": 1.9},
}
_LINES: dict[str, dict[str, Any]] = {
    "personal bests": {"color": canvas.GREY, "lw": 0.7, "alpha": 0.5},
    "particles": {"color": canvas.BLUE, "lw": 0.8, "alpha": 0.45},
    "infeasible or failed": {"color": canvas.RED, "lw": 0.8, "alpha": 0.45, "ls": "--"},
    "best point": {"color": canvas.ORANGE, "lw": 2.2, "marker": "o", "ms": 4},
}
_BACKING = {"facecolor": "white", "alpha": 0.75, "linewidth": 0, "pad": 0.6}


def draw(figure: Figure, config: Config, state: RunState) -> None:
    space, swarm, best = Space(config.problem, config.options), state.search.swarm, state.counts.best
    if not space.n_free or not (swarm or best):
        canvas.say(figure, "There is no swarm yet." if space.n_free else "Every variable is fixed.")
        return
    groups = {}  # the positions and the ranks of each kind of point
    population = len(swarm.positions) if swarm else 0
    rows = evenly(population, MAX_DOTS if space.n_free <= 2 else MAX_LINES)
    if swarm:
        sound = ranking.feasible(swarm.ranks[rows])
        groups["personal bests"] = swarm.personal_bests[rows], swarm.best_ranks[rows]
        groups["particles"] = swarm.positions[rows[sound]], swarm.ranks[rows[sound]]
        groups["infeasible or failed"] = swarm.positions[rows[~sound]], swarm.ranks[rows[~sound]]
    if best:
        groups["best point"] = best.position[None], np.array([best.rank])
    points = {name: space.rounded(positions) for name, (positions, _) in groups.items() if len(positions)}
    columns = evenly(space.n_free, MAX_AXES)
    axes = axes_of(config, space, columns, np.vstack(list(points.values())))
    places = {
        name: np.column_stack([axis.place(group[:, column]) for axis, column in zip(axes, columns, strict=True)])
        for name, group in points.items()
    }
    plot = figure.subplots()
    if space.n_free == 1:
        _against_values(
            plot, axes[0], places, {name: config.problem.sign * ranking.objective(groups[name][1]) for name in places}
        )
    elif space.n_free == 2:
        _plane(plot, axes, places)
    else:
        _parallel(plot, axes, places)
    figure.set_figheight({1: 3.6, 2: min(5.6, figure.get_figwidth() + 0.3)}.get(space.n_free, 1.1 + 0.38 * len(axes)))
    notes = [f"Generation {max(state.generation, 0)}"]
    notes += [_share(len(rows), population, "particle")] if swarm else []
    notes += [_share(len(axes), space.n_free, "variable")] if len(axes) < space.n_free else []
    figure.supxlabel((",\n" if canvas.is_narrow(figure) and len(notes) > 2 else ", ").join(notes), fontsize=9)
    canvas.add_legend(figure)


def _share(shown: int, count: int, noun: str) -> str:
    return f"{shown} of " * (shown < count) + counted(count, noun)


def _frame(plot: Axes, across: Axis, up: str) -> None:
    limits = (-1.5 * EDGE, 1 + 1.5 * EDGE)
    plot.set(xlabel=label(across.name), ylabel=label(up), xlim=limits, ylim=limits)
    plot.set_xticks(*across.ticks(3 if _is_narrow(plot) else 7))
    plot.grid()


def _is_narrow(plot: Axes) -> bool:
    return isinstance(plot.figure, Figure) and canvas.is_narrow(plot.figure)


def _against_values(plot: Axes, axis: Axis, places: dict[str, Floats], values: dict[str, Floats]) -> None:
    """A point without a value lies along the top."""
    _frame(plot, axis, "Value")
    every = np.concatenate(list(values.values()))
    scale = scales.fitting(every) if np.isfinite(every).any() else None
    plot.set_yticks(*(scale.ticks(6) if scale else ([], [])))
    for name, group in places.items():
        heights = np.where(np.isfinite(values[name]), scale.place(values[name]) if scale else 0, 1 + EDGE)
        plot.plot(group[:, 0], heights, ls="", label=name, **_DOTS[name])


def _plane(plot: Axes, axes: list[Axis], places: dict[str, Floats]) -> None:
    _frame(plot, axes[0], axes[1].name)
    plot.set_yticks(*axes[1].ticks(7))
    for name, group in places.items():
        plot.plot(*group.T, ls="", label=name, **_DOTS[name])


def _parallel(plot: Axes, axes: list[Axis], places: dict[str, Floats]) -> None:
    """The axes lie one below the other, which leaves room for names at any width."""
    narrow, levels = _is_narrow(plot), np.arange(len(axes))
    plot.set(xticks=[], xlim=(-2 * EDGE, 1 + 2 * EDGE), ylim=(len(axes) - 0.4, -0.3))
    plot.set_yticks(levels, [label(axis.name, 13 if narrow else 28) for axis in axes])
    plot.tick_params(length=0)
    plot.spines[:].set_visible(False)
    plot.hlines(levels, 0, 1, color=canvas.GREY, linewidth=0.8)
    for level, axis in enumerate(axes):
        ticks, words = axis.ticks(2 if narrow else 5)
        plot.plot(ticks, [level] * len(ticks), "|", color=canvas.GREY, ms=5)
        for tick, word in zip(ticks, words, strict=True):
            plot.text(tick, level + 0.16, word, ha="center", va="top", fontsize=7.5, in_layout=False, bbox=_BACKING)
    for name, group in places.items():
        for number, point in enumerate(group):
            plot.plot(point, levels, label=None if number else name, **_LINES[name])
