"""The first example of Ebbesen, Kiwitz and Guzzella, "A Generic Particle Swarm Optimization Matlab Function"."""

import numpy as np


def ackley(x):
    """Ackley's function of one point, or of one point in each row. Its minimum is 0, at the origin."""
    spread = np.sqrt(np.mean(x**2, axis=-1))
    ripple = np.mean(np.cos(2 * np.pi * x), axis=-1)
    return 20 * (1 - np.exp(-0.2 * spread)) + np.e - np.exp(ripple)


def parabola(x):
    """x1^2 <= 4 x2, and no equalities."""
    return [x[0] ** 2 - 4 * x[1]], []
