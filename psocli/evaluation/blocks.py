"""Counted evaluations, as the archive keeps them."""

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from psocli.arrays import Floats, Indices, Mask
from psocli.engine.core.points import Scores
from psocli.engine.core.ranking import rank
from psocli.objective.goal import Goal
from psocli.objective.values import NONE, Pair, Values

MERGED_NUMBERS = 50_000
MERGED_ROWS = 2000
BARE = "The fitness returned a bare number, without the results that it returns elsewhere."


class Block(NamedTuple):
    """Evaluations that have the same constraints, with a row for each."""

    ids: Indices  # 0 for those that are reused
    x: Floats  # the user's values
    seconds: Floats
    f: Floats  # the objective, in the user's sign
    violations: Floats
    values: Values  # its `c` and `ceq` are those that were ranked: linear, returned, and limits on outputs
    errors: dict[int, str]  # by row
    linear: Pair = NONE
    limits: Pair = NONE
    repeat: int = 0  # 1 if the points were evaluated afresh, known or not
    reused: bool = False
    whole: bool = True  # else some constraints are known only by the largest violation

    def returned(self) -> Values:
        """The values as the functions gave them."""
        (c, ceq), (i, e) = self.values.widths, self.linear
        return self.values._replace(
            c=self.values.c[:, i : c - self.limits[0]], ceq=self.values.ceq[:, e : ceq - self.limits[1]]
        )

    def scores(self, goal: Goal, tolerance: float) -> Scores:
        """With `x` in the place of the positions."""
        f, values = self.f if goal.sign > 0 else -self.f, self.values
        ranks = rank(f, self.violations, tolerance)
        return Scores(self.x, f, values.c, values.ceq, self.violations, ranks, goal.vectors(values))

    def where(self, mask: Mask) -> "Block":
        if mask.all():
            return self
        rows = np.flatnonzero(mask).tolist()
        errors = {new: self.errors[old] for new, old in enumerate(rows) if old in self.errors}
        x, seconds, f, violations = (array[rows] for array in self[1:5])
        return Block(self.ids[rows], x, seconds, f, violations, self.values.take(rows), errors, *self[7:])

    def without_bare(self, first: int, last: int) -> "Block":
        """With the numbers of those ids as failures: the fitness has since shown that it returns constraints."""
        bare = (first <= self.ids) & (self.ids <= last) & np.isfinite(self.f)
        if not bare.any():
            return self
        errors = self.errors | dict.fromkeys(np.flatnonzero(bare).tolist(), BARE)
        values = self.values._replace(f=np.where(bare, np.nan, self.values.f))
        return self._replace(f=np.where(bare, np.nan, self.f), values=values, errors=errors)


def merged(blocks: Iterable[Block]) -> Iterator[Block]:
    """The same rows in the same order, in few blocks of bounded size."""
    run: list[Block] = []
    kind: Any = None
    rows = 0
    for block in blocks:
        values = block.values
        widths = block.x.shape[1], *values.widths, values.residuals.shape[1]
        if run and (
            (widths, values.columns, block[7:]) != kind or rows >= min(MERGED_ROWS, MERGED_NUMBERS / sum(widths))
        ):
            yield _joined(run)
            run, rows = [], 0
        if len(block.f):
            run.append(block)
            kind, rows = (widths, values.columns, block[7:]), rows + len(block.f)
    if run:
        yield _joined(run)


def _joined(run: list[Block]) -> Block:
    if len(run) == 1:
        return run[0]
    errors, start, outputs = {}, 0, None
    for block in run:
        errors.update({start + row: error for row, error in block.errors.items()})
        start += len(block.f)
    if any(block.values.outputs for block in run):
        outputs = [row for block in run for row in block.values.outputs or [{}] * len(block.f)]
    ids, x, seconds, f, violations = (np.concatenate([block[field] for block in run]) for field in range(5))
    raw, c, ceq, residuals = (np.concatenate([block.values[field] for block in run]) for field in range(4))
    values = Values(raw, c, ceq, residuals, outputs, run[0].values.columns)
    return Block(ids, x, seconds, f, violations, values, errors, *run[0][7:])
