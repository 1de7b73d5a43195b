"""The answer to a problem with several objectives."""

from dataclasses import dataclass
from typing import Any

from psocli.arrays import Floats, Indices
from psocli.engine.core.points import Scores

MAX_POINTS = 200


@dataclass
class Front:
    """Feasible points that no evaluation dominates, in the order of the first objective. It is never empty."""

    scores: Scores  # with the user's `x` in the place of the positions
    ids: Indices  # 0 for those that are reused
    outputs: list[dict[str, Any]]
    reference: Floats  # of the hypervolume. It only moves outwards, so that a wider front never has less
    hypervolume: float
    start: Floats | None = None  # the objectives of the user's present design, if that is feasible

    def __len__(self) -> int:
        return len(self.ids)

    @property
    def x(self) -> Floats:
        return self.scores.positions

    @property
    def objectives(self) -> Floats:
        return self.scores.vectors
