"""With several objectives: the front, and how the variables change along it."""

from collections.abc import Iterator

import numpy as np

from psocli.engine.core import dominance
from psocli.views.charts import cloud, front
from psocli.views.charts.variables import axes_of, evenly
from psocli.views.formatting import label
from psocli.views.report.markup import Content, note, picture, table
from psocli.views.report.run import Run
from psocli.views.results import front as in_words

ROWS = 15
MAX_COLUMNS = 40
MAX_PANELS = 16
MAX_OTHERS = 5000


def section(run: Run) -> Iterator[Content]:
    problem, found = run.config.problem, run.state.counts.front
    if found is None:
        return
    every = run.evaluations
    others = every.scores.vectors[every.feasible & ~every.failed]
    others = others[:: 1 + len(others) // MAX_OTHERS]
    yield picture(lambda figure: front.draw(figure, problem, found, others), "The front.")
    if len(problem.objectives) > 2:
        yield note("Each point is a line. Lines that cross between two axes show a trade between those objectives.")
    header, rows = in_words.table(found, problem, ROWS)
    yield table(header[:MAX_COLUMNS], [row[:MAX_COLUMNS] for row in rows], "values designs")
    yield note(
        "No evaluated point is better than one of these in all objectives. With each objective scaled from its best "
        "to its worst value on the front, the balanced point is the one whose worst is least. front.csv has all "
        f"{len(found)} points with their outputs. Variables, outputs and constraints below are the balanced point's."
    )


def variables(run: Run) -> Iterator[Content]:
    problem, found, space = run.config.problem, run.state.counts.front, run.solution.space
    if found is None or len(found) < 2 or not space.n_free:
        return
    columns, positions, name = evenly(space.n_free, MAX_PANELS), space.encode(found.x), label(problem.objectives[0])
    axes, points = axes_of(run.config, space, columns, positions), positions[:, columns]
    values, row = problem.sign * found.objectives[:, 0], dominance.balanced(found.objectives)
    dots, star = cloud.Cloud(values, np.ones(len(found), bool)), (points[row], float(values[row]))
    yield picture(
        lambda figure: cloud.draw(figure, dots, axes, points, star, title=name, star="balanced point"),
        "The variables along the front.",
    )
    yield note(
        f"The points of the front: {name} against each variable. One that keeps its value suits every trade; one that "
        "changes makes the trade."
    )
