"""One step of a round, as its stages see it."""

from collections.abc import Callable
from dataclasses import replace

from psocli.arrays import Floats
from psocli.engine.core import ranking, walls
from psocli.engine.core.context import Context, Evaluator
from psocli.engine.core.points import Point, Scores
from psocli.engine.core.round_state import Round, Schedule, is_noisy
from psocli.engine.core.state import Swarm
from psocli.engine.noise import detection


class _BestKeeper:
    """Stands in for the gateway, to keep the round's best point. It also turns walls into failures."""

    def __init__(self, evaluate: Evaluator, round: Round, heights: Floats) -> None:
        self._evaluate, self._round, self._walls = evaluate, round, heights
        self.constraints, self.repeat, self.confirm = evaluate.constraints, evaluate.repeat, evaluate.confirm

    def __call__(self, positions: Floats, feasible_only: bool = False) -> Scores:
        scores, best = walls.masked(self._evaluate(positions, feasible_only), self._walls), self._round.best
        if len(positions) and ranking.better(ranking.best(scores.ranks), best.rank if best else ranking.WORST):
            self._round.best = scores.best()
            self._round.residuals = scores.residuals.get(int(scores.ranks.argmin())) if scores.residuals else None
        return scores


class _PhaseKeeper:
    """Ends generations, and remembers of which phase. Apart from the step, so that no cycle keeps its arrays alive."""

    def __init__(self, end_generation: Callable[[str], None]) -> None:
        self._end_generation, self.phase = end_generation, "swarm"

    def __call__(self, phase: str) -> None:
        self.phase = phase
        self._end_generation(phase)


class RoundStep:
    """A stage may change `round` and `schedule`, which are copies, and replace `swarm`."""

    def __init__(self, schedule: Schedule, round: Round, swarm: Swarm | None, context: Context) -> None:
        self.round, self._swarm = replace(round), swarm
        self.schedule = replace(schedule, round=self.round)
        if 0 < len(context.archive) < walls.ROWS:
            self.schedule.walls = walls.find(context.archive.scores())
        self._phases = _PhaseKeeper(context.end_generation)
        self.context = replace(
            context,
            evaluate=_BestKeeper(context.evaluate, self.round, self.schedule.walls),
            end_generation=self._phases,
        )

    @property
    def noisy(self) -> bool:
        return is_noisy(self.schedule, self.context.options)

    def finds_noise(self, point: Point) -> bool:
        """For values that look rough at `point`. The first time, under `noisy: auto`, it is evaluated again."""
        context = self.context
        if self.schedule.noise is None and context.options.noisy == "auto" and context.budget.evaluations_left > 3:
            self.schedule.noise = detection.examine(context, point)
        return self.noisy

    def known(self) -> Scores:
        return walls.masked(self.context.archive.scores(), self.schedule.walls)

    def enter(self, phase: str) -> None:
        """What was evaluated so far goes to the old phase, and the rest to the new."""
        self._phases(self.phase)
        self._phases(phase)

    @property
    def phase(self) -> str:
        return self._phases.phase

    @property
    def is_first(self) -> bool:
        """Whether the run has yet to make its first population."""
        return self._swarm is None

    @property
    def swarm(self) -> Swarm:
        assert self._swarm is not None, "a round begins with its population"
        return self._swarm

    @swarm.setter
    def swarm(self, swarm: Swarm) -> None:
        self._swarm = swarm

    @property
    def best(self) -> Point:
        assert self.round.best is not None, "a stage that needs a start is skipped without one"
        return self.round.best

    @property
    def leading(self) -> bool:
        return self.round.incumbent is None or ranking.better(self.best.rank, self.round.incumbent.rank)
