"""One evaluation, made as a run would make its first, with nothing stored."""

from collections.abc import Callable
from contextlib import closing
from dataclasses import replace
from math import inf
from typing import NamedTuple

import numpy as np

from psocli.config.load import Config
from psocli.engine import boundary, region
from psocli.engine.context import Context, Outlook
from psocli.engine.ranking import Floats, Scores
from psocli.engine.space import Space
from psocli.evaluation.backends import open_backend
from psocli.evaluation.dispatch import Dispatcher
from psocli.evaluation.gateway import Evaluations, Gateway, Tally
from psocli.evaluation.memory import Memory
from psocli.runner import signals
from psocli.session.user_code import UserCode

DRAWS = 10  # particles that look for a feasible point, where the boundary method needs one


class Trial(NamedTuple):
    x: Floats  # the user's values
    given: bool  # it is one of the user's start points
    scores: Scores
    seconds: float | None  # None if no feasible point was found, and so none evaluated
    at_once: int  # how many evaluations the back end runs at a time


def try_one_point(config: Config, code: UserCode, notify: Callable[[str], None]) -> Trial:
    """A failure raises, whatever `on_error` and `retries` say."""
    options = config.options
    strict = replace(config, options=options.model_copy(update={"on_error": "stop", "retries": 0}))
    space = Space(config.problem, options)
    made: list[Evaluations] = []
    with closing(open_backend(config, code.objective, None, notify)) as backend, np.errstate(all="ignore"):
        dispatcher = Dispatcher(strict, backend, Memory(False), notify)
        gateway = Gateway(space, dispatcher, Tally(), _overdue, [made.append])
        outlook = Outlook(0, 0, 0.0, inf, None)
        run = Context(space, options, np.random.default_rng(options.seed), gateway, outlook, lambda phase: None)
        position, given = _choose(run)
        scores = run.score(position)
        seconds = float(made[0].batch.seconds[0]) if made else None
        return Trial(space.decode(position)[0], given, scores, seconds, backend.capacity)


def _overdue() -> bool:
    signals.check()
    return False


def _choose(run: Context) -> tuple[Floats, bool]:
    """The first start point that a run would evaluate, or else a random point; and whether it is the user's."""
    space, options = run.space, run.options
    guarded = options.feasible_only and space.constrained
    for row in [*(options.initial_population or ()), *(options.pop_init_best or ())]:
        start = space.encode(np.array([row]))
        if space.within(start).all() and not (guarded and region.infeasible(run, start)[0]):
            return start, True
    if not guarded:
        return boundary.draw(run, 1), False
    for count in (1, options.population_size or DRAWS):
        drawn = boundary.draw(run, count)
        violations = region.violations(run, drawn)
        if violations.min() <= options.tol_con:
            break
    return drawn[[violations.argmin()]], False
