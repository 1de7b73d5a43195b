"""The evaluations of earlier runs: what is known of a point before it is asked for."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from xxhash import xxh3_64_intdigest

from psocli.arrays import Floats, Indices, Mask
from psocli.engine.core import dominance, ranking
from psocli.engine.core.archive import Archive
from psocli.engine.core.points import Point, Scores
from psocli.engine.core.space import Space
from psocli.evaluation.batch import Shape
from psocli.evaluation.blocks import Block
from psocli.evaluation.records import Details
from psocli.objective.goal import Goal

ROUNDING = 1e-12  # a log variable comes back from its coordinate within this share


class _Part(NamedTuple):
    x: Floats
    scores: Scores
    faithful: Mask  # its position stands for it, though perhaps outside the bounds
    inside: Mask  # it is a point of today's space
    own: Shape | None  # the fitness's constraints; None if they are known by their largest violation
    best: tuple[Point, Details] | None
    candidates: Block | None  # for a front: the rows that are inside


def point_hashes(x: Floats) -> np.ndarray:
    return np.array([xxh3_64_intdigest(row.tobytes()) for row in x + 0.0], np.uint64)


class Reused:
    def __init__(self, space: Space, goal: Goal, tolerance: float) -> None:
        self._space, self._goal, self._tolerance = space, goal, tolerance
        self._parts: list[_Part] = []
        self.points = 0  # different ones, of today's space

    def __bool__(self) -> bool:
        return bool(self._parts)

    def load(self, blocks: Iterable[Block]) -> None:
        self._parts = [self._part(block) for block in blocks]
        self._index()

    def _part(self, block: Block) -> _Part:
        space, scores, values = self._space, block.scores(self._goal, self._tolerance), block.returned()
        scores.positions = space.encode(block.x)
        again: Any = np.isclose(space.decode(scores.positions), block.x, rtol=ROUNDING, atol=0)
        inside = again.all(axis=1) & space.within(scores.positions).all(axis=1)
        again[:, space.free[space.continuous]] = True
        best = None
        if len(rows := np.flatnonzero(inside & ranking.valid(scores.ranks))):
            row = int(rows[scores.ranks[rows].argmin()])
            best = scores.point(row), Details.of(block, row)
        own = Shape(*values.widths, values.columns).own if block.whole else None
        return _Part(
            block.x, scores, again.all(axis=1), inside, own, best, block.where(inside) if self._goal.several else None
        )

    def _index(self) -> None:
        """Sorted hashes, and the part and the row of each. A point is found as it was, and as the search gives it."""
        keys, places = [np.empty(0, np.uint64)], [np.empty((0, 2), int)]
        for number, part in enumerate(self._parts):
            rows = np.flatnonzero(part.inside)
            for x in (part.x[rows], self._space.decode(part.scores.positions[rows]))[: 1 if self._space.linear else 2]:
                keys.append(point_hashes(x))
                places.append(np.column_stack([np.full(len(rows), number), rows]))
        self._keys, first = np.unique(np.concatenate(keys), return_index=True)
        self._places = np.concatenate(places)[first]
        self.points = len(self._keys)

    def require(self, own: Shape) -> int:
        """Drops the rows that lack the constraints which the fitness returns, and says how many had a value."""
        lacking = [part for part in self._parts if part.own not in (None, own) and np.isfinite(part.scores.f).any()]
        if lacking:
            self._parts = [part for part in self._parts if not any(part is other for other in lacking)]
            self._index()
        return sum(len(part.x) for part in lacking)

    def best(self) -> tuple[Point, Details] | None:
        found = [part.best for part in self._parts if part.best]
        return found[int(np.argmin([point.rank for point, _ in found]))] if found else None

    def candidates(self) -> list[Block]:
        """The rows that may be part of a front."""
        return [part.candidates for part in self._parts if part.candidates]

    def find(self, x: Floats) -> tuple[Indices, Scores] | None:
        """The rows of `x` that are known, and their scores."""
        if not len(self._keys) or not len(x):
            return None
        keys = point_hashes(x)
        at = np.searchsorted(self._keys, keys).clip(0, len(self._keys) - 1)
        if not len(rows := np.flatnonzero(self._keys[at] == keys)):
            return None
        found = [self._parts[number].scores.take(np.array([row])) for number, row in self._places[at[rows]].tolist()]
        return rows, Scores.joined(found, self._space.n_free)

    def inform(self, archive: Archive) -> None:
        """Adds as many as it holds of the run's own: the best first, and those inside the bounds before others."""
        if not self._parts or not archive.capacity:
            return
        scores = Scores.joined([part.scores for part in self._parts], self._space.n_free)
        x, faithful, inside = (np.concatenate([part[field] for part in self._parts]) for field in (0, 2, 3))
        order = ranking.order(scores.ranks)
        if self._goal.several:
            sound = scores.acceptable[order]
            order = np.concatenate([order[sound][dominance.order(scores.vectors[order[sound]])], order[~sound]])
        rows = np.concatenate([order[inside[order]], order[(faithful & ~inside)[order]]])[: archive.capacity]
        archive.add(x[rows], scores.take(rows), reused=True)
