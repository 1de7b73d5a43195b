"""The points that the models expect to add most to a front.

Candidates are the swarm's own variations, and the models' optima for the ends and the gaps. They are ranked by the
expected maximin improvement of Svenson and Santner, "Multiobjective optimization of expensive-to-evaluate
deterministic computer simulator models".
"""

from dataclasses import replace

import numpy as np

from psocli.arrays import Floats, Indices
from psocli.engine.constraints import boundary
from psocli.engine.constraints.equalities import restore_equalities
from psocli.engine.core import dominance, ranking, walls
from psocli.engine.core.context import Context
from psocli.engine.core.front import MAX_POINTS
from psocli.engine.core.front_state import FrontSearch
from psocli.engine.core.points import Scores
from psocli.engine.pareto import moves
from psocli.engine.pareto.models import FrontModels
from psocli.engine.surrogate import trust_region
from psocli.engine.surrogate.embedding import Embedding

POOL = 200  # variations
DRAWS = 8  # from the models, over which an improvement is averaged
OPTIMISM = 0.5  # the spread of those draws, in standard errors
END_SLOPE = 1e-4  # the weight of the other objectives at an end, without which they could be anything there
END_TOLERANCE = 1e-6  # of the ranges; an end that would move less has been found
CAUTIONS = (0.1, 0.5, 1.5)  # margins on the constraints, in standard errors
PREFERENCE = 3  # the factor by which a gain counts more at an optimum of the models
LEAST_GAP = 1e-9  # of the ranges, between two points that are worth evaluating
MAX_SOLVES = 16  # for gaps, in one batch


def ask(state: FrontSearch, pending: Floats, count: int, context: Context) -> tuple[Floats, FrontSearch]:
    """Up to `count` positions that are neither known nor `pending`; none if nothing can be learned yet."""
    space, known = context.space, _known(context)
    usable = np.flatnonzero(known.whole & space.within(known.positions).all(axis=1))
    if len(usable) < 3:
        return pending[:0], state
    batch = _Batch(known, usable, state, context)
    points = batch.choose(batch.embedding.unit(space.rounded(pending)), count)
    positions = boundary.within_promise(batch.embedding.positions(points), context)
    rough = batch.models.noise_share > trust_region.ROUGH and len(usable) > 2 * batch.embedding.size + 6
    return positions, replace(
        state, settings=batch.models.settings, fits=state.fits + 1, rough=rough * (state.rough + 1)
    )


def _known(context: Context) -> Scores:
    """The archive, with each point that has a wall in any objective as one that failed."""
    known = context.archive.scores()
    if not len(known.f):
        return known
    every = replace(known, c=np.hstack([known.c, known.vectors[:, 1:]]))
    masked = walls.masked(every, walls.find(every))
    return replace(known, f=masked.f, ranks=masked.ranks)


class _Batch:
    """Objectives are scaled, such that the front spans 1 in each."""

    def __init__(self, known: Scores, usable: Indices, state: FrontSearch, context: Context) -> None:
        self._known, self._usable, self._state, self._context, self._rng = known, usable, state, context, context.rng
        self.embedding = Embedding(context.space)
        self._points, objectives = self.embedding.unit(known.positions), known.vectors
        feasible = usable[ranking.feasible(known.ranks[usable])]
        self._found = len(feasible) > 0
        rows = feasible if self._found else usable[ranking.order(known.ranks[usable])[: max(3, len(usable) // 4)]]
        rows = rows[dominance.nondominated(objectives[rows])]
        self._rows = rows = rows[np.sort(self._rng.permutation(len(rows))[: 2 * MAX_POINTS])]
        typical = np.median(np.abs(objectives[usable] - np.median(objectives[usable], axis=0)), axis=0)
        extent = np.ptp(objectives[rows], axis=0)
        extent = np.maximum(extent, typical / len(rows) ** 2)  # a few points say little of the front's extent
        self._best, self._extent = objectives[rows].min(axis=0), np.where(extent > 0, extent, 1)
        self._front = self._scaled(objectives[rows])
        self._ends = dominance.ends(self._front)
        turn = state.fits % (2 * len(self._ends))  # each end has its turn as the centre
        self._leaders = moves.Leaders(known.positions[rows], self._front)
        centre = self._ends[turn // 2] if turn % 2 else self._leaders.draw(1, self._rng)[0]
        self._end = turn // 2 if turn % 2 else None
        self.models = FrontModels(known, int(rows[centre]), self.embedding, state.settings, state.fits)
        self._near = np.flatnonzero(self.models.covers(self._points[rows]))
        draws = self._rng.standard_normal((DRAWS // 2, len(self._ends)))
        self._draws = OPTIMISM * np.vstack([draws, -draws])

    def _scaled(self, objectives: Floats) -> Floats:
        return (objectives - self._best) / self._extent

    def choose(self, pending: Floats, count: int) -> Floats:
        repairs = self._repairs(count // 2)
        ends = [self._end_point(index) for index, row in enumerate(self._ends) if row in self._near]
        forced = repairs
        if self._end is not None:
            end, here = self._end_point(self._end), self._points[self._rows[self._ends[self._end]]]
            forced = [*repairs, end] if np.abs(end - here).max() > END_TOLERANCE else repairs
        pool, solves = self._variations(), min(count, MAX_SOLVES)
        rows, expected = self._pick(pool, pending, (solves + 1) // 2)
        polished = [self._solve(pool[row], expected[row], 0.05) for row in rows]
        optima = self._admissible(np.vstack([pool[:0], *forced, *ends, *polished, *self._gap_points(solves)]))
        pool = np.vstack([optima, pool])
        return pool[self._pick(pool, pending, count, len(forced), len(optima))[0]]

    def _variations(self) -> Floats:
        rows, context = self._near[self._rng.integers(len(self._near), size=POOL)], self._context
        donors = self._known.positions[self._usable[self.models.covers(self._points[self._usable])]]
        kinds = self._rng.choice(len(moves.SHARES), POOL, p=moves.SHARES)
        positions = context.space.clip(moves.variations(self._leaders, rows, kinds, donors, context))
        positions = restore_equalities(context, positions, nonlinear=False)
        return self.embedding.unit(context.space.rounded(positions))

    def _admissible(self, points: Floats) -> Floats:
        """On the equalities that cost no evaluation."""
        positions = restore_equalities(self._context, self.embedding.positions(points), nonlinear=True)
        return self.embedding.unit(self._context.space.rounded(positions))

    def _solve(self, start: Floats, target: Floats, unit: float | Floats, radius: float | None = None) -> Floats:
        radius = radius or self._state.radius * 2 ** self._rng.uniform(-2, 1)
        caution = self._rng.choice(CAUTIONS)
        return self.models.solve(start, radius, self._best + target * self._extent, unit * self._extent, caution)

    def _end_point(self, index: int) -> Floats:
        row = self._ends[index]
        units = np.where(np.arange(len(self._ends)) == index, 1, 1 / END_SLOPE) * 1e3  # so wide that they just add up
        return self._solve(self._points[self._rows[row]], self._front[row], units)

    def _gap_points(self, count: int) -> list[Floats]:
        """The models' optima in the middle of wide gaps. A gap may be real, so the widest is not always taken."""
        front, rng, found = self._front, self._rng, list[Floats]()
        if len(front) < 2:
            return found
        ones = self._near[rng.integers(len(self._near), size=8 * count)]
        neighbours = np.argsort(dominance.distances(front)[ones], axis=1, kind="stable")[:, : len(front) - 1]
        others = neighbours[np.arange(len(ones)), rng.integers(min(3 * front.shape[1], len(front) - 1), size=len(ones))]
        shares = rng.uniform(0.3, 0.7, (len(ones), 1))
        targets = front[ones] + shares * (front[others] - front[ones])
        room = np.linalg.norm(targets[:, None] - front, axis=2).min(axis=1)
        for _ in range(count):
            row = int(room.argmax())
            one, other = self._points[self._rows[[ones[row], others[row]]]]
            start = np.where(self.embedding.ordered, one + shares[row] * (other - one), one)
            found.append(self._solve(start, targets[row], max(room[row] / 4, 1e-3)))
            room = np.minimum(room, np.linalg.norm(targets - targets[row], axis=1))
        return found

    def _repairs(self, count: int) -> list[Floats]:
        """No first try meets an equality. Those that would have added to the front are corrected, the nearest first."""
        known, rows = self._known, self._usable
        if not known.ceq.size:
            return []
        rows = rows[~ranking.feasible(known.ranks[rows]) & self.models.covers(self._points[rows])]
        rows, found = rows[ranking.order(known.ranks[rows])], list[Floats]()
        taken = self._front if self._found else self._front[:0]
        least = 0.5 / (len(taken) + 10)
        for row, objectives in zip(rows, self._scaled(known.vectors[rows]), strict=True):
            if len(found) < count and dominance.improvement(objectives, taken) > least:
                found.append(self._solve(self._points[row], objectives, 0.05, self._state.radius / 10))
                taken = np.vstack([taken, objectives])
        return found

    def _pick(
        self, pool: Floats, pending: Floats, count: int, forced: int = 0, optima: int = 0
    ) -> tuple[list[int], Floats]:
        """Rows of `pool`, each as if the earlier ones had given their means; and those means.

        The first `forced` rows are taken as they are. The first `optima` are preferred: by this measure the middle of
        a gap counts for more than being on the front, and a gap is easily filled later.
        """
        from scipy.spatial.distance import cdist

        outcomes, log_chance = self.models.survey(np.vstack([pool, pending]), self._draws)
        outcomes, size = self._scaled(outcomes), len(pool)
        expected, chance = np.median(outcomes, axis=0), np.exp(log_chance)
        front = np.vstack([self._front[: len(self._front) * self._found], expected[size:][chance[size:] > 0.5]])
        gains = np.minimum(dominance.improvement(outcomes[:, :size], front), 1)
        log_chance[:optima] += np.log(PREFERENCE)
        gaps, rows = cdist(pool, np.vstack([self._points, pending])).min(axis=1), list[int]()
        for slot in range(count):
            mean = np.maximum(gains, 0).mean(axis=0)
            # Where nothing promises a gain, the nearest miss comes first.
            worth = np.where(mean > 0, np.log(mean + 1e-300), -30 + 10 * gains.max(axis=0)) + log_chance[:size]
            worth = np.where(gaps > LEAST_GAP, np.nan_to_num(worth, nan=-1e300, neginf=-1e300), -np.inf)
            row = slot if slot < forced and gaps[slot] > LEAST_GAP else int(worth.argmax())
            if worth[row] == -np.inf:
                break
            rows.append(row)
            gains = np.minimum(gains, dominance.improvement(outcomes[:, :size], expected[[row]]))
            gains = np.minimum(gains, (outcomes[:, [row]] - outcomes[:, :size]).max(axis=2))
            gaps = np.minimum(gaps, np.linalg.norm(pool - pool[row], axis=1))
        return rows, expected
