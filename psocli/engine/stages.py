"""The stages of a round. Each call is one step, and says whether its stage has ended."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from psocli.engine import bfgs, cmaes, coordinates, crossover, hops, local, neighbours, noise
from psocli.engine.context import Context, Evaluator
from psocli.engine.ranking import LAST, Floats, Point, Scores, better, gain, order
from psocli.engine.state import Distribution, Round, Swarm
from psocli.engine.swarm import move, populate

WIDE_SIGMA = 0.2  # of the ranges
FINISH_SIGMA = 0.05
SETTLED = 1e-6  # a distribution this narrow that has not passed the earlier rounds is only retracing them
STALE_MOVES = 40
HOPELESS = 100


class Turn:
    """One step of a round. It stands in for the gateway, to keep the round's best point."""

    def __init__(self, now: Round, swarm: Swarm | None, run: Context) -> None:
        self.now, self._swarm = replace(now), swarm
        self._evaluate: Evaluator = run.evaluate
        self.constraints = run.evaluate.constraints
        self.run = replace(run, evaluate=self, tick=self._tick)
        self._outer_tick = run.tick
        self.phase = "swarm"

    def __call__(self, positions: Floats, feasible_only: bool = False) -> Scores:
        scores, leader = self._evaluate(positions, feasible_only), self.now.leader
        if len(positions) and better(complex(scores.ranks.min()), leader.rank if leader else LAST):
            self.now.leader = scores.best()
        return scores

    def enter(self, phase: str) -> None:
        """What was evaluated so far goes to the old phase, and the rest to the new."""
        self._outer_tick(self.phase)
        self._tick(phase)

    def _tick(self, phase: str) -> None:
        self.phase = phase
        self._outer_tick(phase)

    @property
    def swarm(self) -> Swarm:
        assert self._swarm is not None, "a round begins with its population"
        return self._swarm

    @property
    def leader(self) -> Point:
        assert self.now.leader is not None, "refiners are skipped without a point to start from"
        return self.now.leader

    @property
    def leading(self) -> bool:
        return self.now.rival is None or better(self.leader.rank, self.now.rival.rank)

    def take(self) -> None:
        stage, *rest = self.now.stages
        self.now.stages = rest
        has_start = self.now.leader is not None or stage in ("populate", "swarm", "cross", "exhaust")
        if has_start and not STAGES[stage](self):
            self.now.stages = [stage, *rest]

    def populate(self) -> bool:
        self._swarm = populate(self.run, self.now.particles, first=self._swarm is None)
        if self.now.leader and self.now.leader.feasible:
            self.now.opening = self.now.leader.f
        return True

    def fly(self) -> bool:
        before = self.now.leader
        self._swarm = move(self.swarm, self.run)
        return self._swarm_is_done(before)

    def cross(self) -> bool:
        self.enter(crossover.PHASE)
        before = self.now.leader
        habits = np.full(2, 0.5) if self.now.habits is None else self.now.habits
        self._swarm, self.now.habits = crossover.recombine(self.swarm, habits, self.run)
        return self._swarm_is_done(before)

    def _swarm_is_done(self, before: Point | None) -> bool:
        """Whether its moves are spent, it has settled, or it cannot hope to pass the earlier rounds."""
        now = self.now
        now.moves -= 1
        if now.leader is None:
            return now.moves <= 0 and now.rival is not None
        now.stale = now.stale + 1 if now.leader is before else 0
        ordered = np.sort(self.swarm.best_ranks)
        spread = gain(complex(ordered[len(ordered) // 2]), complex(ordered[0])) if len(ordered) > 3 else math.inf
        hopeless = now.rival is not None and gain(now.leader.rank, now.rival.rank) > HOPELESS * spread
        settled = now.stale > 1 and spread <= 1e-15 * abs(now.leader.f) < math.inf
        return now.moves <= 0 or now.stale > STALE_MOVES or hopeless or settled

    def exhaust(self) -> bool:
        """Every point of a small discrete space, in random order. Those seen before cost nothing."""
        self.enter(neighbours.PHASE)
        positions = self.run.rng.permutation(self.run.space.everything())
        for first in range(0, len(positions), 256):
            self.run.score(positions[first : first + 256])
            self.run.tick(neighbours.PHASE)
        return True

    def hop(self) -> bool:
        self.enter(hops.PHASE)
        best = self.run.outlook.best
        if best and best.feasible:
            hops.search(self.run, best, self._polished)
        return True

    def _polished(self, start: Point, rival: Point) -> Point:
        phase = self.phase
        found = self._follow_gradient(start, rival)[0]
        self.enter(phase)
        return found

    def separate(self) -> bool:
        """Line searches, if two evaluations suggest that the variables do not interact."""
        self.enter(coordinates.PHASE)
        swarm, leader = self.swarm, self.leader
        other = order(swarm.best_ranks)[len(swarm.best_ranks) // 2]
        position, f = swarm.personal_bests[other], float(swarm.best_ranks[other].imag)
        if not leader.constrained and f < math.inf and coordinates.separable(self.run, leader, position, f):
            coordinates.search(self.run, leader)
        return True

    def descend(self) -> bool:
        """Follows the gradient. Where that stops short on a new best point, CMA-ES takes over."""
        _, converged = self._follow_gradient(self.leader, self.now.rival)
        promising = self.phase != local.PHASE or (self.now.noise > 0 and not len(self.leader.ceq))
        if self.run.space.discrete:
            self.enter(neighbours.PHASE)
            neighbours.search(self.run, self.leader, self._polished)
        # On a smooth constrained problem, a new start is worth more than that.
        promising = promising and self.leading
        if promising and not converged and not self.now.wide and self.run.space.size <= cmaes.MAX_VARIABLES:
            self.now.stages = ["finish", *self.now.stages]
        return True

    def _follow_gradient(self, start: Point, rival: Point | None) -> tuple[Point, bool]:
        run, space = self.run, self.run.space
        if not space.continuous.any() or not np.isfinite(start.rank):
            return start, not space.continuous.any()
        # SLSQP steps outside the feasible region, which some boundary methods promise not to do.
        inside = not start.constrained or (run.options.feasible_only and space.constrained)
        if (inside and not start.feasible) or (not inside and space.size > local.MAX_VARIABLES):
            return start, False
        self.enter(bfgs.PHASE if inside else local.PHASE)
        texture = noise.feel(run, start)
        self.now.noise = texture.noise
        to_beat = rival.f if rival and rival.feasible else math.inf
        if not inside:
            return local.descend(run, start, texture, to_beat)
        return bfgs.descend(run, start, texture, to_beat) if texture.slope else (start, texture.bottom)

    def widen(self) -> bool:
        """CMA-ES with a large population, from the middle of the best personal bests."""
        if self.now.distribution is None:
            swarm = self.swarm
            elite = swarm.personal_bests[order(swarm.best_ranks)[: math.ceil(len(swarm.best_ranks) / 4)]]
            self.now.distribution = cmaes.begin(elite.mean(axis=0), WIDE_SIGMA, self.now.samples)
        elif self._gradient_is_due(self.now.distribution):
            self.now.distribution = None
            return True
        return self._adapt()

    def _gradient_is_due(self, distribution: Distribution) -> bool:
        if self.leading:  # the end of the budget goes to the gradient
            return self.run.outlook.left < 10 * (self.run.space.size + 1) and bool(self.now.stages)
        return distribution.sigma * distribution.lengths[-1] < SETTLED

    def finish(self) -> bool:
        if self.now.distribution is None:
            self.now.distribution = cmaes.begin(self.leader.position, FINISH_SIGMA, self.now.samples)
        return self._adapt()

    def _adapt(self) -> bool:
        self.enter(cmaes.PHASE)
        best = self.run.outlook.best or self.leader
        assert self.now.distribution is not None
        self.now.distribution = cmaes.iterate(self.now.distribution, self.run, best.rank)
        return self.now.distribution is None


STAGES: dict[str, Callable[[Turn], bool]] = {
    "populate": Turn.populate,
    "swarm": Turn.fly,
    "separate": Turn.separate,
    "descend": Turn.descend,
    "cross": Turn.cross,
    "exhaust": Turn.exhaust,
    "hop": Turn.hop,
    "widen": Turn.widen,
    "finish": Turn.finish,
}
