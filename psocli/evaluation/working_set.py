"""Keeping the engine's archive as the uninterrupted run had it, at every point of a replay."""

from collections import deque
from collections.abc import Iterable

from psocli.engine.core.archive import Archive
from psocli.engine.core.space import Space
from psocli.evaluation.blocks import Block
from psocli.evaluation.reused import Reused
from psocli.objective.goal import Goal


class WorkingSet:
    def __init__(self, space: Space, goal: Goal, tolerance: float, *, wanted: bool) -> None:
        self._space, self._goal, self._tolerance, self._wanted = space, goal, tolerance, wanted
        self.archive = Archive(space, wanted=wanted)
        self._added: list[Block] = []
        self.waiting: deque[Block] = deque()  # counted by an earlier process, and not yet reached by the replay

    def restore(self, blocks: Iterable[Block]) -> None:
        rows = 0
        for block in blocks if self._wanted else ():
            self.waiting.append(block)
            if (rows := rows + len(block.f)) >= self.archive.capacity:
                break

    def release(self, last: float) -> None:
        """Adds the waiting rows up to that id."""
        while self.waiting and (due := self.waiting[0].ids <= last).any():
            block = self.waiting.popleft()
            self.add(block.where(due))
            if not due.all():
                self.waiting.appendleft(block.where(~due))

    def add(self, block: Block) -> None:
        if not self.archive.full:
            outputs = block.values.outputs if self._goal.several else None
            self._added.append(block._replace(values=block.values._replace(outputs=outputs)))
            self.archive.add(block.x, block.scores(self._goal, self._tolerance))

    def rebuild(self, reused: Reused, bare: list[list[int]]) -> None:
        """`bare` are ranges of ids that have turned out to be failures."""
        added, self._added = self._added, []
        self.archive = Archive(self._space, wanted=self._wanted)
        reused.inform(self.archive)
        for block in added:
            for first, last in bare:
                block = block.without_bare(first, last)
            self.add(block)
