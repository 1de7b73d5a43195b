"""Engineering designs from the literature, each with its best known value. Constraints hold at or below zero."""

from collections.abc import Callable
from math import pi, sqrt
from typing import NamedTuple

import numpy as np


class Design(NamedTuple):
    analyse: Callable  # of the variables, to the objective and a list of constraints
    lower: list
    upper: list
    best: float


def spring(d, coil, turns):
    shear = (4 * coil**2 - d * coil) / (12566 * (coil * d**3 - d**4) + 1e-300) + 1 / (5108 * d**2)
    deflection, surge = coil**3 * turns / (71785 * d**4), 140.45 * d / (coil**2 * turns)
    return (turns + 2) * coil * d**2, [1 - deflection, shear - 1, 1 - surge, (d + coil) / 1.5 - 1]


def welded_beam(h, length, t, b):
    direct, radius = 6000 / (sqrt(2) * h * length), sqrt(length**2 / 4 + (h + t) ** 2 / 4)
    polar = 2 * sqrt(2) * h * length * (length**2 / 12 + (h + t) ** 2 / 4)
    twist = 6000 * (14 + length / 2) * radius / polar
    shear = sqrt(direct**2 + direct * twist * length / radius + twist**2)
    buckling = 4.013 * 30e6 * t * b**3 / 6 / 196 * (1 - t / 28 * sqrt(30 / 48))
    cost = 1.10471 * h**2 * length + 0.04811 * t * b * (14 + length)
    return cost, [shear - 13600, 504000 / (b * t**2) - 30000, h - b, 2.1952 / (t**3 * b) - 0.25, 6000 - buckling]


def speed_reducer(b, m, z, l1, l2, d1, d2):
    gears = 0.7854 * b * m**2 * (3.3333 * z**2 + 14.9334 * z - 43.0934) - 1.508 * b * (d1**2 + d2**2)
    ratios = [
        27 / (b * m**2 * z),
        397.5 / (b * m**2 * z**2),
        1.93 * l1**3 / (m * z * d1**4),
        1.93 * l2**3 / (m * z * d2**4),
        sqrt((745 * l1 / (m * z)) ** 2 + 16.9e6) / (110 * d1**3),
        sqrt((745 * l2 / (m * z)) ** 2 + 157.5e6) / (85 * d2**3),
        *(m * z / 40, 5 * m / b, b / (12 * m), (1.5 * d1 + 1.9) / l1, (1.1 * d2 + 1.9) / l2),
    ]
    return gears + 7.4777 * (d1**3 + d2**3) + 0.7854 * (l1 * d1**2 + l2 * d2**2), [ratio - 1 for ratio in ratios]


def three_bars(a, b):
    stiffness = sqrt(2) * a**2 + 2 * a * b
    stresses = [(sqrt(2) * a + b) / stiffness, b / stiffness, 1 / (a + sqrt(2) * b)]
    return 100 * (2 * sqrt(2) * a + b), [2 * stress - 2 for stress in stresses]


def cantilever(*sides):
    return 0.0624 * sum(sides), [sum(k / side**3 for k, side in zip((61, 37, 19, 7, 1), sides, strict=True)) - 1]


def vessel(shell, head, radius, length):
    cost = 0.6224 * shell * radius * length + 1.7781 * head * radius**2 + shell**2 * (3.1661 * length + 19.84 * radius)
    volume = pi * radius**2 * (length + 4 / 3 * radius)
    return cost, [0.0193 * radius - shell, 0.00954 * radius - head, 1296000 - volume]


def tubular_column(d, t):
    buckling = 8 * 2500 * 250**2 / (pi**3 * 0.85e6 * d * t * (d**2 + t**2))
    return 9.82 * d * t + 2 * d, [2500 / (pi * d * t * 500) - 1, buckling - 1]


def ten_bars(*areas):
    nodes = 360.0 * np.array([[2, 1], [2, 0], [1, 1], [1, 0], [0, 1], [0, 0]])
    ends = np.array([[4, 2], [2, 0], [5, 3], [3, 1], [2, 3], [0, 1], [4, 3], [5, 2], [2, 1], [3, 0]])
    spans = nodes[ends[:, 1]] - nodes[ends[:, 0]]
    lengths, stretch = np.hypot(*spans.T), np.zeros((10, 6, 2))
    stretch[range(10), ends[:, 1]], stretch[range(10), ends[:, 0]] = spans / lengths[:, None], -spans / lengths[:, None]
    stretch = stretch[:, :4].reshape(10, 8)
    moves = np.linalg.solve(stretch.T * (1e4 * np.array(areas) / lengths) @ stretch, [0, 0, 0, -100, 0, 0, 0, -100])
    return 0.1 * lengths @ areas, [*(np.abs(1e4 * stretch @ moves / lengths) / 25 - 1), *(np.abs(moves[1::2]) / 2 - 1)]


DESIGNS = {
    "spring": Design(spring, [0.05, 0.25, 2], [2, 1.3, 15], 0.01266523),
    "welded beam": Design(welded_beam, [0.125, 0.1, 0.1, 0.1], [2, 10, 10, 2], 1.724852),
    "speed reducer": Design(
        speed_reducer, [2.6, 0.7, 17, 7.3, 7.3, 2.9, 5], [3.6, 0.8, 28, 8.3, 8.3, 3.9, 5.5], 2994.471
    ),
    "three bars": Design(three_bars, [0.001] * 2, [1] * 2, 263.89584),
    "cantilever": Design(cantilever, [0.01] * 5, [100] * 5, 1.339956),
    "vessel": Design(vessel, [0.0625, 0.0625, 10, 10], [6.1875, 6.1875, 200, 200], 5885.333),
    "tubular column": Design(tubular_column, [2, 0.2], [14, 0.8], 26.53133),
    "ten bars": Design(ten_bars, [0.1] * 10, [35] * 10, 5060.85),
}
