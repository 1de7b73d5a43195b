"""Distributions for a new population. Each fills the unit cube."""

import math
from collections.abc import Callable

import numpy as np
from numpy.random import Generator

from psocli.arrays import Floats
from psocli.config.settings.options import Options
from psocli.engine.core.context import Context

Shape = tuple[int, int]
SOBOL_VARIABLES = 21201  # the most that SciPy has direction numbers for


def _truncated(draw: Callable[[int], Floats], shape: Shape) -> Floats:
    values = np.full(shape, -1.0)
    while (outside := (values < 0) | (values > 1)).any():
        values[outside] = draw(int(outside.sum()))
    return values


def uniform(rng: Generator, shape: Shape) -> Floats:
    return rng.random(shape)


def gaussian(rng: Generator, shape: Shape) -> Floats:
    return _truncated(lambda count: rng.normal(0.5, 1 / 6, count), shape)


def exponential(rng: Generator, shape: Shape) -> Floats:
    """The two-sided density exp(-|x - a| / b) / 2b, with the source's a = 0.3 and b = 1."""
    return _truncated(lambda count: rng.laplace(0.3, 1, count), shape)


def latin_hypercube(rng: Generator, shape: Shape) -> Floats:
    return (rng.random(shape).argsort(axis=0) + rng.random(shape)) / shape[0]


def sobol(rng: Generator, shape: Shape) -> Floats:
    from scipy.stats import qmc

    count, size = shape
    # Seeded with a number: given the generator, SciPy would spawn from it, which its state does not record.
    sequence = qmc.Sobol(min(size, SOBOL_VARIABLES), seed=int(rng.integers(2**63)))
    points = sequence.random_base2(math.ceil(math.log2(count)))[:count]
    return np.hstack([points, rng.random((count, size - points.shape[1]))])


DISTRIBUTIONS = {rule.__name__: rule for rule in (uniform, gaussian, exponential, latin_hypercube, sobol)}


def for_models(options: Options) -> Options:
    """By default a first population for the models is a Latin hypercube, which teaches them more."""
    return options.model_copy(update={"init": "latin_hypercube"}) if options.init == "uniform" else options


def sample(context: Context, count: int) -> Floats:
    space = context.space
    if not count or not space.n_free:
        return np.empty((count, space.n_free))
    unit = DISTRIBUTIONS[context.options.init](context.rng, (count, space.n_free))
    return space.clip(space.start_lower + unit * space.scale)
