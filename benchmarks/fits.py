"""Least-squares problems: a model, the data it is fitted to, a generous box and the best known sum of squares.

The formulas are those of Moré, Garbow and Hillstrom, "Testing Unconstrained Optimization Software". The others are
differential equations, whose data are the model at known parameters plus seeded noise.
"""

import math
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy import arange, array, cos, exp, sin, sqrt
from scipy.integrate import odeint


class Fit(NamedTuple):
    model: Callable
    data: np.ndarray
    optimum: np.ndarray  # roughly; `calibration.py` refines it
    sizes: np.ndarray  # of the variables: the larger of the customary start and the optimum
    kind: str = "signed"  # or positive, or log
    sigma: np.ndarray | float = 1.0

    def box(self, rng):
        """3 to 10 times each size, on both sides of 0 or above it. On a log scale, 1 to 2 decades each way."""
        if self.kind == "log":
            below, above = 10 ** rng.uniform(1, 2, (2, len(self.sizes)))
            return self.sizes / below, self.sizes * above
        below, above = rng.uniform(3, 10, (2, len(self.sizes)))
        return -self.sizes * below * (self.kind == "signed"), self.sizes * above


def formula(model, data, start, optimum, kind="signed"):
    sizes = np.maximum(np.abs(start), np.abs(optimum))
    return Fit(
        model, array(data, float), array(optimum, float), np.where(sizes > 1e-3 * (kind == "signed"), sizes, 1), kind
    )


def numbers(text):
    return array(text.split(), float)


def helical_valley(x):
    theta = np.arctan(x[1] / x[0]) / (2 * np.pi) + 0.5 * (x[0] < 0)
    return array([10 * (x[2] - 10 * theta), 10 * np.hypot(x[0], x[1]), x[2]])


def bard(x):
    u = arange(1, 16)
    return x[0] + u / ((16 - u) * x[1] + np.minimum(u, 16 - u) * x[2])


def gulf(x):
    t = arange(1, 21) / 100
    return exp(-(np.abs(25 + (-50 * np.log(t)) ** (2 / 3) - x[1]) ** x[2]) / x[0])


def box_3d(x):
    t = arange(1, 11) / 10
    return exp(-t * x[0]) - exp(-t * x[1]) - x[2] * (exp(-t) - exp(-10 * t))


def powell_singular(x):
    return array([x[0] + 10 * x[1], sqrt(5) * (x[2] - x[3]), (x[1] - 2 * x[2]) ** 2, sqrt(10) * (x[0] - x[3]) ** 2])


def wood(x):
    a, b, c, d = x
    return array([10 * (b - a * a), a, sqrt(90) * (d - c * c), c, sqrt(10) * (b + d), (b - d) / sqrt(10)])


def kowalik_osborne(x):
    u = numbers("4 2 1 .5 .25 .167 .125 .1 .0833 .0714 .0625")
    return x[0] * (u * u + u * x[1]) / (u * u + u * x[2] + x[3])


def brown_dennis(x):
    t = arange(1, 21) / 5
    return (x[0] + t * x[1] - exp(t)) ** 2 + (x[2] + x[3] * sin(t) - cos(t)) ** 2


def osborne_1(x):
    t = 10 * arange(33)
    return x[0] + x[1] * exp(-t * x[3]) + x[2] * exp(-t * x[4])


def biggs(x):
    t = arange(1, 14) / 10
    return x[2] * exp(-t * x[0]) - x[3] * exp(-t * x[1]) + x[5] * exp(-t * x[4])


def osborne_2(x):
    t = arange(65) / 10
    return x[0] * exp(-t * x[4]) + x[1:4] @ exp(-((t - x[8:, None]) ** 2) * x[5:8, None])


def watson(x):
    powers = (arange(1, 30)[:, None] / 29) ** arange(6)
    return np.r_[powers[:, :-1] @ (arange(1, 6) * x[1:]) - (powers @ x) ** 2, x[0], x[1] - x[0] ** 2]


def variably_dimensioned(x):
    total = arange(1, len(x) + 1) @ (x - 1)
    return np.r_[x, total, total**2]


def trigonometric(x):
    return cos(x).sum() - arange(1, len(x) + 1) * (1 - cos(x)) + sin(x)


def broyden_tridiagonal(x):
    return (3 - 2 * x) * x - np.r_[0, x[:-1]] - 2 * np.r_[x[1:], 0]


def chebyquad(x):
    return np.polynomial.chebyshev.chebvander(2 * x - 1, len(x))[:, 1:].mean(axis=0)


BARD = numbers(".14 .18 .22 .25 .29 .32 .35 .39 .37 .58 .73 .96 1.34 2.1 4.39")
GAUSSIAN = numbers(".0009 .0044 .0175 .054 .1295 .242 .3521 .3989 .3521 .242 .1295 .054 .0175 .0044 .0009")
MEYER = numbers("34780 28610 23650 19630 16370 13720 11540 9744 8261 7030 6005 5147 4427 3820 3307 2872")
KOWALIK = numbers(".1957 .1947 .1735 .16 .0844 .0627 .0456 .0342 .0323 .0235 .0246")
OSBORNE_1 = numbers(
    ".844 .908 .932 .936 .925 .908 .881 .85 .818 .784 .751 .718 .685 .658 .628 .603 .58 .558 .538 .522 .506 .49 .478 "
    ".467 .457 .448 .438 .431 .424 .42 .414 .411 .406"
)
OSBORNE_2 = numbers(
    "1.366 1.191 1.112 1.013 .991 .885 .831 .847 .786 .725 .746 .679 .608 .655 .616 .606 .602 .626 .651 .724 .649 .649 "
    ".694 .644 .624 .661 .612 .558 .533 .495 .5 .423 .395 .375 .372 .391 .396 .405 .428 .429 .523 .562 .607 .653 .672 "
    ".708 .633 .668 .645 .632 .591 .559 .597 .625 .739 .71 .729 .72 .636 .581 .428 .292 .162 .098 .054"
)
TEN, EXP6 = arange(1, 11), array([1, 10, 1, 5, 4, 3.0])

# fmt: off
FORMULAS = {
    "Rosenbrock": formula(lambda x: array([10 * (x[1] - x[0] ** 2), x[0]]), [0, 1], [-1.2, 1], [1, 1]),
    "Freudenstein-Roth": formula(
        lambda x: x[0] + x[1] * array([(5 - x[1]) * x[1] - 2, (x[1] + 1) * x[1] - 14]), [13, 29], [0.5, -2], [5, 4]),
    "Powell badly scaled": formula(
        lambda x: array([1e4 * x[0] * x[1], exp(-x).sum()]), [1, 1.0001], [0, 1], [1.098e-5, 9.106]),
    "Brown badly scaled": formula(lambda x: array([*x, x[0] * x[1]]), [1e6, 2e-6, 2], [1, 1], [1e6, 2e-6]),
    "Beale": formula(lambda x: x[0] * (1 - x[1] ** arange(1, 4)), [1.5, 2.25, 2.625], [1, 1], [3, 0.5]),
    "Jennrich-Sampson": formula(lambda x: exp(TEN * x[0]) + exp(TEN * x[1]), 2 + 2 * TEN, [0.3, 0.4], [0.2578, 0.2578]),
    "Helical valley": formula(helical_valley, [0, 10, 0], [-1, 0, 0], [1, 0, 0]),
    "Bard": formula(bard, BARD, [1, 1, 1], [0.0824, 1.133, 2.344], "positive"),
    "Gaussian": formula(
        lambda x: x[0] * exp(-x[1] * ((7 - arange(15)) / 2 - x[2]) ** 2 / 2), GAUSSIAN, [0.4, 1, 0], [0.399, 1, 0]),
    "Meyer": formula(
        lambda x: x[0] * exp(x[1] / (50 + 5 * arange(16) + x[2])), MEYER, [0.02, 4000, 250], [0.00561, 6181, 345.2],
        "positive"),
    "Gulf": formula(gulf, arange(1, 21) / 100, [5, 2.5, 0.15], [50, 25, 1.5], "positive"),
    "Box 3D": formula(box_3d, np.zeros(10), [0, 10, 20], [1, 10, 1], "positive"),
    "Powell singular": formula(powell_singular, np.zeros(4), [3, -1, 0, 1], [0, 0, 0, 0]),
    "Wood": formula(wood, wood(np.ones(4)), [-3, -1, -3, -1], [1, 1, 1, 1]),
    "Kowalik-Osborne": formula(kowalik_osborne, KOWALIK, [0.25, 0.39, 0.415, 0.39], [0.193, 0.191, 0.123, 0.136]),
    "Brown-Dennis": formula(brown_dennis, np.zeros(20), [25, 5, -5, -1], [-11.59, 13.2, -0.4034, 0.2368]),
    "Osborne 1": formula(
        lambda x: osborne_1(x * [1, 1, -1, 1, 1]), OSBORNE_1, [0.5, 1.5, 1, 0.01, 0.02],
        [0.3754, 1.936, 1.465, 0.01287, 0.02212], "positive"),
    "Biggs EXP6": formula(biggs, biggs(EXP6), [1, 2, 1, 1, 1, 1], EXP6, "positive"),
    "Osborne 2": formula(
        osborne_2, OSBORNE_2, [1.3, 0.65, 0.65, 0.7, 0.6, 3, 5, 7, 2, 4.5, 5.5],
        [1.31, 0.4315, 0.6336, 0.5993, 0.7539, 0.9056, 1.365, 4.825, 2.399, 4.569, 5.675], "positive"),
    "Watson": formula(watson, np.r_[np.ones(29), 0, 1], np.zeros(6), [-0.0157, 1.0124, -0.233, 1.2604, -1.5137, 0.993]),
    "Penalty I": formula(
        lambda x: np.r_[sqrt(1e-5) * x, x @ x], np.r_[[sqrt(1e-5)] * 4, 0.25], [1, 2, 3, 4], [0.25] * 4),
    "Variably dimensioned": formula(variably_dimensioned, np.r_[np.ones(8), 0, 0], 1 - arange(1, 9) / 8, np.ones(8)),
    "Trigonometric": formula(trigonometric, np.full(6, 6), np.full(6, 1 / 6), np.zeros(6)),
    "Brown almost linear": formula(
        lambda x: np.r_[(x + x.sum())[:-1], x.prod()], np.r_[[8] * 6, 1], np.full(7, 0.5), np.ones(7)),
    "Broyden tridiagonal": formula(
        broyden_tridiagonal, -np.ones(10), -np.ones(10),
        -numbers(".5707 .6818 .7022 .7055 .7049 .7015 .6919 .6658 .596 .4164")),
    "Chebyquad": formula(
        chebyquad, [0, -1 / 3, 0, -1 / 15, 0, -1 / 35, 0, -1 / 63], arange(1, 9) / 9,
        numbers(".0432 .1931 .2663 .5 .5 .7337 .8069 .9568"), "positive"),
}
# fmt: on


def integrate(slopes, first, times):
    """Each state at the times after the first. The solver's steps give a jitter of about 1e-7."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        states, report = odeint(lambda y, t: slopes(*y.tolist()), first, times, rtol=1e-7, atol=1e-9, full_output=True)
    return states[1:].T.ravel() * (1 if report["message"] == "Integration successful." else np.nan)


def fermenter(p):
    mu, ks, y, kd, x0 = p.tolist()

    def slopes(x, s):
        growth = mu * max(s, 0) / (ks + max(s, 0))
        return (growth - kd) * x, -growth * x / y

    return integrate(slopes, [x0, 20], arange(25.0))


def epidemic(p):
    infection, onset, recovery, exposed = p.tolist()

    def slopes(s, e, i):
        return -infection * s * i, infection * s * i - onset * e, onset * e - recovery * i

    return integrate(slopes, [1, exposed, 0], 4 * arange(21.0))[40:]


def two_compartments(p):
    absorption, elimination, there, back, volume = p.tolist()

    def slopes(gut, blood, tissue):
        exchange = there * blood - back * tissue
        return -absorption * gut, absorption * gut - elimination * blood - exchange, exchange

    return integrate(slopes, [100, 0, 0], np.r_[0, np.geomspace(0.1, 48, 20)])[20:] / volume


def pinene(p):
    k1, k2, k3, k4, k5 = p.tolist()

    def slopes(a, b, c, d, e):
        return -(k1 + k2) * a, k1 * a, k2 * a - (k3 + k4) * c + k5 * e, k3 * c, k4 * c - k5 * e

    return integrate(slopes, [100, 0, 0, 0, 0], np.r_[0, np.geomspace(1200, 36000, 8)])


def predators(p):
    birth, hunting, death, feeding = p.tolist()

    def slopes(prey, hunters):  # of their logarithms
        return birth - hunting * math.exp(min(hunters, 50)), feeding * math.exp(min(prey, 50)) - death

    return exp(integrate(slopes, np.log([30, 4]), arange(16.0)))


def enzyme(p):
    binding, release, turnover, total = p.tolist()

    def slopes(substrate, bound):
        net = binding * substrate * (total - bound) - release * bound
        return -net, net - turnover * bound

    return integrate(slopes, [10, 0], np.r_[0, np.geomspace(0.02, 30, 15)])


def simulated(model, truth, sigma, kind="log"):
    exact = model(truth := array(truth, float))
    return Fit(model, exact + sigma * np.random.default_rng(0).standard_normal(len(exact)), truth, truth, kind, sigma)


MEASURED = np.loadtxt(Path(__file__).parent.parent / "problems/fermenter/measured.csv", delimiter=",", skiprows=1)
MONOD = array([0.45, 1.5, 0.48, 0.03, 0.1])
EQUATIONS = {
    "Fermenter": Fit(fermenter, MEASURED[:, 1:].T.ravel(), MONOD, MONOD, "log", np.repeat([0.15, 0.3], 24)),
    "Epidemic": simulated(epidemic, [0.6, 0.25, 0.15, 1e-3], 0.003),
    "Two compartments": simulated(two_compartments, [1.5, 0.2, 0.5, 0.15, 12], 0.05),
    "Pinene": simulated(pinene, [5.9e-5, 3e-5, 2e-5, 2.7e-4, 4e-5], 0.7),
    "Predators": simulated(predators, [0.55, 0.028, 0.8, 0.024], 2.0, "positive"),
    "Enzyme": simulated(enzyme, [0.8, 1.5, 0.6, 1.2], 0.03),
}
FITS = FORMULAS | EQUATIONS
