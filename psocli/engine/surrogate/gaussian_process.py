"""A Gaussian process on plain arrays, after Rasmussen and Williams, "Gaussian Processes for Machine Learning".

The kernel is a Matérn 5/2 plus a quadratic trend plus noise, all in a learned metric. The trend makes it exact for
linear and quadratic functions, the metric follows narrow valleys, and the noise absorbs rounding and jitter.
Inputs should lie at a distance of about 1 from the origin, and outputs have a spread of about 1.
"""

import math
from contextlib import suppress
from functools import cached_property, lru_cache

import numpy as np

from psocli.arrays import Floats, Indices

# The hyperparameters: the logarithms of the Matérn's inverse length, of the variances of the four parts of the trend
# and of the noise; then the logarithm of a stretch for each input; then the metric's entries above its diagonal.
SHARPNESS, NOISE, _SHARED = 0, 5, 6
_PRIOR_MEANS = np.array([0.2, 0, -2, 0, -2, -14])
_PRIOR_SPREADS = np.array([0.7, 4, 4, 4, 4, 5])
_LIMITS = np.array([[-3, 3], *[[-14, 18]] * 4, [-25, 3]])
NOISY_FLOOR, NOISY_MEAN = -7, -2  # for the noise, where the values are known to be random
STRETCH_SPREAD, MAX_STRETCH = 0.5, 6.0
SHEAR_SPREAD = 0.15  # once there are points enough to learn a rotation
MAX_SHEARED = 20  # inputs; beyond that the metric is diagonal
JITTER = 1e-13  # of the kernel's diagonal, which keeps it positive definite
ROOT_5 = math.sqrt(5)


@lru_cache(maxsize=8)
def _above_diagonal(size: int) -> tuple[Indices, ...]:
    return np.triu_indices(size if size <= MAX_SHEARED else 0, 1)


def prior(size: int, points: int = 1) -> tuple[Floats, Floats]:
    """The mean and the spread of each hyperparameter, for `size` inputs and that many `points`."""
    shears = len(_above_diagonal(size)[0])
    shear_spread = SHEAR_SPREAD * min(1, points / (size * (size + 1))) ** 2 + 1e-3
    spreads = np.concatenate([_PRIOR_SPREADS, np.full(size, STRETCH_SPREAD), np.full(shears, shear_spread)])
    return np.concatenate([_PRIOR_MEANS, np.zeros(size + shears)]), spreads


def surprise(model: "GaussianProcess") -> float:
    """The negative logarithm of the prior at its hyperparameters."""
    means, spreads = prior(model.x.shape[1], len(model.x))
    return float((((model.hyperparameters - means) / spreads) ** 2).sum()) / 2


def matern(squares: Floats) -> tuple[Floats, Floats]:
    """The kernel at these squared distances, and its derivative by them."""
    s = ROOT_5 * np.sqrt(np.maximum(squares, 0))
    decay = np.exp(-s)
    first = (1 + s) * decay
    return first + s * s * decay / 3, -5 / 6 * first


class GaussianProcess:
    def __init__(self, x: Floats, y: Floats, hyperparameters: Floats) -> None:
        from scipy.linalg.lapack import dpotrf, dpotrs

        self.x, self.hyperparameters = x, hyperparameters
        size = x.shape[1]
        self.sharpness, self._linear, self._cross, self._bowl, self._squares, self._noise = np.exp(
            hyperparameters[:_SHARED]
        ).tolist()
        self._stretch, self._shear = np.exp(hyperparameters[_SHARED : _SHARED + size]), np.eye(size)
        rows, columns = _above_diagonal(size)
        self._shear[rows, columns] = self._shear[columns, rows] = hyperparameters[_SHARED + size :]
        self.metric = self._stretch[:, None] * self._shear
        self.w = x @ self.metric
        kernel, self._products, self._distances, self._slopes = self._kernel(self.w, self.w)
        diagonal = kernel.diagonal().copy()
        for jitter in JITTER * 1e3 ** np.arange(5):
            np.fill_diagonal(kernel, diagonal * (1 + jitter) + self._noise)
            self._factor, failed = dpotrf(kernel, lower=True)
            if not failed:
                break
        self.weights = dpotrs(self._factor, y, lower=True)[0]
        self.variance = max(float(y @ self.weights), 1e-30) / len(y)  # the kernel's most likely amplitude
        self.noise = math.sqrt(self._noise * self.variance)

    def _kernel(self, one: Floats, other: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """Between points in the metric; with their products, squared distances and the Matérn's derivative."""
        squares, other_squares = one * one, other * other
        norms, other_norms = squares.sum(axis=1)[:, None], other_squares.sum(axis=1)
        products = one @ other.T
        distances = (norms + other_norms - 2 * products) * self.sharpness**2
        kernel, slopes = matern(distances)
        kernel += (self._linear + self._cross * products) * products + (1 + self._linear + self._bowl)
        kernel += (self._squares * squares + self._bowl * norms) @ other_squares.T
        return kernel, products, distances, slopes

    def deviance(self, y: Floats | None = None) -> float:
        """The negative logarithm of the marginal likelihood, but for a constant; of other values `y`, if given."""
        from scipy.linalg.lapack import dpotrs

        variance = self.variance if y is None else max(y @ dpotrs(self._factor, y, lower=True)[0], 1e-30) / len(y)
        return len(self.x) / 2 * math.log(variance) + float(np.log(self._factor.diagonal()).sum())

    @cached_property
    def _inverse_factor(self) -> Floats:
        from scipy.linalg.lapack import dtrtri

        return dtrtri(self._factor, lower=True)[0]

    def deviance_gradient(self) -> Floats:
        """By the hyperparameters: eq. 5.9 of the book, with the chain rule through the points in the metric."""
        w, squares, inverse = self.w, self.w * self.w, self._inverse_factor
        by_kernel = (inverse.T @ inverse - np.outer(self.weights, self.weights / self.variance)) / 2
        by_distance, by_product, by_square = by_kernel * self._slopes, by_kernel * self._products, by_kernel @ squares
        by_norm, total = by_square.sum(axis=1), by_kernel.sum()
        shared = [
            2 * np.vdot(by_distance, self._distances),
            self._linear * (by_product.sum() + total),
            self._cross * np.vdot(by_product, self._products),
            self._bowl * (by_norm @ squares.sum(axis=1) + total),
            self._squares * np.vdot(by_square, squares),
            self._noise * by_kernel.trace(),
        ]
        radial = self.sharpness**2 * by_distance.sum(axis=1) + self._bowl * by_norm
        mixing = self._linear / 2 * by_kernel + self._cross * by_product - self.sharpness**2 * by_distance
        by_metric = 4 * self.x.T @ (mixing @ w + (radial[:, None] + self._squares * by_square) * w)
        by_shear = self._stretch[:, None] * by_metric
        shears = (by_shear + by_shear.T)[_above_diagonal(len(by_shear))]
        return np.concatenate([shared, (by_metric * self.metric).sum(axis=1), shears])

    def trend(self) -> tuple[float, Floats, Floats]:
        """The polynomial part of the mean, in the metric: its constant, its gradient and half its Hessian."""
        w, weights = self.w, self.weights
        squares = weights @ (w * w)
        bend = self._cross * (w.T * weights) @ w + np.diag(self._squares * squares + self._bowl * squares.sum())
        return (1 + self._linear + self._bowl) * weights.sum(), self._linear * weights @ w, bend

    def predict(self, x: Floats) -> "Posterior":
        return Posterior(self, x)


class Posterior:
    """The mean and the variance at some points. The variance leaves the noise out."""

    def __init__(self, model: GaussianProcess, x: Floats) -> None:
        self._model, self._w = model, x @ model.metric
        kernel = model._kernel(self._w, model.w)[0]
        self.mean = kernel @ model.weights
        self._explained = kernel @ model._inverse_factor.T
        squares = self._w**2
        norms = squares.sum(axis=1)
        prior = 2 + model._linear * (1 + norms) + model._bowl + (model._cross + model._bowl) * norms**2
        prior += model._squares * (squares**2).sum(axis=1)
        self._floor = JITTER * prior / 10
        self._variance = prior - (self._explained**2).sum(axis=1)

    @property
    def spread(self) -> Floats:
        return np.sqrt(self._model.variance * np.maximum(self._variance, self._floor))

    def assume(self, row: int) -> None:
        """As if that point had been evaluated, and had given the mean: Ginsbourger's kriging believer."""
        covariance = self._model._kernel(self._w, self._w[row, None])[0][:, 0] - self._explained @ self._explained[row]
        column = covariance / math.sqrt(max(self._variance[row], 0) + 10 * self._floor[row] + self._model._noise)
        self._explained = np.column_stack([self._explained, column])
        self._variance = self._variance - column**2


class _Enough(Exception):
    """L-BFGS-B looks at its own limit only between line searches."""


def fit(x: Floats, y: Floats, start: Floats, steps: int, *, noisy: bool = False) -> GaussianProcess:
    """With hyperparameters that are more probable than `start`, found in about so many `steps`."""
    from scipy.optimize import minimize

    if not steps:
        return GaussianProcess(x, y, start)
    means, spreads = prior(x.shape[1], len(x))
    units = np.sqrt(spreads * np.minimum(spreads, 1.0))  # evens out the curvature
    limits = np.vstack([_LIMITS, np.tile([-MAX_STRETCH, MAX_STRETCH], (len(means) - _SHARED, 1))]) / units[:, None]
    if noisy:  # where the noise is tiny the likelihood is flat, and would never lead out
        limits[NOISE, 0], means[NOISE] = NOISY_FLOOR / units[NOISE], NOISY_MEAN
    tried: list[tuple[float, GaussianProcess]] = []

    def loss(scaled: Floats) -> tuple[float, Floats]:
        model = GaussianProcess(x, y, scaled * units)
        offsets = (model.hyperparameters - means) / spreads
        tried.append((model.deviance() + float(offsets @ offsets) / 2, model))
        if len(tried) > steps:
            raise _Enough
        norm = len(y) ** 0.5
        return tried[-1][0] / norm, (model.deviance_gradient() + offsets / spreads) * units / norm

    with suppress(_Enough):
        minimize(
            loss, (start / units).clip(*limits.T), jac=True, method="L-BFGS-B", bounds=limits, options={"ftol": 1e-3}
        )
    return min(tried, key=lambda one: one[0])[1]


class Means:
    """The means of several models of the same points, with their gradients, at the cost of about one."""

    def __init__(self, models: list[GaussianProcess]) -> None:
        self._metrics, self._w, self._weights = (
            np.array([getattr(model, name) for model in models]) for name in ("metric", "w", "weights")
        )
        self._sharpness = np.array([[model.sharpness**2] for model in models])
        self._constants, self._slopes, self._bends = map(
            np.array, zip(*(model.trend() for model in models), strict=True)
        )

    def __call__(self, x: Floats) -> tuple[Floats, Floats]:
        """`x` has a row for each model, or one for all."""
        w = (x[:, None] @ self._metrics)[:, 0]
        offsets = w[:, None] - self._w
        kernel, slopes = matern(np.einsum("mij,mij->mi", offsets, offsets) * self._sharpness)
        bent = (self._bends @ w[:, :, None])[:, :, 0]
        values = self._constants + ((self._slopes + bent) * w).sum(axis=1) + (kernel * self._weights).sum(axis=1)
        by_w = self._slopes + 2 * (bent + ((slopes * self._weights * self._sharpness)[:, None] @ offsets)[:, 0])
        return values, (self._metrics @ by_w[:, :, None])[:, :, 0]
