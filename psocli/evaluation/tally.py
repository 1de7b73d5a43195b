"""Keeping the counts: evaluations, failures, the best point, and what the user is warned of."""

import bisect
from collections.abc import Callable
from dataclasses import replace
from math import isfinite

import numpy as np

from psocli.arrays import Floats, Indices
from psocli.engine.core import ranking
from psocli.engine.core.fit_state import Residuals
from psocli.engine.core.points import Point, Scores
from psocli.engine.core.ranking import WORST, better
from psocli.engine.core.space import Space
from psocli.errors import UserCodeError
from psocli.evaluation.batch import Batch
from psocli.evaluation.blocks import Block
from psocli.evaluation.front_keeper import FrontKeeper
from psocli.evaluation.records import Counts, Details
from psocli.evaluation.reused import Reused
from psocli.objective.values import Outputs

MAX_WARNINGS = 30
FLAT_POINTS = 30


def add_warning(counts: Counts, text: str) -> bool:
    """Whether it is new. They are sorted, so that the order of arrival does not show."""
    if new := text not in counts.warnings and len(counts.warnings) < MAX_WARNINGS:
        bisect.insort(counts.warnings, text)
    return new


class Tally:
    displace = False  # the next batch gives the best point, even if it is worse

    def __init__(self, counts: Counts, sign: float, fronts: FrontKeeper | None = None) -> None:
        self.counts, self._sign, self.fronts = counts, sign, fronts
        self.show: Callable[[str], None] = lambda text: None
        self.sums = 0.0, 0  # of the finite values since `take_mean`, and their number

    def warn(self, text: str) -> None:
        """Shows `text` once in a run, and keeps it with the run."""
        if add_warning(self.counts, text):
            self.show(text)

    def take_mean(self) -> float:
        """The mean of the finite values counted since the last call."""
        (total, count), self.sums = self.sums, (0.0, 0)
        return total / count if count else np.nan

    def count(self, batch: Batch, f: Floats, fresh: Indices) -> None:
        counts = self.counts
        if counts.alike < FLAT_POINTS:
            self._watch_flatness(batch, f, fresh)
        values = f if len(fresh) == len(f) else f[fresh]
        if not isfinite(total := np.add.reduce(values)):
            values = values[np.isfinite(values)]
            total = values.sum()
        self.sums = self.sums[0] + self._sign * float(total), self.sums[1] + len(values)
        counts.funccount += len(fresh)
        counts.failures += len(fresh) - len(values)

    def _watch_flatness(self, batch: Batch, f: Floats, fresh: Indices) -> None:
        counts, own = self.counts, batch.values.split()[1]
        for row in fresh[np.isfinite(f[fresh])].tolist():
            values = np.concatenate([f[row : row + 1], own.c[row], own.ceq[row]])
            if counts.first_values is None:
                counts.first_values, counts.first_x = values, batch.x[row].copy()
            elif np.array_equal(batch.x[row], counts.first_x):  # type: ignore[arg-type]
                continue
            differs = not np.array_equal(values, counts.first_values)
            counts.alike += 1
            if differs or counts.alike == FLAT_POINTS:
                counts.alike, counts.first_values, counts.first_x = FLAT_POINTS, None, None
                if not differs:
                    self.warn(
                        f"The first {FLAT_POINTS} points all gave the same value, {f[row]:.10g}. The variables may "
                        "not reach the model: check their names, and that the result is computed from them."
                    )
                return

    def beats_best(self, rank: complex) -> bool:
        """No single point beats a front: see `extend_front`."""
        counts = self.counts
        return counts.front is None and better(rank, counts.best.rank if counts.best and not self.displace else WORST)

    def average(self, scores: Scores, outputs: dict[int, Outputs], tolerance: float) -> None:
        """Puts the means of evaluations of the best point in the place of its values."""
        whole = scores.take(ranking.valid(scores.ranks))
        f, c, ceq = (_mean(values)[None] for values in (whole.f, whole.c, whole.ceq))
        violations = ranking.violation(c, ceq)
        ranks = ranking.rank(f, violations, tolerance)
        self.counts.best = Scores(whole.positions, f, c, ceq, violations, ranks).point(0)
        if details := self.counts.details:
            rows = [outputs.get(row, {}) for row in np.flatnonzero(ranking.valid(scores.ranks)).tolist()]
            means = {
                name: float(_mean(np.array(seen, float)))
                for name in details.outputs
                if len(set(seen := [row[name] for row in rows if name in row])) > 1
                and {*map(type, seen)} <= {int, float, bool}
            }
            self.counts.details = replace(details, outputs=details.outputs | means)

    def note_residuals(self, count: int, scores: Scores, space: Space) -> None:
        """Keeps those of the best point. Where its value is a mean, so are they."""
        if self._sign < 0:
            raise UserCodeError(
                "The fitness returns residuals, whose sum of squares is to be minimized, but the goal is to maximize. "
                'Remove that setting, or return the value to maximize as "f".'
            )
        counts, best = self.counts, self.counts.best
        if counts.residuals is None or counts.residuals.count != count:
            counts.residuals = Residuals(count, int(space.continuous.sum()), np.empty(0), np.empty(0))
        if best is None or not (known := scores.residuals):
            return
        rows = [
            row
            for row in sorted(known)
            if np.isfinite(scores.f[row]) and (scores.positions[row] == best.position).all()
        ]
        if rows and (self.displace or counts.residuals.at(best) is None):
            values = _mean(np.array([known[row] for row in rows]))
            counts.residuals = replace(counts.residuals, position=best.position, values=values)

    def extend_front(self, block: Block) -> None:
        counts = self.counts
        if self.fronts and (front := self.fronts.add(counts.front, block, self.warn)) is not counts.front and front:
            counts.front = front
            counts.best, counts.details, counts.best_id = self.fronts.answer(front, block)

    def offer_reused(self, reused: Reused) -> None:
        """A front that is on record has met them already."""
        if self.fronts and self.counts.front:
            self.fronts.remember(reused.candidates())
        else:
            self.offer(reused.best())
            for block in reused.candidates():
                self.extend_front(block)

    def offer(self, found: tuple[Point, Details] | None) -> None:
        """A point that this run has not evaluated."""
        if found and self.beats_best(found[0].rank):
            (self.counts.best, self.counts.details), self.counts.best_id = found, 0


def _mean(values: Floats) -> Floats:
    """Of each column; exact for one that does not vary."""
    return values[0] + (values - values[0]).mean(axis=0)
