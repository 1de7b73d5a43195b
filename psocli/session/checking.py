"""One evaluation, made as a run would make its first, with nothing stored."""

from collections.abc import Callable
from contextlib import closing
from dataclasses import replace
from math import inf
from typing import NamedTuple

import numpy as np

from psocli.arrays import Floats
from psocli.backends.factory import open_backend
from psocli.config.load import Config
from psocli.engine.constraints import boundary
from psocli.engine.constraints.jacobians import infeasible, violations
from psocli.engine.core.context import BudgetSnapshot, Context
from psocli.engine.core.points import Scores
from psocli.engine.core.space import Space
from psocli.evaluation.dispatch import Dispatcher
from psocli.evaluation.gateway import Gateway
from psocli.evaluation.records import Counts, Evaluations
from psocli.evaluation.replay import StepReplay
from psocli.runner import signals
from psocli.session.user_code import UserCode

DRAWS = 10  # particles that look for a feasible point, where the boundary method needs one


class CheckResult(NamedTuple):
    x: Floats  # the user's values
    given: bool  # it is one of the user's start points
    scores: Scores
    seconds: float | None  # None if no feasible point was found, and so none evaluated
    at_once: int  # how many evaluations the back end runs at a time


def try_one_point(config: Config, code: UserCode, notify: Callable[[str], None]) -> CheckResult:
    """A failure raises, whatever `on_error` and `retries` say."""
    options = config.options
    strict = replace(config, options=options.model_copy(update={"on_error": "stop", "retries": 0}))
    space = Space(config.problem, options)
    made: list[Evaluations] = []
    with closing(open_backend(config, code.objective, None, notify)) as backend, np.errstate(all="ignore"):
        dispatcher = Dispatcher(strict, backend, StepReplay(), notify)
        gateway = Gateway(space, dispatcher, Counts(), _overdue, [made.append])
        budget = BudgetSnapshot(0, 0, 0.0, inf, None)
        context = Context(
            space, options, np.random.default_rng(options.seed), gateway, budget, lambda phase: None, gateway.archive
        )
        position, given = _choose(context)
        scores = context.score(position)
        seconds = float(made[0].batch.seconds[0]) if made else None
        return CheckResult(space.decode(position)[0], given, scores, seconds, backend.capacity)


def _overdue() -> bool:
    signals.check()
    return False


def _choose(context: Context) -> tuple[Floats, bool]:
    """The first start point that a run would evaluate, or else a random point; and whether it is the user's."""
    space, options = context.space, context.options
    guarded = options.feasible_only and space.constrained
    rows = [*(options.initial_population or ()), *(options.pop_init_best or ())]
    for start in np.vstack([space.start, space.encode(np.array(rows).reshape(-1, space.nvars))])[:, None]:
        if space.within(start).all() and not (guarded and infeasible(context, start)[0]):
            return start, True
    if not guarded:
        return boundary.draw(context, 1), False
    for count in (1, options.population_size or DRAWS):
        drawn = boundary.draw(context, count)
        found = violations(context, drawn)
        if found.min() <= options.tol_con:
            break
    return drawn[[found.argmin()]], False
