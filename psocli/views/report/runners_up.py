"""Other designs that are nearly as good: the best evaluations that are not variations of a better one."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from psocli.arrays import Floats, Mask
from psocli.engine.core import ranking
from psocli.views.formatting import figure, label
from psocli.views.report.markup import Content, note, table, tag
from psocli.views.report.run import Run

COUNT = 5
DISTINCT = 0.1  # of a variable's range
MAX_NAMES = 100  # of variables, and of outputs


def differences(run: Run, positions: Floats, other: Floats) -> Mask:
    """For each variable of each position, whether it is clearly another value. One without any effect never is."""
    space = run.solution.space
    least = np.where(space.categorical, 0.5, DISTINCT * space.scale)
    least[run.analysis.idle if run.analysis else []] = np.inf
    return np.abs(positions - other) >= least


def find(run: Run) -> list[int]:
    """Rows of the evaluations, best first. All are feasible, and within the bounds."""
    found, space, best = run.evaluations, run.solution.space, run.state.counts.best
    if best is None or not best.feasible or not len(found):
        return []
    lower, upper = np.array(run.solution.bounds)
    rows = np.flatnonzero(found.feasible & ((lower <= found.x) & (found.x <= upper)).all(axis=1))
    rows = rows[ranking.order(found.scores.ranks[rows])]
    chosen: list[int] = []
    last = space.rounded(best.position[None])[0]
    while len(chosen) < COUNT and len(rows := rows[differences(run, found.scores.positions[rows], last).any(axis=1)]):
        chosen.append(int(rows[0]))
        last = found.scores.positions[rows[0]]
    return chosen


def section(run: Run) -> Iterator[Content]:
    if run.state.counts.front or not (rows := find(run)):
        return
    found, solution, best = run.evaluations, run.solution, run.state.counts.best
    assert best is not None
    space, problem, values = solution.space, run.config.problem, found.scores.f[rows].tolist()
    lines: list[list[Content]] = [
        ["Value", figure(solution.fval, 7), *(figure(problem.sign * value, 7) for value in values)],
        ["Worse by", "", *(_gap(value, best.f) for value in values)],
        ["Evaluation", *(str(id or "reused") for id in [run.state.counts.best_id, *found.ids[rows].tolist()])],
    ]
    if run.noise is not None:
        del lines[1]  # a lucky evaluation would seem to beat the answer's mean
    differs = differences(run, found.scores.positions[rows], space.rounded(best.position[None])[0])
    designs = [problem.cells(found.x[row]) for row in rows]
    for column, index in enumerate(space.free[:MAX_NAMES].tolist()):
        cells = [
            tag("strong" if differs[place, column] else "span", run.shown(index, design[index], 5))
            for place, design in enumerate(designs)
        ]
        lines.append([label(solution.names[index]), run.shown(index, solution.values[index], 5), *cells])
    every: list[dict[str, Any]] = [solution.outputs, *(found.outputs[row] for row in rows)]
    for name in [name for name in solution.outputs if name not in problem.objectives][:MAX_NAMES]:
        lines.append([label(name), *(label(figure(outputs.get(name), 5), 30) for outputs in every)])
    yield table(["", "Best", *map(str, range(2, len(rows) + 2))], lines, "values designs")
    sentences = [
        f"The best feasible evaluations that each differ from all better ones by {DISTINCT:.0%} of a variable's range,",
        "or in a word. Bold values differ so from the best point. They were not refined, and need not be local optima.",
    ]
    if run.noise is not None:
        sentences.append("Each is one noisy evaluation, picked for looking good, so its true value is probably worse.")
        sentences += ["It may also be feasible by luck."] * best.constrained
    if max(space.n_free, len(solution.outputs)) > MAX_NAMES:
        sentences.append("evaluations.csv has the other variables and outputs.")
    yield note(" ".join(sentences))


def _gap(value: float, best: float) -> str:
    gap = value - best
    return figure(gap, 3) + (f" ({100 * gap / abs(best):.3g}%)" if abs(best) / 1e4 < gap < 10 * abs(best) else "")
