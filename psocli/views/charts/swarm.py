"""The swarm: against its values for one variable, in the plane for two, as parallel coordinates for more."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from psocli.arrays import Floats, Indices
from psocli.config.load import Config
from psocli.config.settings.variable import Variable
from psocli.engine.core import ranking
from psocli.engine.core.space import Space
from psocli.store.state import RunState
from psocli.views.charts import canvas, scales
from psocli.views.formatting import counted, label

MAX_DOTS = 500
MAX_LINES = 100
MAX_AXES = 30
MAX_CHOICES = 8  # that are named along an axis
EDGE = 0.04  # of an axis: a particle beyond its bounds is drawn this far outside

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


@dataclass(frozen=True)
class _Axis:
    """One variable, in search coordinates: decades for a log scale, the index for a choice."""

    name: str
    variable: Variable | None
    scale: scales.Linear

    def place(self, coordinates: Floats) -> Floats:
        return np.clip(self.scale.place(coordinates), -EDGE, 1 + EDGE)

    def ticks(self, count: int) -> scales.Ticks:
        variable = self.variable
        if variable and variable.choices:
            choices = [variable.choices[index] for index in np.argsort(variable.levels)]
            shown = _evenly(len(choices), min(count + 1, MAX_CHOICES))
            return self.place(shown.astype(float)).tolist(), [label(str(choices[index]), 12) for index in shown]
        if variable and variable.step:
            steps = _evenly(variable.steps + 1, count + 1).astype(float)
            return self.place(steps).tolist(), scales.apart(variable.on_grid(steps).tolist())
        if variable and variable.scale == "log":
            low, high = self.scale.low, self.scale.high
            if high - low >= 2:
                values = [10.0 ** min(exponent, 308) for exponent in self.scale.round_values(count, whole=True)]
            else:
                values = [value for value in scales.Linear(10**low, 10**high).round_values(count) if value > 0]
            return self.place(np.log10(values)).tolist(), [f"{value:.6g}" for value in values]
        values = self.scale.round_values(count, whole=bool(variable and variable.type == "int"))
        return self.place(np.array(values)).tolist(), scales.apart(values)


def draw(figure: Figure, config: Config, state: RunState) -> None:
    space, swarm, best = Space(config.problem, config.options), state.search.swarm, state.counts.best
    if not space.n_free or not (swarm or best):
        canvas.say(figure, "There is no swarm yet." if space.n_free else "Every variable is fixed.")
        return
    groups = {}  # the positions and the ranks of each kind of point
    population = len(swarm.positions) if swarm else 0
    rows = _evenly(population, MAX_DOTS if space.n_free <= 2 else MAX_LINES)
    if swarm:
        sound = ranking.feasible(swarm.ranks[rows])
        groups["personal bests"] = swarm.personal_bests[rows], swarm.best_ranks[rows]
        groups["particles"] = swarm.positions[rows[sound]], swarm.ranks[rows[sound]]
        groups["infeasible or failed"] = swarm.positions[rows[~sound]], swarm.ranks[rows[~sound]]
    if best:
        groups["best point"] = best.position[None], np.array([best.rank])
    points = {name: space.rounded(positions) for name, (positions, _) in groups.items() if len(positions)}
    columns = _evenly(space.n_free, MAX_AXES)
    axes = _axes(config, space, columns, np.vstack(list(points.values())))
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


def _evenly(count: int, most: int) -> Indices:
    return np.linspace(0, count - 1, min(count, most)).round().astype(int)


def _share(shown: int, count: int, noun: str) -> str:
    return f"{shown} of " * (shown < count) + counted(count, noun)


def _axes(config: Config, space: Space, columns: Indices, points: Floats) -> list[_Axis]:
    """Each runs from bound to bound. In place of an infinite one, it takes in the start range and the points."""
    names, bounds = config.problem.names, config.problem.bounds()
    axes = []
    for column, index in zip(columns, space.free[columns], strict=True):
        seen = np.append(points[:, column], [space.start_lower[column], space.start_upper[column]])
        seen = seen[np.isfinite(seen)].clip(space.lower[column], space.upper[column])
        low = space.lower[column] if math.isfinite(bounds[0][index]) else seen.min()
        high = space.upper[column] if math.isfinite(bounds[1][index]) else seen.max()
        scale = scales.Linear.around(np.array([low, high]))
        axes.append(_Axis(names[index], config.problem.variables.get(names[index]), scale))
    return axes


def _frame(plot: Axes, across: _Axis, up: str) -> None:
    limits = (-1.5 * EDGE, 1 + 1.5 * EDGE)
    plot.set(xlabel=label(across.name), ylabel=label(up), xlim=limits, ylim=limits)
    plot.set_xticks(*across.ticks(3 if _is_narrow(plot) else 7))
    plot.grid()


def _is_narrow(plot: Axes) -> bool:
    return isinstance(plot.figure, Figure) and canvas.is_narrow(plot.figure)


def _against_values(plot: Axes, axis: _Axis, places: dict[str, Floats], values: dict[str, Floats]) -> None:
    """A point without a value lies along the top."""
    _frame(plot, axis, "Value")
    every = np.concatenate(list(values.values()))
    scale = scales.fitting(every) if np.isfinite(every).any() else None
    plot.set_yticks(*(scale.ticks(6) if scale else ([], [])))
    for name, group in places.items():
        heights = np.where(np.isfinite(values[name]), scale.place(values[name]) if scale else 0, 1 + EDGE)
        plot.plot(group[:, 0], heights, ls="", label=name, **_DOTS[name])


def _plane(plot: Axes, axes: list[_Axis], places: dict[str, Floats]) -> None:
    _frame(plot, axes[0], axes[1].name)
    plot.set_yticks(*axes[1].ticks(7))
    for name, group in places.items():
        plot.plot(*group.T, ls="", label=name, **_DOTS[name])


def _parallel(plot: Axes, axes: list[_Axis], places: dict[str, Floats]) -> None:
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
