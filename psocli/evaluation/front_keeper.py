"""Keeping the front of all evaluations, within its size limit and at a level cost."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from psocli.arrays import Floats, Indices, Mask
from psocli.engine.core import dominance, walls
from psocli.engine.core.archive import MAX_ROWS
from psocli.engine.core.front import MAX_POINTS, Front
from psocli.engine.core.points import Point, Scores
from psocli.engine.core.space import Space
from psocli.evaluation.blocks import Block
from psocli.evaluation.records import Details
from psocli.objective.goal import Goal

FIRST_ROOM = 1024  # points
WALL = (
    "An objective has a huge, round value that seems to stand for a failure. Such points are left out of the front. "
    "Return NaN for a failure."
)


class _Rows(NamedTuple):
    scores: Scores
    ids: Indices
    outputs: list[dict[str, Any]]

    def take(self, rows: Indices) -> "_Rows":
        return _Rows(self.scores.take(rows), self.ids[rows], [self.outputs[row] for row in rows.tolist()])


class FrontKeeper:
    """A point that was thinned out may dominate a later one, so the objectives of all good points are remembered.

    That memory is not in the checkpoint. A resume fills it from the archive, which gives the same verdicts.
    """

    def __init__(self, space: Space, goal: Goal, tolerance: float) -> None:
        self._space, self._goal, self._tolerance = space, goal, tolerance
        self._start = space.decode(space.start)
        self.forget()

    def forget(self) -> None:
        self._seen, self._count = np.empty((len(self._goal.objectives), FIRST_ROOM)), 0  # a column for each point

    def remember(self, blocks: Iterable[Block]) -> None:
        for block in blocks:
            self._note(self._feasible(block).scores.vectors)

    def noting(self, blocks: Iterable[Block]) -> list[Block]:
        """Remembers all of a run's own `blocks`, and returns as many as the working set can hold."""
        first, rows = [], 0
        for block in blocks:
            self.remember([block])
            if rows < MAX_ROWS:
                first.append(block)
                rows += len(block.f)
        return first

    def add(self, front: Front | None, block: Block, warn: Callable[[str], None]) -> Front | None:
        """`front` with the points of `block`; the same object if they change nothing."""
        new = self._entrants(front, block)
        front = self._merged(front, new, warn)
        self._note(new.scores.vectors)
        if front and front.start is None and len(self._space.start):
            sound = self._feasible(block).scores
            for row in np.flatnonzero((sound.positions == self._start).all(axis=1))[:1]:
                front = replace(front, start=sound.vectors[row])
        return front

    def preview(self, front: Front | None, block: Block) -> Front | None:
        """The same for points that are not counted yet."""
        return self._merged(front, self._entrants(front, block), lambda text: None)

    def answer(self, front: Front, block: Block) -> tuple[Point, Details, int]:
        """The balanced point and its id. The names of the constraints are those in `block`."""
        row, columns = dominance.balanced(front.objectives), block.values.columns
        point = front.scores.point(row)
        point.position = self._space.encode(front.x[[row]])[0]
        return (
            point,
            Details(front.outputs[row], [*columns.c], [*columns.ceq], front.x[row].copy()),
            int(front.ids[row]),
        )

    def _feasible(self, block: Block) -> _Rows:
        scores = block.scores(self._goal, self._tolerance)
        every = _Rows(scores, block.ids, block.values.outputs or [dict[str, Any]()] * len(block.f))
        return every.take(np.flatnonzero(scores.acceptable))

    def _entrants(self, front: Front | None, block: Block) -> _Rows:
        new = self._feasible(block)
        rows = np.flatnonzero(dominance.nondominated(new.scores.vectors))
        return new.take(rows[~dominance.covered(new.scores.vectors[rows], front.objectives)] if front else rows)

    def _merged(self, front: Front | None, new: _Rows, warn: Callable[[str], None]) -> Front | None:
        for start in range(0, len(new.ids), MAX_POINTS):  # thinning takes memory by the square
            front = self._thinned(front, new.take(np.arange(start, min(start + MAX_POINTS, len(new.ids)))), warn)
        return front

    def _thinned(self, front: Front | None, new: _Rows, warn: Callable[[str], None]) -> Front | None:
        every, old = new, len(front) if front else 0
        alive = np.ones(old + len(new.ids), bool)
        if front:
            scores = Scores.joined([front.scores, new.scores], self._space.nvars)
            every = _Rows(scores, np.concatenate([front.ids, new.ids]), [*front.outputs, *new.outputs])
            alive[:old] = ~dominance.covered(front.objectives, new.scores.vectors)
        objectives = every.scores.vectors
        alive[old:] = ~self._beaten(new.scores.vectors)
        rows = np.flatnonzero(alive)
        if (hit := walls.on_front(objectives[rows])).any() and not hit.all():
            warn(WALL)
            rows, old = rows[~hit], old * (not (rows[hit] < old).any())  # with a wall goes its reference point
        rows = rows[dominance.thinned(objectives[rows], MAX_POINTS)]
        if not (rows >= old).any():
            return front
        rows = rows[np.lexsort(objectives[rows].T[::-1])]
        reference = np.maximum(dominance.reference(objectives[rows]), front.reference if front and old else -np.inf)
        volume = dominance.hypervolume(objectives[rows], reference)
        return Front(*every.take(rows), reference, volume, front.start if front else None)

    def _beaten(self, points: Floats) -> Mask:
        seen, beaten = self._seen[:, : self._count], np.zeros(len(points), bool)
        for row, point in enumerate(points):
            rivals = seen[:, (seen <= point[:, None]).all(axis=0)]
            beaten[row] = (rivals < point[:, None]).any()
        return beaten

    def _note(self, points: Floats) -> None:
        if self._count + len(points) > self._seen.shape[1]:
            points = np.vstack([self._seen[:, : self._count].T, points])
            points = points[dominance.nondominated(points)]
            self._seen, self._count = np.empty((points.shape[1], FIRST_ROOM + 2 * len(points))), 0
        self._seen[:, self._count : self._count + len(points)] = points.T
        self._count += len(points)
