"""The functions that pso.yaml names. Each gets one point: a dict with a value for each variable."""

from math import pi


def surface(x: dict[str, float]) -> float:
    """The number to minimize: the can's area in square centimetres. At best it is 264.36."""
    return 2 * pi * x["radius"] * (x["radius"] + x["height"])


def constraints(x: dict[str, float], volume: float) -> tuple[list[float], list[float]]:
    """Two lists: the values that must be at most 0, and those that must be 0."""
    shortfall = 1 - pi * x["radius"] ** 2 * x["height"] / volume
    return [shortfall], []
