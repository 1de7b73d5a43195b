"""A lane is one of the searches that run side by side. This is what they share within one `ask` or `tell`."""

from dataclasses import replace

import numpy as np

from psocli.arrays import Indices, Mask
from psocli.engine.core.context import Context
from psocli.engine.core.lane_state import Lanes
from psocli.engine.core.points import Scores
from psocli.engine.core.proposals import Proposals
from psocli.engine.core.round_state import Schedule, is_noisy
from psocli.engine.core.state import MethodState, SearchState

SLOTS = 1 << 32  # a tag is a lane's number times this, plus the lane's own note
SCATTERED, MUTATED = 1, 2  # lanes without a state: random points, and changes to the incumbent


def tag(lane: int, slots: Indices | int = 0) -> Indices | int:
    return lane * SLOTS + slots


def of_lane(proposals: Proposals, lane: int) -> Mask:
    return np.asarray(proposals.tags // SLOTS == lane)


def rows_of(scores: Scores, mask: Mask) -> Scores:
    """With their residuals."""
    part, residuals = scores.take(mask), scores.residuals or {}
    part.residuals = {new: residuals[old] for new, old in enumerate(np.flatnonzero(mask).tolist()) if old in residuals}
    return part


class LaneStep:
    """`lanes` and `schedule` are copies whose fields may be set, and `swarm` may be replaced."""

    def __init__(self, search: SearchState, context: Context) -> None:
        """Of a synchronous search it keeps the swarm, and what is known of the noise."""
        self.context, self.swarm, self.phase, schedule = context, search.swarm, search.phase, search.method.schedule
        self.lanes = replace(search.method.lanes or Lanes(Proposals.none(context.space.n_free)))
        self.schedule = Schedule(noise=schedule.noise if schedule else None)

    @property
    def noisy(self) -> bool:
        return is_noisy(self.schedule, self.context.options)

    def new_lane(self) -> int:
        """Numbers are not used twice, so a late answer cannot reach the successor of the lane that asked."""
        self.lanes.last_lane += 1
        return self.lanes.last_lane

    def enqueue(self, proposals: Proposals) -> None:
        self.lanes.queue = self.lanes.queue.plus(proposals)

    def search(self, stop_message: str | None = None) -> SearchState:
        return SearchState(self.swarm, self.phase, stop_message, MethodState(schedule=self.schedule, lanes=self.lanes))
