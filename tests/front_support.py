"""Two bowls, whose front is known, and dominance by its definition."""

import numpy as np
from resume_support import problem

LEFT, RIGHT = np.array([0.3, -0.7]), np.array([1.1, -0.1])  # 1 apart, so that sqrt(a) + sqrt(b) = 1 on the front


def bowls(x):
    x = np.array(list(x.values()), float) if isinstance(x, dict) else x
    return {"a": ((x - LEFT) ** 2).sum(axis=-1), "b": ((x - RIGHT) ** 2).sum(axis=-1)}


def two(fitness=bowls, **more):
    return problem(fitness, **({"minimize": ["a", "b"]} | more))


def objectives(result):
    return np.array([list(point["objectives"].values()) for point in result["output"]["front"]])


def dominated(points, by):
    return np.array([((by <= point).all(axis=1) & (by < point).any(axis=1)).any() for point in points])


def area(points, corner):
    """The hypervolume of two objectives, as a sum of strips."""
    total, height = 0.0, corner[1]
    for a, b in sorted(map(tuple, points)):
        if a < corner[0] and b < height:
            total, height = total + (corner[0] - a) * (height - b), b
    return total
