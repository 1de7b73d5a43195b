"""A variable as the axis of a chart, and a grid with a panel for each."""

import math
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from psocli.arrays import Floats, Indices
from psocli.config.load import Config
from psocli.config.settings.variable import Variable
from psocli.engine.core.space import Space
from psocli.views.charts import canvas, scales
from psocli.views.formatting import label

MAX_CHOICES = 8  # that are named along an axis
EDGE = 0.04  # of an axis: a point beyond its ends is drawn this far outside
PANEL_INCHES = 1.9
LABEL_CHARACTERS = 11  # that fit into an inch


@dataclass(frozen=True)
class Axis:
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
            shown = evenly(len(choices), min(count + 1, MAX_CHOICES))
            return self.place(shown.astype(float)).tolist(), [label(str(choices[index]), 12) for index in shown]
        if variable and variable.step:
            steps = evenly(variable.steps + 1, count + 1).astype(float)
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


def evenly(count: int, most: int) -> Indices:
    return np.linspace(0, count - 1, min(count, most)).round().astype(int)


def axes_of(config: Config, space: Space, columns: Indices, points: Floats) -> list[Axis]:
    """Each runs from bound to bound. In place of an infinite one, it takes in the start range and the points."""
    names, bounds = config.problem.names, config.problem.bounds()
    axes = []
    for column, index in zip(columns, space.free[columns], strict=True):
        seen = np.append(points[:, column], [space.start_lower[column], space.start_upper[column]])
        seen = seen[np.isfinite(seen)].clip(space.lower[column], space.upper[column])
        low = space.lower[column] if math.isfinite(bounds[0][index]) else seen.min()
        high = space.upper[column] if math.isfinite(bounds[1][index]) else seen.max()
        scale = scales.Linear.around(np.array([low, high]))
        axes.append(Axis(names[index], config.problem.variables.get(names[index]), scale))
    return axes


def panels(figure: Figure, axes: list[Axis], title: str, ticks: scales.Ticks) -> list[Axes]:
    """They share their vertical axis. Both axes run from 0 to 1."""
    most = 2 if canvas.is_narrow(figure) else 3 if len(axes) in (5, 6, 9) else 4
    columns = min(len(axes), most)
    rows, inches = math.ceil(len(axes) / columns), (figure.get_figwidth() - 0.7) / columns
    figure.set_figheight(0.5 + rows * (PANEL_INCHES if inches < 3 else 2.6))
    plots = []
    for index, axis in enumerate(axes):
        plot = figure.add_subplot(rows, columns, index + 1)
        limits = (-1.5 * EDGE, 1 + 1.5 * EDGE)
        plot.set(xlabel=label(axis.name, int(inches * LABEL_CHARACTERS)), xlim=limits, ylim=limits)
        plot.set_xticks(*_legible(axis, inches), fontsize=8)
        if index % columns:
            plot.set_yticks([])
        else:
            plot.set_yticks(*ticks, fontsize=8)
            plot.set_ylabel(title)
        plot.hlines(ticks[0], *limits, color=canvas.GRID, linewidth=0.8, zorder=0)
        plots.append(plot)
    return plots


def _legible(axis: Axis, inches: float) -> scales.Ticks:
    """As many ticks as there is room for."""
    for count in (7, 5, 4, 3, 2, 1):
        places, words = axis.ticks(count)
        room = np.diff(places).min(initial=1) * inches * LABEL_CHARACTERS
        if max(map(len, words), default=0) + 1 <= room:
            break
    return places, words
