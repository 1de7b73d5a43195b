"""The moves of a swarm whose leaders are the points of a front.

A particle flies, as in Nebro et al., "SMPSO: a new PSO-based metaheuristic for multi-objective optimization", or it
jumps to a variation of its leader. Flights alone approach a front slowly, and lose what single variables have found.
"""

import numpy as np

from psocli.arrays import Floats, Indices
from psocli.engine.constraints import boundary
from psocli.engine.constraints.equalities import restore_equalities
from psocli.engine.core import dominance, ranking
from psocli.engine.core.context import Context
from psocli.engine.core.state import Swarm
from psocli.engine.swarm import inertia, velocity
from psocli.engine.swarm.inertia import InertiaInputs
from psocli.engine.swarm.random_factors import randomized

# The kinds of move, and their usual shares. A mutation changes one variable, and a scatter all of them. A difference
# is that of two other points: in a few variables, in most, or between neighbours on the front.
FLIGHT, SHORT_MUTATION, MUTATION, REDRAW, SCATTER, SPARSE_DIFFERENCE, DIFFERENCE, LOCAL_DIFFERENCE = range(8)
SHARES = np.array([0.08, 0.07, 0.27, 0.12, 0.05, 0.17, 0.08, 0.16])
DECADES = {SHORT_MUTATION: (-4, -2), MUTATION: (-1.7, -0.8), SCATTER: (-3, -0.8)}  # of a step, in shares of the range
LEARNED = 0.5  # of the moves, whose kind is drawn by its recent gains
TRIES = 3  # to move a point off one that is known
SETTLED_GAIN = 0.015  # where all kinds together gain less, a way out of a local minimum is the better hope
END_SHARE = 0.15  # of the leaders
NEIGHBOURS = 6  # on the front, among which a local difference is taken


class Leaders:
    """Positions to follow. A point with few neighbours is followed more often, and so is an end."""

    def __init__(self, positions: Floats, objectives: Floats | None = None) -> None:
        """Without `objectives` there is no front yet, and `positions` are in order, the best first."""
        self.positions, count = positions, len(positions)
        if objectives is None or count < 3:
            self._apart, self._ends = np.ones((count, count)), np.arange(min(count, 2))
            self._room = -np.arange(count, dtype=float)
            return
        self._apart, self._ends = dominance.distances(dominance.scaled(objectives)), dominance.ends(objectives)
        near = min(objectives.shape[1], count - 1)
        self._room = np.partition(self._apart, near - 1, axis=1)[:, :near].sum(axis=1)

    def draw(self, count: int, rng: np.random.Generator) -> Indices:
        one, other = rng.integers(len(self.positions), size=(2, count))
        winners = np.where(self._room[one] > self._room[other], one, other)
        return np.where(rng.random(count) < END_SHARE, rng.choice(self._ends, count), winners)

    def beside(self, rows: Indices, rng: np.random.Generator) -> Floats:
        """Two positions near each of `rows`."""
        near = np.argsort(self._apart[rows], axis=1, kind="stable")[:, :NEIGHBOURS]
        return self.positions[near[np.arange(len(rows)), rng.integers(near.shape[1], size=(2, len(rows)))]]


def leaders_of(swarm: Swarm, context: Context) -> Leaders:
    if front := context.budget.front:
        return Leaders(context.space.encode(front.x), front.objectives)
    return Leaders(swarm.elite(max(1, len(swarm.positions) // 3)))


def draw_kinds(gains: Floats, count: int, rng: np.random.Generator) -> Indices:
    """`gains` are what a move of each kind has lately added to the front."""
    hopes = gains + SETTLED_GAIN * (np.arange(len(gains)) == MUTATION)
    learned = hopes / hopes.sum() if gains.any() else SHARES
    return rng.choice(len(SHARES), count, p=(1 - LEARNED) * SHARES + LEARNED * learned)


def variations(leaders: Leaders, rows: Indices, kinds: Indices, donors: Floats, context: Context) -> Floats:
    """Of those `rows` of the leaders. Differences are taken among the leaders and the `donors`."""
    rng, space, parents = context.rng, context.space, leaders.positions[rows]
    (count, size), kind = parents.shape, kinds[:, None]
    donors = np.vstack([donors, leaders.positions[rng.integers(len(leaders.positions), size=len(donors))]])
    one, other = donors[rng.integers(len(donors), size=(2, count))]
    one, other = np.where(kind == LOCAL_DIFFERENCE, leaders.beside(rows, rng), [one, other])
    whole = (kind == SPARSE_DIFFERENCE) & (rng.random((count, 1)) < 0.5)  # the donor's own values are taken over
    steps = np.where(whole, one - parents, rng.uniform(0.2, 1, (count, 1)) * (one - other))
    rates = np.select([kind == SPARSE_DIFFERENCE, kind == DIFFERENCE, kind >= SCATTER], [0.2, 0.9, 1], 0)
    changed = rng.random(parents.shape) < rates
    changed[np.arange(count), rng.integers(size, size=count)] = True
    random = (kind < SPARSE_DIFFERENCE) | ~(steps * changed).any(axis=1, keepdims=True)
    lengths = 10 ** rng.uniform(*np.array([DECADES.get(each, DECADES[MUTATION]) for each in kinds.tolist()]).T)
    jolts = rng.standard_normal(parents.shape) * np.maximum(lengths[:, None] * space.scale, space.grid_step)
    anew = space.start_lower + rng.random(parents.shape) * space.scale
    moved = np.where(kind == REDRAW, anew, parents + np.where(random, jolts, steps))
    moved = np.where(space.categorical, np.where(random, anew, one), moved)  # words have no order
    return np.where(changed, moved, parents)


def move(swarm: Swarm, particles: Indices, kinds: Indices, context: Context) -> tuple[Floats, Floats]:
    """The next positions and velocities of those particles."""
    options, rng, count = context.options, context.rng, len(particles)
    here = swarm.positions[particles]
    if ranking.best(swarm.best_ranks) == ranking.WORST and not context.budget.front:  # nothing attracts
        return boundary.draw(context, count), swarm.velocities[particles]
    leaders = leaders_of(swarm, context)
    rows = leaders.draw(count, rng)
    followed, attraction = leaders.positions[rows], options.cognitive_attraction + options.social_attraction
    inputs = InertiaInputs(context.budget.spent_share, attraction, here, followed, rng)
    own = options.cognitive_attraction * (swarm.personal_bests[particles] - here)
    pull = randomized(own, options.social_attraction * (followed - here), swarm, context)
    flights = velocity.limited(pull + inertia.weight(options.inertia, inputs) * swarm.velocities[particles], context)
    flies = kinds[:, None] == FLIGHT
    start = np.where(flies, here, followed)
    jumps = velocity.limited(variations(leaders, rows, kinds, swarm.personal_bests, context) - followed, context)
    aimed = np.where(flies, inertia.origin(options.inertia, inputs) + flights, followed + jumps)
    aimed = _unrepeated(aimed, np.vstack([leaders.positions, swarm.positions, swarm.personal_bests]), context)
    landed = boundary.METHODS[options.boundary_method](context, start, aimed)
    if options.algorithm == "auto" and not options.feasible_only:  # here no local solver follows, to do it later
        landed = restore_equalities(context, landed, nonlinear=True)
    return landed, landed - start


def _unrepeated(aimed: Floats, known: Floats, context: Context) -> Floats:
    """A move into a bound, or to a donor's values, may end at a known point. One variable then changes a little."""
    space, rng = context.space, context.rng
    if not context.archive.full:
        known = np.vstack([known, context.archive.scores().positions])
    weights = np.cos(np.arange(1, space.n_free + 1)) / space.scale  # any will do that make a sum tell points apart
    seen = (space.rounded(known) * weights).sum(axis=1)
    for _ in range(TRIES):
        inside = space.clip(aimed)
        keys = (space.rounded(inside) * weights).sum(axis=1)
        repeats = np.ones(len(keys), bool)
        repeats[np.unique(keys, return_index=True)[1]] = False
        if not len(rows := np.flatnonzero(repeats | np.isin(keys, seen))):
            break
        columns = rng.integers(space.n_free, size=len(rows))
        lengths = np.maximum(
            10 ** rng.uniform(*DECADES[MUTATION], len(rows)) * space.scale[columns], space.grid_step[columns]
        )
        aimed[rows] = inside[rows]
        aimed[rows, columns] += lengths * rng.standard_normal(len(rows))
    return aimed
