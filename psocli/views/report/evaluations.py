"""A run's stored evaluations as arrays, in bounded memory."""

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from psocli.arrays import Floats, Indices, Mask
from psocli.engine.core import ranking, walls
from psocli.engine.core.points import Scores
from psocli.evaluation.blocks import Block
from psocli.objective.goal import Goal
from psocli.objective.values import Outputs
from psocli.store.salvage import stored_blocks
from psocli.views.results.solution import Solution

MAX_NUMBERS = 10_000_000  # a run that has more is sampled
OUTPUT_NUMBERS = 10  # an output takes the memory of so many


@dataclass(frozen=True)
class Evaluations:
    """Those made since the problem was last changed, and those that were reused."""

    ids: Indices  # 0 for a reused one
    x: Floats  # the user's values
    scores: Scores  # a value such as 1e10 for "failed" is NaN here, as it was for the search
    outputs: list[Outputs]
    stride: int  # one in so many was kept, besides the best of each block

    def __len__(self) -> int:
        return len(self.ids)

    @property
    def failed(self) -> Mask:
        return ~ranking.valid(self.scores.ranks)

    @property
    def feasible(self) -> Mask:
        return ranking.feasible(self.scores.ranks)

    @classmethod
    def read(cls, folder: Path, solution: Solution) -> "Evaluations":
        config, state, space = solution.config, solution.state, solution.space
        best, goal, tolerance = state.counts.best, Goal(config.problem), config.options.tol_con
        width = 2 * space.nvars + OUTPUT_NUMBERS * len(solution.outputs) + (len(best.c) + len(best.ceq) if best else 0)
        stride = max(1, math.ceil((state.counts.funccount + state.counts.reused) * width / MAX_NUMBERS))
        blocks: list[Block] = []
        seen = 0
        for schema, block in stored_blocks(folder, config, state):
            void = (block.ids > 0) & (block.ids <= state.evaluations_before_change)
            if void.any() or schema.names != solution.names:
                blocks = []  # what was reused until then is void too
            if schema.names == solution.names and not void.all():
                kept = (seen + np.arange(len(void))) % stride == 0
                kept[block.scores(goal, tolerance).ranks.argmin()] = True
                seen += len(void)
                block = block.where(kept & ~void)
                blocks.append(block._replace(values=block.values._replace(residuals=np.empty((len(block.f), 0)))))
        x = np.concatenate([np.empty((0, space.nvars)), *(block.x for block in blocks)])
        scores = Scores.joined([block.scores(goal, tolerance) for block in blocks], space.nvars)
        scores.positions = space.encode(x)
        return cls(
            np.concatenate([np.empty(0, int), *(block.ids for block in blocks)]),
            x,
            walls.masked(scores, walls.find(scores.take(np.arange(min(len(x), walls.ROWS))))),
            [row for block in blocks for row in block.values.outputs or [{}] * len(block.f)],
            stride,
        )
