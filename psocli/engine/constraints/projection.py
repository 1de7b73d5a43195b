"""The nearest feasible point, by sequential quadratic programming.

All particles take each step together, so `nonlcon` is asked in a few large batches that workers can share.
A general solver, called once for each particle, spends several times as long. With linear constraints the
first quadratic programme is the projection.
"""

import numpy as np

from psocli.arrays import EPSILON, Floats, Mask
from psocli.engine.constraints.jacobians import MAX_BATCH, TOLERANCE_SHARE, independent, jacobians, violations
from psocli.engine.core.context import Context
from psocli.engine.core.ranking import violation

MAX_PROJECTED = 500  # variables; the work grows with their cube
MAX_STEPS = 100
BACKTRACKS = 6
PRECISION = 1e-6  # of a projection, as a share of its length
RELAXATIONS = (0.25, 0.02, 0.001)  # shares of the violation to remove, where the tangents allow no more
ROUNDING = 4 * EPSILON
MAX_STRETCH = 1e4  # between two variables' units and their ranges; its square must stay far from 1 / ROUNDING


def project(context: Context, targets: Floats) -> tuple[Floats, Floats]:
    """The feasible positions nearest to `targets` in the user's units, or the last tries; and their violations."""
    space = context.space
    unit = np.minimum(space.scale[space.continuous].max(initial=0), MAX_STRETCH * space.scale)
    positions, largest = _in_chunks(context, space.clip(targets), targets, unit)
    rows = np.flatnonzero(largest > TOLERANCE_SHARE * context.options.tol_con)
    positions[rows], largest[rows] = repair(context, positions[rows])
    return positions, largest


def repair(context: Context, positions: Floats) -> tuple[Floats, Floats]:
    """Feasible positions close by, or the last tries; and their violations. Cheaper than the nearest ones."""
    return _in_chunks(context, positions, None, context.space.scale)


def _in_chunks(context: Context, starts: Floats, targets: Floats | None, unit: Floats) -> tuple[Floats, Floats]:
    size = int(context.space.continuous.sum())
    if not 0 < size <= MAX_PROJECTED or not len(starts):
        return starts.copy(), violations(context, starts)
    chunk = max(1, MAX_BATCH // size**2)
    parts = [
        _BatchSQP(context, starts[rows], None if targets is None else targets[rows], unit).finish()
        for rows in (slice(first, first + chunk) for first in range(0, len(starts), chunk))
    ]
    return np.vstack([positions for positions, _ in parts]), np.concatenate([largest for _, largest in parts])


class _BatchSQP:
    """Minimizes half the squared distance to the targets, in `unit`. Without targets it only seeks feasibility."""

    def __init__(self, context: Context, starts: Floats, targets: Floats | None, unit: Floats) -> None:
        self.context, self.targets = context, targets
        self.free = context.space.continuous
        self.unit = unit[self.free]
        self.curved = context.space.has_nonlcon or not context.space.linear
        self.aim = TOLERANCE_SHARE * context.options.tol_con
        self.positions = starts.copy()
        c, ceq = context.evaluate.constraints(starts)
        self.values, self.split = np.hstack([c, ceq]), c.shape[1]
        self.penalties = np.zeros_like(self.values)
        self.least = self._violation(self.values)  # the smallest violation so far
        self.hessians = np.tile(np.eye(len(self.unit)), (len(starts), 1, 1))  # of the Lagrangian

    def finish(self) -> tuple[Floats, Floats]:
        largest = self._violation(self.values)
        rows = np.flatnonzero((largest > 0 if self.targets is None else self._pending()) & np.isfinite(largest))
        last: tuple[Floats, Floats, Floats] | None = None
        for _ in range(MAX_STEPS):
            if not len(rows):
                break
            rates = self._jacobians(rows)
            if last:
                self._update_hessians(rows, rates, *last)
            steps, multipliers, relaxed = self._steps(rows, rates)
            before = self.least[rows]
            taken, going = self._line_search(rows, steps, multipliers)
            # Only a projection trades violation against distance. Other steps that gain nothing are at a dead end.
            going &= ~(relaxed | (self.targets is None)) | (self.least[rows] < 0.99 * before)
            rows = rows[going]
            if self.targets is not None:
                last = rates[going], taken[going], multipliers[going]
        return self.positions, self._violation(self.values)

    def _pending(self) -> Mask:
        """A target that is feasible once it is clipped to the bounds is then at its projection."""
        c, ceq = self.values[:, : self.split], self.values[:, self.split :]
        return (c > 0).any(axis=1) | (ceq != 0).any(axis=1)

    def _violation(self, values: Floats) -> Floats:
        return violation(values[:, : self.split], values[:, self.split :])

    def _shortfalls(self, values: Floats) -> Floats:
        return np.hstack([np.maximum(values[:, : self.split], 0), np.abs(values[:, self.split :])])

    def _gradients(self, rows: np.ndarray) -> Floats:
        if self.targets is None:
            return np.zeros((len(rows), len(self.unit)))
        return (self.positions[rows] - self.targets[rows])[:, self.free] / self.unit

    def _jacobians(self, rows: np.ndarray) -> Floats:
        values = self.values[rows]
        both = jacobians(self.context, self.positions[rows], values[:, : self.split], values[:, self.split :])
        return np.concatenate(both, axis=1)[:, :, self.free] * self.unit

    def _update_hessians(
        self, rows: np.ndarray, rates: Floats, before: Floats, step: Floats, multipliers: Floats
    ) -> None:
        """The BFGS update, with Powell's damping to keep it positive definite."""
        hessians = self.hessians[rows]
        change = step + np.einsum("rm,rmn->rn", multipliers, rates - before)
        expected = np.einsum("rij,rj->ri", hessians, step)
        bend, seen = (step * expected).sum(axis=1), (step * change).sum(axis=1)
        weight = np.where(seen < 0.2 * bend, 0.8 * bend / (bend - seen), 1)[:, None]
        change = weight * change + (1 - weight) * expected
        hessians += change[:, :, None] * change[:, None, :] / (step * change).sum(axis=1)[:, None, None]
        hessians -= expected[:, :, None] * expected[:, None, :] / bend[:, None, None]
        sound = np.isfinite(hessians).all(axis=(1, 2))
        self.hessians[rows[sound]] = hessians[sound]

    def _steps(self, rows: np.ndarray, rates: Floats) -> tuple[Floats, Floats, Mask]:
        """Each row's quadratic programme: its step or NaN, its multipliers, and whether it had to be relaxed."""
        space, split, size = self.context.space, self.split, len(self.unit)
        here, values = self.positions[rows][:, self.free], self.values[rows]
        factors = self.hessians[rows]  # becomes F, where F F' is the Hessian's inverse
        if self.curved and self.targets is not None:
            curvatures, axes = np.linalg.eigh(factors)
            factors = axes / np.sqrt(curvatures.clip(1e-4, 1e10))[:, None, :]
        free_step = -np.einsum("rij,rj->ri", factors, np.einsum("rij,ri->rj", factors, self._gradients(rows)))

        # Every constraint as `sides @ step <= limits`; an equality gives two.
        box = np.broadcast_to(np.eye(size), (len(rows), size, size))
        sides = np.concatenate([rates, -rates[:, split:], box, -box], axis=1)
        room = np.hstack([space.upper[self.free] - here, here - space.lower[self.free]]) / np.tile(self.unit, 2)
        limits = np.hstack([-values, values[:, split:], room])
        rounding = ROUNDING * np.einsum("rmn,rn->rm", np.abs(sides), np.abs(here) / self.unit)
        rounding[:, -2 * size :] = 0
        limits[:, :split] -= np.maximum(rounding[:, :split] - self.aim, 0)  # so that rounding leaves it inside
        count = values.shape[1]
        if count - split > 1:
            for row, row_rates in enumerate(rates[:, split:] * (space.scale[self.free] / self.unit)):
                limits[row, split : -2 * size][np.tile(~independent(row_rates), 2)] = np.inf

        shifts = np.einsum("rmn,rn->rm", sides, free_step)
        sides = sides @ factors
        steps, duals = _least_distances(sides, limits - shifts)
        relaxed = np.isnan(steps[:, 0])
        loosened = [limits + 2 * rounding + 1e-9 * np.abs(shifts)]
        loosened += [np.maximum(limits, share * limits) for share in RELAXATIONS if self.curved]
        for limits in loosened:
            if not len(failed := np.flatnonzero(np.isnan(steps[:, 0]))):
                break
            steps[failed], duals[failed] = _least_distances(sides[failed], (limits - shifts)[failed])
        duals[:, split:count] -= duals[:, count : -2 * size]
        return free_step + np.einsum("rij,rj->ri", factors, steps), duals[:, :count], relaxed

    def _line_search(self, rows: np.ndarray, steps: Floats, multipliers: Floats) -> tuple[Floats, Mask]:
        """Backtracks on the l1 merit function. Returns the steps taken, and which rows should go on."""
        space, gradients = self.context.space, self._gradients(rows)
        floor = ROUNDING * np.abs(self.positions[rows][:, self.free] / self.unit)
        tiny = (np.abs(steps) <= floor + PRECISION * np.abs(gradients).max(axis=1, keepdims=True)).all(axis=1)
        final = tiny | (not self.curved and self.targets is not None)
        penalties = np.maximum(2 * np.abs(multipliers), self.penalties[rows] / 2)
        self.penalties[rows] = penalties
        shortfalls = self._shortfalls(self.values[rows])
        taken, advanced = np.zeros_like(steps), np.zeros(len(rows), bool)
        trying = np.flatnonzero(np.isfinite(steps).all(axis=1))
        for attempt in range(BACKTRACKS):
            if not len(trying):
                break
            step, trial = steps[trying] * 0.3**attempt, self.positions[rows[trying]]
            trial[:, self.free] += step * self.unit
            trial = space.clip(trial)
            values = np.hstack(self.context.evaluate.constraints(trial))
            change = (step * (gradients[trying] + step / 2)).sum(axis=1)
            change += (penalties[trying] * (self._shortfalls(values) - shortfalls[trying])).sum(axis=1)
            record = self._violation(values) < 0.7 * self.least[rows[trying]]  # the first penalties are too low
            good = (change < 0) | record | (final[trying] & np.isfinite(change))
            done = trying[good]
            self.positions[rows[done]], self.values[rows[done]] = trial[good], values[good]
            taken[done], advanced[done] = step[good], True
            trying = trying[~good]

        largest = self._violation(self.values[rows])
        self.least[rows] = np.minimum(self.least[rows], largest)
        return taken, advanced & (largest > self.aim if self.targets is None else ~final)


def _least_distances(sides: Floats, limits: Floats) -> tuple[Floats, Floats]:
    """For each row, the shortest z with `sides @ z <= limits`, and its multipliers. NaN if there is none.

    Lawson and Hanson, "Solving Least Squares Problems": the dual is a non-negative least-squares problem.
    """
    from scipy.optimize import nnls

    size = sides.shape[2]
    norms = np.linalg.norm(sides, axis=2)
    level = norms == 0  # no step changes these, so they are left to the caller's last check
    norms[level] = 1
    depths = np.where(level, -np.inf, -limits / norms)
    deepest = depths.max(axis=1, keepdims=True, initial=0)
    depths = depths / deepest
    matrices = np.concatenate([-sides / norms[:, :, None], depths[:, :, None]], axis=2)
    matrices[~(depths > -1e12)] = 0  # too far away to matter
    goal = np.append(np.zeros(size), 1)
    duals = np.zeros_like(limits)
    usable = np.isfinite(matrices).all(axis=(1, 2)) & np.isfinite(deepest[:, 0])
    for row in np.flatnonzero(usable & (deepest[:, 0] > 0)):
        try:
            weights, residual = nnls(matrices[row].T, goal, maxiter=10 * (size + limits.shape[1]))
        except (RuntimeError, np.linalg.LinAlgError):
            residual = 0
        if residual > 1e-7:
            duals[row] = weights / residual**2
        else:
            usable[row] = False
    points = np.einsum("rm,rmn->rn", duals, matrices[:, :, :size])
    missed = (matrices[:, :, size] - np.einsum("rmn,rn->rm", matrices[:, :, :size], points)).max(axis=1)
    usable &= missed <= 1e-6 * np.abs(points).max(axis=1, initial=1)
    return np.where(usable[:, None], points * deepest, np.nan), np.where(usable[:, None], duals * deepest / norms, 0)
