"""Quadratic models of many results at once, by regression on a few points.

The prior is a Taylor series: any slope, a random Hessian, higher terms that grow with the distance, and noise. So near
points decide the slopes, and farther ones the curvature. With n + 1 points this is the linear interpolation of Cartis
and Roberts, "A derivative-free Gauss-Newton method"; with more it resembles Powell's least Frobenius norm.
"""

from typing import Any, NamedTuple

import numpy as np

from psocli.arrays import Floats

SLOPE_RIDGE = 1e-7  # keeps a direction that no point explores from being singular
BLOCK = 4096  # residuals that are compressed at a time
NUGGET = 1e-9
STEEP = 3.0  # times the slope towards the near points, beyond which a point is taken to lie in another regime


class Model(NamedTuple):
    """Of the results at an offset from the centre."""

    centre: Floats
    slopes: Floats  # a row for each variable
    directions: Floats  # of the points
    curvatures: Floats  # a row for each of them

    def __call__(self, offset: Floats) -> Floats:
        return self.centre + offset @ self.slopes + (self.directions @ offset) ** 2 @ self.curvatures

    def slopes_at(self, offset: Floats) -> Floats:
        return self.slopes + (self.directions.T * (2 * self.directions @ offset)) @ self.curvatures

    def hessian(self, weights: Floats) -> Floats:
        """Of the sum of the results with those weights."""
        return (self.directions.T * (2 * self.curvatures @ weights)) @ self.directions

    def columns(self, which: slice) -> "Model":
        return Model(self.centre[which], self.slopes[:, which], self.directions, self.curvatures[:, which])


class Fitted(NamedTuple):
    """A regression under one choice of the prior."""

    misfit: float  # the negative log-likelihood
    noise: float  # the size of the error in the judged results that it implies
    whitening: Floats
    triangle: Floats  # the root of the slopes' precision; the columns after it hold the data


class Regression:
    def __init__(self, offsets: Floats, changes: Floats, judged: int) -> None:
        """Each row is a point other than the centre. The first `judged` results decide between priors."""
        self.distances = np.sqrt((offsets**2).sum(axis=1))
        self.directions, self._judged = offsets / self.distances[:, None], judged
        self._size = offsets.shape[1]
        # Rows are divided by the square of their distance, which keeps points of any scale in one matrix.
        self._rows = np.hstack([offsets, changes]) / self.distances[:, None] ** 2
        cosines = self.directions @ self.directions.T
        self._squares = cosines**2
        self._cubes = self._squares * cosines * np.outer(self.distances, self.distances)
        self._quartics = self._squares**2 * np.outer(self.distances, self.distances) ** 2
        slopes = np.sqrt((changes[:, :judged] ** 2).sum(axis=1)) / self.distances
        near = np.sort(slopes[np.argsort(self.distances, kind="stable")[: self._size + 1]])
        self._nuggets = NUGGET + np.clip(slopes / (STEEP * near[-2:][0] + 1e-300) - 1, 0, 1e30) ** 2

    def fit(self, roughness: float, smoothness: float) -> Fitted:
        from scipy.linalg import lapack

        size, count = self._size, len(self.distances)
        noise = (roughness / self.distances) ** 2
        kernel = self._squares + self._cubes / smoothness**2 + self._quartics / smoothness**4 + np.outer(noise, noise)
        kernel.flat[:: count + 1] += noise**2 + (self.distances / smoothness) ** 6
        kernel.flat[:: count + 1] *= 1 + self._nuggets
        root = lapack.dpotrf(kernel, lower=True)[0]
        whitening = lapack.dtrtri(root, lower=True)[0]
        white = whitening @ self._rows
        ridge = SLOPE_RIDGE * np.abs(white[:, :size]).max() * np.eye(size, white.shape[1])
        triangle = np.triu(lapack.dgeqrf(np.vstack([white, ridge]))[0][: white.shape[1]])
        left = (triangle[size:, size : size + self._judged] ** 2).sum()
        volume = np.log(root.diagonal()).sum() + np.log(np.abs(triangle.diagonal()[:size])).sum()
        misfit, curvature = (count - size) / 2 * np.log(left + 1e-300) + volume, np.sqrt(left / max(count - size, 1))
        return Fitted(float(misfit), float(curvature * roughness**2), whitening, triangle[:size])

    def model(self, fitted: Fitted, centre: Floats) -> Model:
        from scipy.linalg import lapack

        size, whitening = self._size, fitted.whitening
        slopes = lapack.dtrtrs(fitted.triangle[:, :size], fitted.triangle[:, size:])[0]
        curvatures = whitening.T @ (whitening @ (self._rows[:, size:] - self._rows[:, :size] @ slopes))
        return Model(centre, slopes, self.directions, curvatures)

    def doubts(self, fitted: Fitted) -> tuple[Floats, Floats]:
        """Directions, the least known first; and the length of a finite difference that would tell as much."""
        _, precisions, directions = np.linalg.svd(fitted.triangle[:, : self._size])
        return directions[::-1], 1 / precisions[::-1]


def compressed(values: Floats, residuals: int) -> tuple[Floats, int]:
    """The first row, and the others less it. Many residuals are turned into few that have the same sums of squares."""

    def changes(first: int, last: int | None) -> Floats:
        return np.vstack([values[0, first:last], values[1:, first:last] - values[0, first:last]])

    if residuals <= len(values):
        return changes(0, None), residuals
    blocks = (changes(first, min(first + BLOCK, residuals)).T for first in range(0, residuals, BLOCK))
    triangles: list[Any] = [np.linalg.qr(block, mode="r") for block in blocks]
    triangle: Any = triangles[0] if len(triangles) == 1 else np.linalg.qr(np.vstack(triangles), mode="r")
    return np.hstack([triangle.T, changes(residuals, None)]), len(triangle)
