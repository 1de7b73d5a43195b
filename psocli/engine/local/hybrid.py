"""`hybrid_fcn`: a local solver that takes over from the best point when the search has ended."""

from collections.abc import Callable
from typing import Any

import numpy as np

from psocli.arrays import Floats
from psocli.engine.core.context import Context
from psocli.engine.core.points import Point
from psocli.engine.local import scipy_solvers

PHASE = "hybrid"
Solver = Callable[..., Any]  # (fun, x0, bounds=, constraints=), in the user's own coordinates


def polish(context: Context, start: Point, solver: str | Solver) -> None:
    """The gateway keeps whatever is found."""
    if isinstance(solver, str):
        scipy_solvers.solve(context, start, solver, PHASE)
        return
    space = context.space
    known = {start.position.tobytes(): start}

    def point(x: Floats) -> Point:
        position = space.clip(space.encode(np.asarray(x, float).reshape(1, space.nvars)))
        if position.tobytes() not in known:
            known[position.tobytes()] = context.evaluate(position).point(0)
            if len(known) % (space.n_free + 1) == 0:
                context.end_generation(PHASE)
        return known[position.tobytes()]

    constraints = [{"type": "ineq", "fun": lambda x: -point(x).c}] if len(start.c) else []
    constraints += [{"type": "eq", "fun": lambda x: point(x).ceq.copy()}] if len(start.ceq) else []
    bounds = space.decode(np.array([space.lower, space.upper])).T
    bounds = np.where(np.abs(bounds) >= 1e300, np.copysign(np.inf, bounds), bounds)
    x0 = space.decode(start.position[None])[0].copy()
    found = solver(lambda x: point(x).f, x0, bounds=list(map(tuple, bounds.tolist())), constraints=constraints)
    if found is not None:
        point(found)
