"""One step of the engine, with random numbers that the test chooses."""

import numpy as np

from psocli.config.load import load
from psocli.config.source import Source
from psocli.engine.core.archive import Archive
from psocli.engine.core.context import BudgetSnapshot, Context
from psocli.engine.core.points import Scores
from psocli.engine.core.ranking import rank
from psocli.engine.core.space import Space
from psocli.engine.core.state import Swarm


class Dice:
    """A generator that gives the listed draws in turn."""

    def __init__(self, *draws):
        self.draws = list(draws)

    def random(self, size=None):
        draw = np.array(self.draws.pop(0), float)
        if size is None:
            return float(draw)
        while draw.size < np.prod(size):  # as from a real generator, one call may take several
            draw = np.append(draw, self.draws.pop(0))
        return draw.reshape(size)

    def uniform(self, low, high, size=None):
        return low + (high - low) * self.random(size)

    def integers(self, high, size):
        return self.random(size).astype(int)

    def permutation(self, count):
        return self.integers(count, count)

    standard_normal = standard_cauchy = random


def sphere(x):
    return np.sum(np.square(x), axis=-1)


class Evaluator:
    """The sphere or another `function`, infeasible where `excess` is above 0. It keeps its batches."""

    def __init__(self, excess=lambda x: np.zeros(len(x)), function=sphere):
        self.excess, self.function, self.batches = excess, function, []

    def __call__(self, positions, feasible_only=False):
        self.batches.append(positions.copy())
        f, c = self.function(positions), np.maximum(self.excess(positions), 0)
        return Scores(positions, f, c[:, None], np.empty((len(f), 0)), c, rank(f, c, 0))


def context(rng, *, fraction=0.0, nvars=2, lb=-10, ub=10, evaluate=None, **options):
    config = load(Source({"problem": {"fitness": sphere, "nvars": nvars, "lb": lb, "ub": ub}, "options": options}))
    budget = BudgetSnapshot(0, 0, fraction, np.inf, None)
    space = Space(config.problem, config.options)
    return Context(space, config.options, rng, evaluate or Evaluator(), budget, lambda phase: None, Archive(space))


def swarm_at(positions, velocities=None, personal_bests=None):
    positions = np.array(positions, float)
    bests = positions if personal_bests is None else np.array(personal_bests, float)
    velocities = np.zeros_like(positions) if velocities is None else np.array(velocities, float)
    return Swarm(positions, velocities, 1j * sphere(positions), bests, 1j * sphere(bests))
