"""A run's state in the user's own terms: names, sign and coordinates."""

import json
import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from psocli.config.load import Config
from psocli.config.settings.problem import Problem
from psocli.engine.core import dominance, ranking
from psocli.engine.core.front import Front
from psocli.engine.core.space import Space
from psocli.evaluation.records import Counts
from psocli.runner.fit import Fit
from psocli.runner.stopping import Stop
from psocli.store import front_table
from psocli.store.state import RunState

NO_FEASIBLE_POINT = -2


def strict(value: Any) -> Any:
    """`value` as data that JSON can hold: lists for arrays, and null for NaN and infinity."""
    if isinstance(value, np.ndarray):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: strict(item) for key, item in value.items()}
    if isinstance(value, list):
        return [strict(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def to_json(value: Any) -> str:
    return json.dumps(strict(value), indent=2, allow_nan=False) + "\n"


def objective_values(problem: Problem, counts: Counts) -> list[float | None] | None:
    """Of the balanced point; without a front, of the least violating one."""
    if front := counts.front:
        return [*front_table.objectives(front, problem)[dominance.balanced(front.objectives)].values()]
    if counts.best is None or not math.isfinite(counts.best.f):
        return None
    return [problem.sign * counts.best.f, *map(counts.outputs.get, problem.objectives[1:])]


def front_rows(problem: Problem, front: Front | None) -> list[dict[str, Any]]:
    """A reused point has no id."""
    rows = zip(front.ids.tolist(), front.x, front_table.objectives(front, problem), strict=True) if front else ()
    return [{"id": id or None, "x": problem.present(x), "objectives": objectives} for id, x, objectives in rows]


def snapshot(problem: Problem, space: Space, state: RunState) -> dict[str, Any]:
    """The best point so far, and the swarm."""
    best, swarm = state.counts.best, state.search.swarm
    fval = problem.sign * best.f if best and math.isfinite(best.f) else None
    x, nobody = state.counts.best_x(space), np.empty((0, space.nvars))
    return {
        "generation": max(state.generation, 0),
        "funccount": state.counts.funccount,
        "x": None if x is None else problem.present(x),
        "fval": objective_values(problem, state.counts) if problem.several_objectives else fval,
        "positions": space.decode(swarm.positions) if swarm else nobody,
        "velocities": space.pad_fixed(swarm.velocities) if swarm else nobody,
        "personal_bests": space.decode(swarm.personal_bests) if swarm else nobody,
        "scores": problem.sign * ranking.objective(swarm.ranks) if swarm else np.empty(0),
    }


@dataclass(frozen=True)
class Result:
    """A finished run."""

    config: Config
    state: RunState
    folder: Path | None  # as it is best typed
    location: Path | None = None  # the same, absolute

    @property
    def stop(self) -> Stop:
        return Stop[str(self.state.stop)]

    @property
    def feasible(self) -> bool:
        return bool(self.state.counts.best and self.state.counts.best.feasible)

    @property
    def message(self) -> str:
        text = self.stop.message(self.config.options, self.state.search.stop_message)
        if self.config.problem.several_objectives:
            text = text.replace("The best value", "The hypervolume")
        return text if self.feasible else f"No feasible point was found; this is the least violating one. {text}"

    def document(self) -> dict[str, Any]:
        """The content of result.json."""
        problem, options, state = self.config.problem, self.config.options, self.state
        seen = snapshot(problem, space := Space(problem, options), state)
        output: dict[str, Any] = {
            "problemtype": self._problem_type(),
            "generations": seen["generation"],
            "funccount": state.counts.funccount,
            "failures": state.counts.failures,
            "maxconstraint": state.counts.best.violation if state.counts.best else None,
            "feasible": self.feasible,
            "message": self.message,
            "seed": options.seed,
            "run_dir": str((self.location or self.folder).resolve()) if self.folder else None,
            "outputs": dict(state.counts.outputs),
            "reused": state.counts.reused,
            "warnings": list(state.counts.warnings),
        }
        if confirmed := state.closing and state.closing.noise:
            stdev, stderr = float(confirmed.stdevs[0]), float(confirmed.stderrs[0])
            output["noise"] = {"stdev": stdev, "stderr": stderr, "repeats": confirmed.repeats}
        if fit := Fit.of(state, space):
            output["fit"] = fit.document(problem, seen["x"])
        if problem.several_objectives:
            output["front"] = front_rows(problem, state.counts.front)
        exitflag = self.stop.exitflag if self.feasible else NO_FEASIBLE_POINT
        return {"x": seen["x"], "fval": seen["fval"], "exitflag": exitflag, "output": output}

    def _problem_type(self) -> str:
        problem, best = self.config.problem, self.state.counts.best
        linear = len(problem.aineq or ()) + len(problem.aeq or ())
        if problem.nonlcon or (best and len(best.c) + len(best.ceq) > linear):
            return "nonlinearconstr"
        if linear:
            return "linearconstraints"
        return "boundconstraints" if np.isfinite(problem.bounds()).any() else "unconstrained"
