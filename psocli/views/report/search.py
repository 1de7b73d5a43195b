"""How the search went, and where it looked."""

from collections.abc import Iterator

import numpy as np

from psocli.arrays import Mask
from psocli.views.charts import cloud, convergence, swarm
from psocli.views.charts.cloud import Cloud
from psocli.views.charts.variables import axes_of, evenly
from psocli.views.formatting import counted, label, listing
from psocli.views.report.markup import Content, note, picture
from psocli.views.report.run import Run

MAX_PANELS = 16


def _cloud(run: Run, rows: Mask) -> Cloud:
    found = run.evaluations
    return Cloud(np.where(found.failed, np.nan, run.config.problem.sign * found.scores.f)[rows], found.feasible[rows])


def progress(run: Run) -> Iterator[Content]:
    history, found, counts = run.history, run.evaluations, run.state.counts
    if not len(history.x):
        yield note("No generation has ended yet.")
        return
    own = found.ids > 0
    panels: list[convergence.Panel] = [convergence.values]
    words = "The best value so far, and the mean of each generation."
    if run.config.problem.several_objectives:
        words = "The hypervolume of the front. It also grows when the front widens and its reference point moves out."
    elif own.any() and found.ids.max() >= history.funccount[-1] - found.stride:
        panels = [convergence.every_value(_cloud(run, own), found.ids[own])]
        words = "Each evaluation, and the best value so far." + " Failures lie along the top." * bool(counts.failures)
    if run.noise is not None:
        words += (
            " The values are noisy, so the best one is a lucky one until the answer is evaluated afresh, at the end."
        )
    gaps = history.gaps()
    steps = np.unique(gaps[gaps > 0])
    fine = len(steps) > 2 and steps[0] < abs(history.best[-1]) / 100  # too fine to see above
    if fine and run.noise is None and not counts.front:
        panels.append(convergence.remaining)
        words += " The gap is how much worse the best value then was than it is now, which magnifies the last gains."
    if (history.violation > history.tolerance).any():
        panels.append(convergence.violation)
        words += " The violation is that of the best point."
    phases = listing([label(phase) for phase in history.phases], 8)
    yield picture(lambda figure: convergence.draw(figure, history, *panels), f"The values over time. Phases: {phases}.")
    yield note(f"{words} The running time is marked above, and the method at work below.")


def coverage(run: Run) -> Iterator[Content]:
    found, solution, counts = run.evaluations, run.solution, run.state.counts
    space, best = solution.space, counts.best
    if not len(found) and counts.funccount and not run.config.options.save_evaluations:
        yield note("The evaluations were not kept. With save_evaluations: true they are shown and analysed here.")
    if not len(found) or not space.n_free:
        return
    columns = evenly(space.n_free, MAX_PANELS)
    axes, points = axes_of(run.config, space, columns, found.scores.positions), found.scores.positions[:, columns]
    star = None
    several = run.config.problem.several_objectives
    if best and solution.fval is not None and not several:
        star = space.rounded(best.position[None])[0, columns], solution.fval
    dots = _cloud(run, np.ones(len(found), bool))
    title = label(run.config.problem.objectives[0]) if several else "Value"
    yield picture(
        lambda figure: cloud.draw(figure, dots, axes, points, star, title=title), "The values against each variable."
    )
    total = counts.funccount - run.state.evaluations_before_change + counts.reused
    sentences = [
        f"{len(found)} of {total} evaluations" if len(found) < total else counted(len(found), "evaluation"),
        f", against {len(columns)} of the {space.n_free} variables." if len(columns) < space.n_free else ".",
        " The other variables differ from dot to dot." * (space.n_free > 1),
        " Failures lie along the top." * bool(found.failed.any()),
        " A huge value that stands for a failure counts as one."
        * bool(found.failed.sum() > counts.failures + counts.reused),
        " Those made before the problem was changed are left out." * bool(run.state.evaluations_before_change),
    ]
    yield note("".join(sentences))


def last_swarm(run: Run) -> Iterator[Content]:
    """Only where the swarm is the whole search. In `auto` and `swarm` it may have stopped long before the end."""
    size = run.solution.space.n_free
    if size and run.state.search.swarm and not run.config.options.in_rounds:
        yield picture(lambda figure: swarm.draw(figure, run.config, run.state), "The particles of the swarm.")
        if size > 2:
            yield note("Each particle is a line across the variables.")
