"""Quasi-Newton descent within the bounds, by finite differences.

A gradient costs one evaluation for each variable and a trial step only one, so the line search is more exact
than usual. The solver keeps its curvature as pairs of steps and gradient changes, and so suits any dimension.
"""

from collections import deque

import numpy as np

from psocli.arrays import EPSILON, Floats, Mask
from psocli.engine.core.context import Context
from psocli.engine.core.points import Point
from psocli.engine.core.ranking import better
from psocli.engine.local.noise_estimate import NoiseEstimate
from psocli.engine.local.probes import feasible_values, probe

PHASE = "bfgs"
MEMORY = 60
FIRST_STEP = 0.1  # of the ranges
TRIALS = 8
FIRST_TRIALS = (0.3, 1.0)  # shares of the quasi-Newton step, tried in one batch
EXACTNESS = 0.1  # of the step's length
MAX_GAP_IN_DECREASES = 30  # times the last three decreases


class LBFGS:
    """Works in units of the variables' ranges."""

    def __init__(self, context: Context, start: Point, estimate: NoiseEstimate) -> None:
        self.context, self.estimate = context, estimate
        self.columns = np.flatnonzero(context.space.continuous)
        self.scale = context.space.scale[self.columns]
        self.lower, self.upper = context.space.lower[self.columns], context.space.upper[self.columns]
        self.start = self.point = start
        self.gradient = np.zeros(len(self.columns))
        self.curvatures = np.full(len(self.columns), estimate.slope / FIRST_STEP)
        self.central = False
        self.pairs: deque[tuple[Floats, Floats]] = deque(maxlen=MEMORY)

    @property
    def position(self) -> Floats:
        return self.point.position

    @property
    def f(self) -> float:
        return self.point.f

    @property
    def noise(self) -> float:
        rounding = abs(self.f) + np.abs(self.gradient * self.position[self.columns] / self.scale).sum()
        # Output that is rounded to some digits gets finer as it shrinks. We count on that until it fails us.
        shrunk = abs(self.f / self.start.f) if abs(self.f) < abs(self.start.f) and not self.central else 1
        return max(self.estimate.noise * shrunk, 2 * EPSILON * float(rounding))

    def estimate_gradient(self) -> Floats:
        x = self.position[self.columns]
        # This step balances the noise against the truncation error; central differences bear a longer one.
        step = 2 * np.sqrt(self.noise / self.curvatures) * (10 if self.central else 1)
        step = np.maximum(np.nan_to_num(step).clip(1e-15, 0.05) * self.scale, 1e3 * EPSILON * np.abs(x))
        step = np.where(x + step <= self.upper, step, -step)
        ahead, behind = ((x + sign * step).clip(self.lower, self.upper) for sign in (1, -1))
        forward = self._slopes(ahead, ahead != x)
        backward = self._slopes(behind, (behind != x) & (self.central | np.isnan(forward)))
        both = np.isfinite(forward + backward)
        bend = np.abs(forward - backward) * 2 * self.scale / np.abs(ahead - behind)
        self.curvatures = np.where(both & (bend > 0), bend, self.curvatures)
        return np.nan_to_num(np.where(both, (forward + backward) / 2, np.fmin(forward, backward)))

    def _slopes(self, values: Floats, wanted: Mask) -> Floats:
        slopes = np.full(len(values), np.nan)
        columns = self.columns[wanted]
        changes = probe(self.context, self.position, columns, values[wanted]) - self.f
        slopes[wanted] = changes / (values[wanted] - self.position[columns]) * self.scale[wanted]
        return slopes

    def inverse_hessian_times(self, vector: Floats, free: Mask) -> Floats | None:
        """The two-loop recursion, on the variables that no bound holds. None before any curvature is known."""
        pairs = list(self.pairs) if free.all() else [(s * free, y * free) for s, y in self.pairs]
        triples = [(s, y, sy) for s, y in pairs if (sy := s @ y) > 0]
        if not triples:
            return None
        weights = []
        for s, y, sy in reversed(triples):
            weights.append(s @ vector / sy)
            vector = vector - weights[-1] * y
        vector = vector * max((s @ s) / sy for s, _, sy in triples)  # too flat a guess is mended fastest
        for s, y, sy in triples:
            vector = vector + (weights.pop() - y @ vector / sy) * s
        return vector

    def direction(self) -> Floats:
        x = self.position[self.columns]
        free = ~(((x <= self.lower) & (self.gradient > 0)) | ((x >= self.upper) & (self.gradient < 0)))
        downhill = -self.gradient * free
        step = self.inverse_hessian_times(downhill, free)
        if step is not None:
            step = np.where(((x <= self.lower) & (step < 0)) | ((x >= self.upper) & (step > 0)), 0, step)
            if step @ downhill > 0:
                return step / max(1, 2 * np.abs(step).max())
        return downhill * FIRST_STEP / (np.abs(downhill).max() or 1)

    def line_search(self) -> tuple[float, float]:
        """A line search by parabolas. Returns the decrease, and the one that the gradient promised."""
        origin, direction = self.point, self.direction()
        slope = float(self.gradient @ direction)
        changes, seen = {0.0: 0.0}, {origin.position.tobytes()}
        lengths = list(FIRST_TRIALS) if slope < 0 else []
        while lengths and len(changes) <= TRIALS:
            positions = np.tile(origin.position, (len(lengths), 1))
            positions[:, self.columns] += np.outer(lengths, direction * self.scale)
            trials = {}
            for length, position in zip(lengths, self.context.space.clip(positions), strict=True):
                if position.tobytes() not in seen:
                    seen.add(position.tobytes())
                    trials[length] = position
            if not trials:
                break
            scores = self.context.score(np.array(list(trials.values())))
            changes.update(zip(trials, np.nan_to_num(feasible_values(scores) - origin.f, nan=np.inf), strict=True))
            if better(scores.best().rank, self.point.rank):
                self.point = scores.best()
            guess = _next_length(changes, slope, self.noise)
            lengths = [] if guess is None else [guess]
        return origin.f - self.f, -slope

    def update_pairs(self, previous: Floats) -> None:
        gradient = self.estimate_gradient()
        s, y = (self.position - previous)[self.columns] / self.scale, gradient - self.gradient
        if s @ y > 1e-10 * np.linalg.norm(s) * np.linalg.norm(y):
            self.pairs.append((s, y))
            if not self.central:
                self.curvatures = np.maximum(y * y / (s @ y), self.curvatures / 2)
        self.gradient = gradient


def _next_length(changes: dict[float, float], slope: float, noise: float) -> float | None:
    """Where the line's minimum seems to be; None if the best length so far is near enough."""
    lengths = sorted(changes)
    index = min(range(len(lengths)), key=lambda i: changes[lengths[i]])
    best = lengths[index]
    if index == 0:
        shortest = lengths[1]
        if -slope * shortest < noise:  # a shorter step would be lost in the noise
            return None
        vertex = -slope * shortest**2 / (2 * (changes[shortest] - slope * shortest))  # 0 if that trial failed
        least = shortest / (100 if vertex else 4)
        return min(max(vertex, least), shortest / 2)
    last = index == len(lengths) - 1
    if len(lengths) == 2:
        bend = (changes[best] - slope * best) / best**2
        guess = -slope / (2 * bend) if bend > 0 else np.inf
    else:
        a, b, c = lengths[index - 1 - last : index + 2 - last]
        left, right = (changes[b] - changes[a]) / (b - a), (changes[c] - changes[b]) / (c - b)
        guess = (a + b) / 2 - left * (c - a) / (2 * (right - left)) if right > left else np.inf
    if not last and not np.isfinite(guess):
        return None
    return None if abs(guess - best) <= EXACTNESS * best else min(max(guess, best / 10), best * 10)


def descend(context: Context, start: Point, estimate: NoiseEstimate, rival: float) -> tuple[Point, bool]:
    """Goes down until that ends, or cannot hope to pass the value `rival`. Says whether it found a minimum."""
    solver = LBFGS(context, start, estimate)
    solver.gradient = solver.estimate_gradient()
    decreases: deque[float] = deque(maxlen=3)
    for _ in range(50 + 20 * len(solver.columns)):
        previous = solver.position
        decrease, promised = solver.line_search()
        decreases.append(decrease)
        context.end_generation(PHASE)
        if len(decreases) == 3 and solver.f - rival > MAX_GAP_IN_DECREASES * sum(decreases):
            break
        negligible = max(10 * solver.noise, 1e-30 * (start.f - solver.f))
        if decrease > negligible:
            solver.update_pairs(previous)
        elif solver.central or solver.f > rival:
            return solver.point, promised <= 10 * negligible and not estimate.noise
        else:
            solver.central = True
            solver.gradient = solver.estimate_gradient()
    return solver.point, False
