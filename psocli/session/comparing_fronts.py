"""The runs of a comparison with several objectives, valued by their hypervolumes against one reference point."""

import numpy as np

from psocli.arrays import Floats
from psocli.config.load import Config
from psocli.config.variations import Variant
from psocli.engine.core import dominance
from psocli.errors import ConfigError
from psocli.objective.goal import Goal
from psocli.store import archive
from psocli.store.comparison import Trial
from psocli.store.folder import RunFolder
from psocli.views.results.comparison import VariantSummary

MARKS = 40  # of a run, at which the hypervolume is taken for the plot


def refuse_other_objectives(settings: list[Variant]) -> None:
    problems = [setting.config.problem for setting in settings]
    if any(one.several_objectives for one in problems) and len({(*one.objectives, *one.signs) for one in problems}) > 1:
        raise ConfigError("Fronts are compared by hypervolume, so all settings need the same objectives. Vary another.")


def value_fronts(results: list[VariantSummary]) -> None:
    """The value of a run becomes its share of the box from the best values of all runs to the reference point."""
    trials = [(trial, standing.setting.config) for standing in results for trial in standing.trials]
    problem = results[0].setting.config.problem
    if not (fronts := [trial.front for trial, _ in trials if trial.front is not None]):
        return
    every = np.vstack(fronts)
    joint = every[dominance.nondominated(every)]
    # Where the joint front has no extent, as when one point beats all others, the runs' own fronts give the scale.
    frame = np.array([joint.min(axis=0), np.where(np.ptp(joint, axis=0) > 0, joint.max(axis=0), every.max(axis=0))])
    reference = dict(zip(problem.objectives, (dominance.reference(frame) * problem.signs).tolist(), strict=True))
    for standing in results:
        standing.reference = reference
    for trial, config in trials:
        if trial.front is not None:
            trial.fval, trial.improvements = dominance.share(trial.front, frame), _progress(trial, config, frame)


def _progress(trial: Trial, config: Config, frame: Floats) -> Floats:
    """Rows of the evaluations spent, and the share that all feasible points had by then."""
    loaded, goal = RunFolder(trial.path).checkpoint(config), Goal(config.problem)
    ids, objectives = [np.empty(0, int)], [frame[:0]]
    for _, block in archive.read_blocks(trial.path, loaded.state) if loaded else ():
        scores = block.scores(goal, config.options.tol_con)
        sound = scores.acceptable
        ids.append(block.ids[sound])
        objectives.append(scores.vectors[sound])
    spent, points = np.concatenate(ids), np.vstack(objectives)
    marks = np.unique(np.ceil(trial.evaluations * np.linspace(0, 1, MARKS + 1)[1:] ** 2))
    return np.array(
        [[mark, dominance.share(points[spent <= mark], frame)] for mark in marks if (spent <= mark).any()]
    ).reshape(-1, 2)
