"""Transformations that make a result easier to model: Box and Cox's for the result, and logarithms for the inputs."""

from typing import NamedTuple

import numpy as np

from psocli.arrays import Floats

TIED = 1e-9  # of the way from the least value to the median
MAX_EXPONENT = 30  # in undoing a logarithm


class Kind(NamedTuple):
    power: float  # 0 for the logarithm
    side: int  # 1 if the pole lies below the values, -1 if above
    knee: float | None  # from the values to the pole, in medians of their distance from that end; None: see `fitted`


PLAIN = Kind(1, 1, 1.0)
_LOGS = [Kind(0, 1, None), Kind(0, 1, 3.0), Kind(0, 1, 0.5), Kind(0, 1, 0.08), Kind(0, -1, 3.0), Kind(0, -1, 0.3)]
_SQUARES = [Kind(2, 1, None), Kind(2, 1, 1.0), Kind(2, 1, 0.2)]  # they round off a kink
OBJECTIVE_KINDS = (PLAIN, *_LOGS, Kind(0, 1, 0.01), *_SQUARES)
CONSTRAINT_KINDS = (PLAIN, *_LOGS, Kind(0, -1, None), Kind(0, -1, 0.05))


class Warp(NamedTuple):
    """An increasing function."""

    kind: Kind
    edge: float  # the end of the values that is nearest to the pole
    knee: float  # its distance from there
    centre: float = 0.0
    spread: float = 1.0

    @classmethod
    def fitted(cls, kind: Kind, values: Floats, *, constraint: bool) -> "Warp | None":
        """It gives `values` mean 0 and spread 1, and is defined at a constraint's limit. None if it does not apply.

        Without a knee, the pole is where a physical quantity has its own zero: at 0 for an objective, and one
        unit from the limit for a constraint such as `stress / limit - 1`.
        """
        reach = np.append(values, 0) if constraint else values
        edge = float(reach.min() if kind.side > 0 else reach.max())
        distances = np.sort(np.abs(values - edge))
        typical = float(distances[-1 if kind == PLAIN else len(values) // 2] or distances[-1] or 1)
        knee = kind.side * edge + constraint if kind.knee is None else kind.knee * typical
        if not knee > 0:
            return None
        warp = cls(kind, edge, knee)
        warped = warp(values)
        spread = float(warped.std())
        return warp._replace(centre=float(warped.mean()), spread=spread or 1.0) if spread < np.inf else None

    def __call__(self, values: Floats) -> Floats:
        power, side, _ = self.kind
        shares = side * (values - self.edge) / self.knee
        warped = np.log1p(shares) if power == 0 else shares if power == 1 else shares + shares**2 / 2
        return (side * warped - self.centre) / self.spread

    def inverse(self, warped: Floats) -> tuple[Floats, Floats]:
        """The values, and their derivatives by the warped ones."""
        power, side, _ = self.kind
        inner = side * (warped * self.spread + self.centre)
        if power == 0:
            slopes = np.exp(np.minimum(inner, MAX_EXPONENT))
            shares = slopes - 1
        elif power == 1:
            shares, slopes = inner, np.ones_like(inner)
        else:
            root = np.sqrt(np.maximum(1 + 2 * inner, 1e-6))
            shares, slopes = root - 1, 1 / root
        return self.edge + side * self.knee * shares, self.knee * self.spread * slopes

    def log_slope(self, values: Floats) -> float:
        """Summed over `values`. It makes the likelihoods under different warps comparable."""
        power, side, _ = self.kind
        bent = (power - 1) * np.log1p(side * (values - self.edge) / self.knee).sum() if power != 1 else 0
        return float(bent - len(values) * (np.log(self.knee) + np.log(self.spread)))


def floor(values: Floats) -> float:
    """The least value if several points share it, as where an objective is zero along a bound; else -inf."""
    least = float(values.min())
    return least if (values - least <= TIED * (np.median(values) - least)).sum() > 2 else -np.inf


def least_knee(values: Floats) -> float:
    """Any nearer, and the likelihood would put the pole of a logarithm next to a floor, and explain nothing else."""
    return float(np.median(values) - values.min()) * (1 if floor(values) > -np.inf else TIED)


class LogInputs(NamedTuple):
    """Inputs on which a power law is linear."""

    depths: Floats  # how far below 0 each input has its pole; infinite for one that stays as it is
    gains: Floats

    @classmethod
    def fitted(cls, x: Floats, depths: Floats, gains: Floats) -> "LogInputs":
        """With `gains` in proportion, such that `x` lies at a distance of about 1."""
        reach = np.sqrt((cls(depths, gains)(x) ** 2).sum(axis=1).mean())
        return cls(depths, gains / (reach or 1))

    def __call__(self, x: Floats) -> Floats:
        return self.gains * np.where(self.depths < np.inf, np.log1p(np.maximum(x / self.depths, 1e-9 - 1)), x)

    def slopes(self, x: Floats) -> Floats:
        return self.gains / np.where(self.depths < np.inf, np.maximum(self.depths + x, 1e-9 * self.depths), 1)
