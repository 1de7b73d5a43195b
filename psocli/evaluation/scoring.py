"""From a batch's answers to the scores that the engine ranks, and to the block that the archive keeps."""

from typing import NamedTuple

import numpy as np

from psocli.arrays import Floats, Indices, Mask
from psocli.engine.core.points import Scores
from psocli.engine.core.ranking import rank, violation
from psocli.engine.core.space import Space
from psocli.evaluation.batch import EMPTY, Batch, Rows, Shape
from psocli.evaluation.blocks import BARE, Block
from psocli.objective.goal import Goal
from psocli.objective.jobs import Task
from psocli.objective.values import Columns, Outputs, Values, joined_columns


class Request(NamedTuple):
    """What the engine asked for, and what was known before the fitness was called."""

    positions: Floats
    rows: Rows  # those that the batch holds
    skipped: Mask | None  # for being infeasible
    screened: tuple[Floats, Floats] | None  # the linear constraints, and nonlcon's unless the batch has them


class Scorer:
    def __init__(self, space: Space, goal: Goal, tolerance: float, shapes: dict[Task, Shape]) -> None:
        self.goal, self._sign, self._tolerance, self._shapes = goal, goal.sign, tolerance, shapes
        self._linear = len(space.aineq), len(space.aeq)
        self._has_nonlcon = space.has_nonlcon
        self._named = self.goal.needed != ("f",)

    def fail_bare(self, batch: Batch) -> list[int]:
        """A number such as 1e10, in the place of a whole result, is the function's way to say that it failed."""
        rows, reason = batch.bare, BARE
        if self._named and batch.task != "constraints":
            rows = [*rows, *(row for row in np.flatnonzero(np.isfinite(batch.f)).tolist() if row not in batch.outputs)]
            reason = f"The fitness returned a bare number, and no mapping with {', '.join(self.goal.needed)}."
        if rows:
            rows = sorted({row for row in rows if np.isfinite(batch.f[row]) or row in batch.outputs})
            for row in rows:
                batch.fail(row, reason if row not in batch.bare else BARE)
        return rows

    def score(self, request: Request, batch: Batch) -> tuple[Floats, Scores]:
        """The batch's objective in the user's sign, and the scores of all that was asked for."""
        positions, rows, skipped, screened = request
        count = len(positions)
        objective, c, ceq = self.goal.derive(batch.values) if self._named else (batch.f, batch.c, batch.ceq)
        f = objective if self._sign > 0 else -objective
        if not isinstance(rows, slice):
            f, c, ceq = scattered(f, rows, count, np.nan), scattered(c, rows, count, 0), scattered(ceq, rows, count, 0)
        if screened:
            c, ceq = np.concatenate([screened[0], c], axis=1), np.concatenate([screened[1], ceq], axis=1)
        violations = violation(c, ceq)
        ranks = rank(f, violations if c.size or ceq.size else None, self._tolerance, skipped)
        scores = Scores(positions, f, c, ceq, violations, ranks)
        if self._named and (vectors := self.goal.vectors(batch.values)) is not None:
            scores.objectives = scattered(vectors, rows, count, np.nan)
        return objective, scores

    def columns(self, request: Request, batch: Batch) -> Columns:
        """Of the constraints that nonlcon and the fitness returned."""
        own = batch.shape or EMPTY
        if not self._has_nonlcon or batch.task == "both" or not request.screened:
            return own.columns
        c, ceq = (values.shape[1] - linear for values, linear in zip(request.screened, self._linear, strict=True))
        return joined_columns(self._shapes.get("constraints", EMPTY).columns, (c, ceq), own.columns, own[:2])

    def outputs(self, batch: Batch, row: int) -> Outputs:
        """With `f`, if that is one of the further objectives: the tables' own `f` is the first."""
        outputs = batch.outputs.get(row, {})
        return outputs | {"f": float(batch.f[row])} if outputs and "f" in self.goal.objectives[1:] else outputs

    def block(self, request: Request, batch: Batch, rows: Indices, f: Floats, scores: Scores) -> Block:
        """Of `rows` of the batch."""
        errors, outputs = {}, None
        if batch.errors or batch.outputs:
            listed = rows.tolist()
            errors = {
                new: batch.errors[old].partition("\n")[0] for new, old in enumerate(listed) if old in batch.errors
            }
            outputs = [self.outputs(batch, row) for row in listed] if batch.outputs else None
        ids, x, seconds, raw = batch.ids, batch.x, batch.seconds, batch.f
        c, ceq, violations = scores.c, scores.ceq, scores.violations
        if len(rows) < len(violations):
            ids, x, seconds, raw, f = ids[rows], x[rows], seconds[rows], raw[rows], f[rows]
            places = np.arange(len(violations))[request.rows][rows]
            c, ceq, violations = c[places], ceq[places], violations[places]
        values = Values(raw, c, ceq, c[:, :0], outputs, self.columns(request, batch))
        return Block(
            ids, x, seconds, f, violations, values, errors, self._linear, self.goal.widths, int(bool(batch.repeat))
        )


def overlaid(scores: Scores, rows: Indices, known: Scores) -> Scores:
    """`scores`, with `known` in those rows. Where the two differ in their constraints, the fewer become NaN."""
    order = np.arange(len(scores.f))
    order[rows] = len(scores.f) + np.arange(len(rows))
    whole = Scores.joined([scores, known], scores.positions.shape[1]).take(order)
    whole.positions = scores.positions
    return whole


def scattered(values: np.ndarray, rows: Rows, count: int, filler: float) -> np.ndarray:
    """`count` rows, with `values` in `rows` and `filler` in the others."""
    if isinstance(rows, slice):
        return values
    whole = np.full((count, *values.shape[1:]), filler, values.dtype)
    whole[rows] = values
    return whole
