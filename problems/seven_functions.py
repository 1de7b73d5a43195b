"""The test functions of Lee and Kim, "Mass-spring-damper Motion Dynamics-based Particle Swarm Optimization".

Each takes one point of two coordinates per row and returns one value per row.

Four of the optima lie at the origin, which flatters any method that drifts there. `shift`, a number or one
per coordinate, is added to the optimum's position and leaves its value alone. Keep it small enough for the
optimum to stay within the bounds.
"""

import numpy as np

_HOLE_LINES = (-32.0, -16.0, 0.0, 16.0, 32.0)
_HOLES = np.array([(x1, x2) for x2 in _HOLE_LINES for x1 in _HOLE_LINES])


def sphere(x, shift=0.0):
    """De Jong's first function: 0 at the origin."""
    return np.sum(np.subtract(x, shift) ** 2, axis=-1)


def rosenbrock(x, shift=0.0):
    """De Jong's second function: 0 at (1, 1). The paper misprints x2 as x1 in the first term."""
    x1, x2 = np.subtract(x, shift).T
    return 100 * (x1**2 - x2) ** 2 + (1 - x1) ** 2


def foxholes(x, shift=0.0):
    """De Jong's fifth function: 25 holes in a plateau, the deepest 0.998 near (-32, -32).

    The holes count from 1. Counting from 0, as the paper prints it, would not give its own minimum.
    """
    squares = (np.subtract(x, shift)[..., np.newaxis, :] - _HOLES) ** 2
    depths = np.arange(1, len(_HOLES) + 1) + np.sum(squares * squares * squares, axis=-1)
    return 1 / (0.002 + np.sum(1 / depths, axis=-1))


def griewangk(x, shift=0.0):
    """Griewangk's function: 0 at the origin.

    The usual form has x2 / sqrt(2). The paper's x2 / 2 is no misprint: it gives the local minima 0.00986
    and 0.0123 that appear in Table II.
    """
    x1, x2 = np.subtract(x, shift).T
    return (x1**2 + x2**2) / 4000 + (1 - np.cos(x1) * np.cos(x2 / 2))


def rastrigin(x, shift=0.0):
    """Rastrigin's function: 0 at the origin, with a local minimum near every other integer point."""
    z = np.subtract(x, shift)
    return np.sum(z**2 + 10 * (1 - np.cos(2 * np.pi * z)), axis=-1)


def ackley(x, shift=0.0):
    """Ackley's function: 0 at the origin, at the bottom of a rippled funnel."""
    z = np.subtract(x, shift)
    funnel = 20 * (1 - np.exp(-0.2 * np.sqrt(np.mean(z**2, axis=-1))))
    ripple = np.e - np.exp(np.mean(np.cos(2 * np.pi * z), axis=-1))
    return funnel + ripple


def schwefel(x, shift=0.0):
    """Schwefel's sine root function: 2.55e-5 at (420.9687, 420.9687).

    The formula has deeper minima beyond +-500. It is held level there, so that a shift brings none into view.
    """
    z = np.clip(np.subtract(x, shift), -500, 500)
    return np.sum(418.9829 - z * np.sin(np.sqrt(np.abs(z))), axis=-1)
