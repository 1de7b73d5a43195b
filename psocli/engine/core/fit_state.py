"""What a least-squares fit keeps between steps, and what it ends with."""

import math
from dataclasses import dataclass, field

import numpy as np

from psocli.arrays import Floats
from psocli.engine.core.points import Point

# Why a variable has no standard error
DISCRETE, ON_BOUND, PINNED, UNDETERMINED, UNMEASURED = "discrete", "bound", "pinned", "undetermined", "unmeasured"


@dataclass
class Descent:
    """A Gauss-Newton search. It holds the residuals that it needs, so that no other part has to."""

    centre: Point
    points: Floats  # positions; the first is the centre's
    values: Floats  # a row for each: the residuals, then `c` and `ceq`
    failed: Floats  # positions that gave no residuals
    widths: Floats  # of the trust region along each variable that it moves, for a radius of 1
    radius: float
    merits: Floats  # of the centre, after each of the last evaluations
    penalties: Floats  # the weight of each constraint's violation in the merit
    trials: Floats  # steps that await their answer: the position, the length and the predicted gain
    roughness: float = 1e-9  # the distance within which noise outweighs curvature
    smoothness: float = 1.0  # the distance beyond which higher terms outweigh it, in radii
    hope: float = math.inf  # the gain in merit that the model last promised
    misses: int = 0  # steps since one made good on its promise
    loss: float = 0.0  # in merit, by the last of them
    probes: int = 0  # points in a row that only served the model
    batches: int = 0
    converged: bool = False
    relaxed: bool = False  # it also moves discrete variables


@dataclass
class Calibration:
    """The descents of `auto`."""

    descent: Descent | None = None  # the one under way
    descents: int = 0  # that have ended


@dataclass
class Residuals:
    """Those of the run's best point. A run that has this record is a fit."""

    count: int
    continuous: int  # variables
    position: Floats
    values: Floats  # none if they were not kept, as for a reused point

    def at(self, point: Point | None) -> Floats | None:
        known = point is not None and len(self.values) and np.array_equal(point.position, self.position)
        return self.values if known else None


@dataclass
class Uncertainty:
    """Of the free variables, to first order."""

    errors: Floats  # in the user's units, if each residual had a variance of 1; NaN where there is a reason
    correlation: Floats
    reasons: list[str]  # one of those above, or ""
    groups: list[list[int]] = field(default_factory=list)  # of variables that the data cannot tell apart
    equalities: int = 0  # independent ones, each of which gives back a degree of freedom
    held: int = 0  # inequalities that were taken to hold exactly
    accuracy: float = 0.0  # the relative error of `errors`, roughly
    shortfall: float = 0.0  # by which the linear model could still lower the sum of squares
