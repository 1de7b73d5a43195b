"""Quadratics through many noisy points, on plain arrays, as in Box and Wilson's response surface method.

Inputs are whitened: the points of most interest are about standard normal.
"""

import numpy as np

from psocli.arrays import Floats

MAX_CROSSED = 12  # inputs; beyond that there are no mixed terms
HUBER = 2.0  # standard deviations, beyond which a point counts for less
RIDGE = 1e-6


class ResponseSurface:
    def __init__(self, z: Floats, values: Floats) -> None:
        """`values` has a column for each result, the objective first."""
        size = z.shape[1]
        self._pairs = np.triu_indices(size) if size <= MAX_CROSSED else np.diag_indices(size)
        terms, squares = self._terms(z), (z * z).sum(axis=1)
        nearness = np.exp(-(np.maximum(squares / (size + 2) - 1, 0) ** 2) / 2)
        self._centres = np.median(values, axis=0)
        weights, values = nearness, values - self._centres
        for _ in range(3):  # heavy tails must not bend it
            self._inverse = np.linalg.inv((terms.T * weights) @ terms + RIDGE * np.eye(terms.shape[1]))
            self._coefficients = self._inverse @ (terms.T * weights) @ values
            errors = values - terms @ self._coefficients
            self.freedom = float(weights.sum() - terms.shape[1])
            self.noise = np.sqrt(weights @ errors**2 / max(self.freedom, 1)) + 1e-300
            weights = nearness * np.minimum(1, HUBER * self.noise[0] / (np.abs(errors[:, 0]) + 1e-300)) ** 2
        mean = weights @ values / weights.sum()
        self.spreads = np.sqrt(weights @ (values - mean) ** 2 / max(weights.sum() - 1, 1e-9))
        self._slopes, self._hessians = self._coefficients[1 : 1 + size].T, np.zeros((values.shape[1], size, size))
        self._hessians[:, self._pairs[0], self._pairs[1]] = self._coefficients[1 + size :].T
        self._hessians += self._hessians.transpose(0, 2, 1)
        # A curvature that the data cannot tell from zero would send the minimum anywhere.
        least = 4 * self.noise[0] * np.sqrt(self._inverse.diagonal()[1 + size :].mean() * size)
        curvatures, axes = np.linalg.eigh(self._hessians[0])
        self._hessians[0] = axes * np.maximum(curvatures, least) @ axes.T

    def _terms(self, z: Floats) -> Floats:
        return np.column_stack([np.ones(len(z)), z, z[:, self._pairs[0]] * z[:, self._pairs[1]]])

    def __call__(self, z: Floats) -> tuple[Floats, Floats]:
        """The results at one point, and their gradients."""
        bends = self._hessians @ z
        return self._centres + self._coefficients[0] + (self._slopes + bends / 2) @ z, self._slopes + bends

    def errors(self, z: Floats) -> Floats:
        """The standard error of each result at one point."""
        terms = self._terms(z[None])[0]
        return self.noise * np.sqrt(terms @ self._inverse @ terms)
