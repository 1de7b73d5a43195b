"""The slopes of the residuals at one point, by differences whose steps are chosen against noise and curvature.

It begins with a central difference for each variable. Where the signal does not stand well above its error, in one
variable or in a combination of them, that direction is measured again with a better step.
"""

from typing import NamedTuple

import numpy as np

from psocli.arrays import Floats, Mask
from psocli.engine.constraints.jacobians import infeasible
from psocli.engine.core import ranking
from psocli.engine.core.context import Context

FIRST_STEP = 1e-3  # of the value or of the range, whichever is less
MAX_STEP = 0.2  # of the range
WANTED_SIGNAL = 100  # times its error
MAX_GROWTH = 30
MAX_PASSES = 7
CENTRAL, FORWARD, BACKWARD = (1.0, -1.0), (1.0, 2.0), (-1.0, -2.0)


class Difference(NamedTuple):
    """Along one direction. The changes are of the residuals, then of the constraints."""

    step: Floats
    offsets: tuple[float, float]  # in steps
    slope: Floats  # the change over a step; 0 if a point failed
    bend: Floats  # the second-order change
    gross: float  # the size that the residuals' slope would have if the variables' effects did not cancel
    failed: tuple[bool, bool] = (False, False)


class Jacobian(NamedTuple):
    """A row for each direction, in units of its error."""

    steps: Floats
    slopes: Floats
    failed: Mask


def cost(size: int) -> int:
    """The least number of evaluations."""
    return 2 * size + 1


class Prober:
    def __init__(self, context: Context, position: Floats, values: Floats, residuals: int, budget: int) -> None:
        """`values` are the residuals and the constraints at `position`."""
        self._context, self._position, self._values, self._left = context, position, values, budget
        self._space, self._residuals = context.space, residuals
        self._noise, self._noise_is_sure = 0.0, False  # the size of the error in a vector of residuals

    def measure(self, variables: Mask) -> Jacobian:
        space = self._space
        slopes = np.maximum(space.decode_derivative(self._position[None])[0], 1e-300)
        sizes = np.abs(space.decode(self._position[None])[0, space.free]) / slopes
        steps = FIRST_STEP * np.where(sizes > 0, np.minimum(sizes, space.scale), space.scale)
        steps = np.maximum(steps, 1e3 * np.spacing(np.abs(self._position)))
        known = self._differences([(step, CENTRAL, 0.0) for step in np.diag(steps)[variables]])
        passes = [known]
        for _ in range(MAX_PASSES):
            self._measure_noise(known)
            if not (plans := dict(list(self._plans(known).items())[: self._left // 2])):
                break
            new = dict(zip(plans, self._differences([*plans.values()]), strict=True))
            passes.append(known := [new.get(index, old) for index, old in enumerate(known)])
        clarity = [np.log(self._signals(each)[1].clip(1, WANTED_SIGNAL)).sum() for each in passes]
        known = passes[len(passes) - 1 - int(np.argmax(clarity[::-1]))]
        errors = self._errors(known)[:, None]
        steps, changes = np.array([one.step for one in known]), np.array([one.slope for one in known])
        return Jacobian(steps / errors, changes / errors, np.array([any(one.failed) for one in known]))

    def _changes(self, offsets: Floats) -> list[Floats | None]:
        context, positions = self._context, self._space.clip(self._position + offsets)
        rows = np.arange(len(positions))
        if self._space.guarded:
            rows = rows[~infeasible(context, positions)]
        changes: list[Floats | None] = [None] * len(positions)
        scores = context.evaluate.repeat(positions[rows])
        self._left -= len(rows)
        for row, residuals in (scores.residuals or {}).items():
            values = np.concatenate([residuals, scores.c[row], scores.ceq[row]])
            if len(values) == len(self._values) and ranking.valid(scores.ranks.item(row)):
                changes[rows[row]] = values - self._values
        return changes

    def _within_bounds(self, step: Floats, offsets: tuple[float, float]) -> tuple[Floats, tuple[float, float]]:
        for _ in range(60):
            for choice in (offsets, FORWARD, BACKWARD) if offsets == CENTRAL else (offsets,):
                if self._space.within(self._position + np.outer(choice, step)).all():
                    return step, choice
            step = step / 2
        return step, offsets

    def _differences(self, plans: list[tuple[Floats, tuple[float, float], float]]) -> list[Difference]:
        """Each plan is a step, its offsets and its gross change, if that is known."""
        placed = [self._within_bounds(step, offsets) for step, offsets, _ in plans]
        changes, found = self._changes(np.vstack([np.outer(offsets, step) for step, offsets in placed])), []
        for (step, (a, b)), (wanted, _, gross) in zip(placed, plans, strict=True):
            first, second = changes.pop(0), changes.pop(0)
            if first is None or second is None:
                none = np.zeros(len(self._values))
                found.append(Difference(step, (a, b), none, none, 0.0, (first is None, second is None)))
                continue
            slope, bend = (first * b / a - second * a / b) / (b - a), (second / b - first / a) / (b - a)
            gross *= np.abs(step).max() / np.abs(wanted).max()
            found.append(Difference(step, (a, b), slope, bend, max(gross, self._size(slope))))
        return found

    def _size(self, changes: Floats) -> float:
        return float(np.linalg.norm(changes[: self._residuals]))

    def _measure_noise(self, known: list[Difference]) -> None:
        """From a fourth point on the straightest line, among those that move most of the residuals."""
        moved = np.array([np.count_nonzero(one.slope[: self._residuals]) for one in known])
        if self._noise_is_sure or self._left < 1 or not moved.any():
            return
        bends = np.array([self._size(one.bend) / (self._size(one.slope) + 1e-300) for one in known])
        best = int(np.where(moved >= 0.7 * moved.max(), bends, np.inf).argmin())
        line, straight = known[best], bends[best] < 0.05
        # A line that is not straight is either drowned in noise or far too long. A near point tells which.
        is_long = not straight and self._size(line.slope) > self._size(self._values) / np.sqrt(self._residuals)
        share = line.offsets[0] * (0.01 if is_long else 0.37)
        if (change := self._changes(share * line.step[None])[0]) is None:
            self._noise = self._size(line.bend)
            return
        left = self._size(change - share * line.slope - share**2 * line.bend)
        self._noise, self._noise_is_sure = left * np.sqrt(moved.max() / moved[best]), bool(straight)

    def _noises(self, known: list[Difference]) -> Floats:
        least = 1e-14 * max(self._size(self._values), *(one.gross for one in known), 1e-140)
        return max(self._noise, least) * np.array([0.7 if one.offsets == CENTRAL else 2.5 for one in known])

    def _bends(self, known: list[Difference]) -> Floats:
        """As far as noise cannot explain them."""
        return (np.array([self._size(one.bend) for one in known]) - 3 * self._noises(known)).clip(0)

    def _errors(self, known: list[Difference]) -> Floats:
        """The third-order term is taken to stand to the second as that does to the first."""
        bends, gross = self._bends(known), np.array([one.gross for one in known])
        return self._noises(known) + bends * (bends / np.maximum(gross, bends + 1e-300))

    def _signals(self, known: list[Difference]) -> tuple[Floats, Floats]:
        slopes = np.array([one.slope[: self._residuals] for one in known]) / self._errors(known)[:, None]
        return principal_axes(slopes)

    def _plans(self, known: list[Difference]) -> dict[int, tuple[Floats, tuple[float, float], float]]:
        """The differences to replace. Single variables come first, since a combination of unclear ones says nothing."""
        errors, gross = self._errors(known), np.array([one.gross for one in known])
        plans = {index: _around_failure(one) for index, one in enumerate(known) if any(one.failed)}
        singles = np.diag(1 / errors)
        for index in np.argsort(gross / errors, kind="stable").tolist():
            unclear = index not in plans and gross[index] < WANTED_SIGNAL * errors[index]
            if unclear and (plan := self._better(known, singles[index], gross[index] / errors[index])):
                plans[index] = plan
        if plans:
            return plans
        axes, signals = self._signals(known)
        weak = axes[signals < WANTED_SIGNAL][::-1]
        remainder = weak.copy()
        for axis, signal, rest in zip(weak, signals[::-1], remainder, strict=False):
            index = int(np.abs(rest).argmax())  # pivoting keeps the directions independent
            if plan := self._better(known, axis / errors, signal):
                plans[index] = plan
            remainder -= np.outer(remainder[:, index] / rest[index], rest)
        return plans

    def _better(
        self, known: list[Difference], weights: Floats, signal: float
    ) -> tuple[Floats, tuple[float, float], float] | None:
        """A step along a combination whose error is 1 at present, if it promises to halve that."""
        step, noise = weights @ np.array([one.step for one in known]), float(self._noises(known).min())
        gross = float(np.abs(weights) @ [one.gross for one in known])
        bend = float(np.abs(weights) @ np.sqrt(self._bends(known))) ** 2
        third = bend * (bend / max(gross, 1e-300))
        reach = float(np.abs(step / self._space.scale).max())
        present = 1 / float(np.abs(weights).max())  # the length that the differences have now
        enough = 5 * WANTED_SIGNAL * noise / max(signal, 1e-300)
        length = min((noise / (2 * third + 1e-300)) ** (1 / 3), enough, MAX_GROWTH * present)
        if not gross and not bend:  # nothing moved at all
            length = max(length, FIRST_STEP / reach)
        length = float(np.clip(length, present / 1000, max(MAX_STEP / reach, present / 1000)))
        if noise / length + third * length**2 > 0.5 and length > present / 3:
            return None
        main = known[int(np.abs(weights).argmax())]
        return step * length, main.offsets if np.count_nonzero(weights) == 1 else CENTRAL, gross * length


def _around_failure(one: Difference) -> tuple[Floats, tuple[float, float], float]:
    if one.offsets == CENTRAL and not all(one.failed):
        return 0.9 * one.step, BACKWARD if one.failed[0] else FORWARD, 0.0
    return 0.3 * one.step, CENTRAL if one.failed[0] else one.offsets, 0.0


def principal_axes(slopes: Floats) -> tuple[Floats, Floats]:
    """Orthonormal combinations of the rows, and the size of each, descending."""
    _, values, axes = np.linalg.svd(np.linalg.qr(slopes.T, mode="r"))
    return axes, np.append(values, np.zeros(len(axes) - len(values)))
