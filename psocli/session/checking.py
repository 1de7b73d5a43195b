"""One evaluation, made as a run would make its first, with nothing stored."""

import shutil
from collections.abc import Callable
from contextlib import closing
from dataclasses import replace
from math import inf, isfinite
from pathlib import Path
from typing import NamedTuple

import numpy as np

from psocli.arrays import Floats
from psocli.backends.factory import open_backend
from psocli.backends.workdirs import WorkdirBackend
from psocli.config.load import Config
from psocli.engine.constraints import boundary
from psocli.engine.constraints.jacobians import infeasible, violations
from psocli.engine.core.context import BudgetSnapshot, Context
from psocli.engine.core.points import Scores
from psocli.engine.core.space import Space
from psocli.errors import PsoError
from psocli.evaluation.blocks import Block
from psocli.evaluation.dispatch import Dispatcher
from psocli.evaluation.gateway import Gateway
from psocli.evaluation.records import Counts
from psocli.evaluation.replay import StepReplay
from psocli.objective.program import Program
from psocli.objective.returns import BadReturn
from psocli.objective.values import Outputs, Values
from psocli.runner import signals
from psocli.session.user_code import UserCode

DRAWS = 10  # particles that look for a feasible point, where the boundary method needs one


class CheckResult(NamedTuple):
    x: Floats  # the user's values
    given: bool  # it is one of the user's start points
    scores: Scores
    seconds: float | None  # None if no feasible point was found, and so none evaluated
    at_once: int  # how many evaluations the back end runs at a time
    outputs: Outputs
    origins: dict[str, str]  # for each output that was read from a file, the line that it came from
    warnings: list[str]


def try_one_point(
    config: Config, code: UserCode, notify: Callable[[str], None], keep: Path | None = None
) -> CheckResult:
    """A failure raises, whatever `on_error` and `retries` say. A command's files go to `keep` in either case."""
    options = config.options
    own = {"on_error": "stop", "retries": 0, "keep_folders": True, "save_evaluations": True}
    strict = replace(config, options=options.model_copy(update=own))
    space = Space(config.problem, options)
    made: list[Block] = []
    with closing(open_backend(strict, code.objective, None, notify)) as backend, np.errstate(all="ignore"):
        dispatcher = Dispatcher(strict, backend, StepReplay(), notify)
        gateway = Gateway(space, dispatcher, Counts(), _overdue)
        gateway.ledger.store, gateway.asker.tolerates_bare = made.append, False
        budget = BudgetSnapshot(0, 0, 0.0, inf, None)
        context = Context(
            space, options, np.random.default_rng(options.seed), gateway, budget, lambda phase: None, gateway.archive
        )
        position, given = _choose(context)
        program = backend.program if isinstance(backend, WorkdirBackend) else None
        x = space.decode(position)[0]
        try:
            scores = context.score(position)
            origins = _origins(program, code, x) if program and made else {}
        finally:
            if keep and program and program.folder(1).is_dir():
                _move(program.folder(1), keep)
        seconds = float(made[0].seconds[0]) if made else None
        outputs = _outputs(made[0].values, config) if made else {}
        return CheckResult(x, given, scores, seconds, backend.capacity, outputs, origins, gateway.counts.warnings)


def _outputs(values: Values, config: Config) -> Outputs:
    """With `f`, where it is not the objective or has a limit."""
    problem, f = config.problem, float(values.f[0])
    wanted = "f" in problem.constraints or "f" in problem.outputs or (problem.objectives != ["f"] and isfinite(f))
    return ({"f": f} if wanted else {}) | (values.outputs[0] if values.outputs else {})


def _origins(program: Program, code: UserCode, x: Floats) -> dict[str, str]:
    """The files are read once more, since an evaluation keeps only the values."""
    values = program.values(1, code.objective.spec.decoder.plain(x), code.objective.folder)
    try:
        readings = program.readings(program.folder(1), values)
    except BadReturn:  # the fitness removed them, or they were too large to come back from a cluster
        return {}
    return {name: f"{each.file}:{each.number}: {each.line}" for name, each in readings.items()}


def _move(folder: Path, target: Path) -> None:
    try:
        target.mkdir(parents=True, exist_ok=True)
        for path in list(folder.iterdir()):
            shutil.move(path, target)
    except OSError as error:
        raise PsoError(f"Cannot keep the files in {target}: {error.strerror or error}. Name another folder.") from None


def _overdue() -> bool:
    signals.check()
    return False


def _choose(context: Context) -> tuple[Floats, bool]:
    """The first start point that a run would evaluate, or else a random point; and whether it is the user's."""
    space, options = context.space, context.options
    rows = [*(options.initial_population or ()), *(options.pop_init_best or ())]
    for start in np.vstack([space.start, space.encode(np.array(rows).reshape(-1, space.nvars))])[:, None]:
        if space.within(start).all() and not (space.guarded and infeasible(context, start)[0]):
            return start, True
    if not space.guarded:
        return boundary.draw(context, 1), False
    for count in (1, options.population_size or DRAWS):
        drawn = boundary.draw(context, count)
        found = violations(context, drawn)
        if found.min() <= options.tol_con:
            break
    return drawn[[found.argmin()]], False
