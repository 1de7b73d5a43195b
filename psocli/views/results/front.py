"""A front in words and as a short table: its ends, its balanced point, and a few points between them."""

from typing import NamedTuple

import numpy as np

from psocli.config.settings.problem import Problem
from psocli.engine.core import dominance
from psocli.engine.core.front import MAX_POINTS, Front
from psocli.views.formatting import counted, digits_for, figure, label, listing

SHORT = 9  # rows of the table
BALANCED = "balanced"


class Table(NamedTuple):
    header: list[str]
    rows: list[list[str]]  # the role of a point, its id, its objectives and its variables


def goals(problem: Problem) -> str:
    parts = (("minimize", problem.minimize), ("maximize", problem.maximize))
    return "; ".join(f"{verb} {', '.join(map(label, names))}" for verb, names in parts if names)


def named(problem: Problem, values: list[float | None], digits: int = 8) -> str:
    """The objectives of one point."""
    pairs = zip(problem.objectives, values, strict=True)
    return ", ".join(f"{label(name)} = {figure(value, digits)}" for name, value in pairs)


def size(front: Front) -> str:
    return counted(len(front), "point") + " (the limit)" * (len(front) == MAX_POINTS)


def roles(front: Front, problem: Problem) -> dict[int, list[str]]:
    """For the rows of the ends and of the balanced point, what they are."""
    found: dict[int, list[str]] = {}
    for name, sign, row in zip(problem.objectives, problem.signs, dominance.ends(front.objectives), strict=True):
        found.setdefault(int(row), []).append(f"{'least' if sign > 0 else 'most'} {label(name, 20)}")
    found.setdefault(dominance.balanced(front.objectives), []).append(BALANCED)
    return found


def table(front: Front, problem: Problem, count: int = SHORT) -> Table:
    special, values = roles(front, problem), front.objectives * problem.signs
    rows = sorted(dominance.spread(front.objectives, count, list(special)))
    digits = [digits_for(np.abs(half).max(), np.ptp(half), 5, 15) for half in values[rows].T / 2]
    return Table(
        ["", "id", *(label(name, 20) for name in [*problem.objectives, *problem.names])],
        [
            [
                listing(special.get(row, []), 3),
                str(front.ids[row] or "reused"),
                *map(figure, values[row].tolist(), digits),
                *(label(figure(value, 5), 20) for value in problem.cells(front.x[row])),
            ]
            for row in rows
        ],
    )


def lines(front: Front, problem: Problem, width: int) -> list[str]:
    """The table as text. It has the variables only if all of them fit into `width`."""
    header, rows = table(front, problem)
    widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
    if sum(widths) + 2 * len(widths) > width:
        widths = widths[: 2 + len(problem.objectives)]
    return [
        "  " + "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]) for row in (header, *rows)
    ]


def hypervolume(front: Front, problem: Problem) -> str:
    return f"{figure(front.hypervolume)}, up to {named(problem, (front.reference * problem.signs).tolist(), 6)}"


def gain_on_start(front: Front, problem: Problem) -> str:
    """How the design that the variables' `start` gives compares with the front."""
    if front.start is None:
        return ""
    better = int(dominance.dominates(front.objectives, front.start).sum())
    verdict = f"dominated by {counted(better, 'point')}" if better else "not dominated by any point"
    return f"{named(problem, (front.start * problem.signs).tolist(), 6)}; {verdict} of the front"
