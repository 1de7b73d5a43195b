"""The user's output, plot and hybrid functions."""

import copy
import io
import re
import sys
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from psocli.arrays import Floats
from psocli.config.load import Config
from psocli.config.settings.options import LOCAL_METHODS
from psocli.engine.core.space import Space
from psocli.engine.local.hybrid import Solver
from psocli.errors import PsoError, UserCodeError
from psocli.objective.importing import user_code_errors
from psocli.objective.loader import keywords, load_function, with_args
from psocli.runner.result import snapshot
from psocli.store import files
from psocli.store.state import RunState

BUILT_IN_PLOTS = ("bestf", "swarm", "front")
REDRAW_SECONDS = 10.0


@dataclass
class State:
    """What an output or plot function sees. All of it is a copy, and only `stop_flag` is read back."""

    generation: int
    phase: str
    funccount: int
    x: Any
    fval: Any  # a number or None; with several objectives, a list
    positions: Floats
    velocities: Floats
    personal_bests: Floats
    scores: Floats
    run_dir: Path | None
    stop_flag: bool = False


class Settings(dict[str, Any]):
    """The options, by key or by attribute."""

    def __getattr__(self, name: str) -> Any:
        if name not in self:
            raise AttributeError(name)
        return self[name]


class Callbacks:
    def __init__(self, config: Config) -> None:
        self._config = config
        problem, options = config.problem, config.options
        self.functions = [
            with_args(reference, problem, 3, "options", name, index)
            for name in ("output_fcns", "plot_fcns")
            for index, reference in enumerate(getattr(options, name))
            if reference not in BUILT_IN_PLOTS
        ]
        self._settings = Settings(config.settings()["options"]) if self.functions else Settings()
        self._pace = files.Pace(REDRAW_SECONDS)
        self._figures: dict[str, Any] = {}
        self.solver: str | Solver | None = options.hybrid_fcn
        if options.hybrid_fcn and options.hybrid_fcn not in LOCAL_METHODS:
            self.solver = _solver(load_function(options.hybrid_fcn, problem.config_dir, "options", "hybrid_fcn"))
        self._errors = np.geterr()

    def call(self, flag: str, state: RunState, space: Space, folder: Path | None) -> bool:
        """Whether one of the functions asks to stop."""
        seen = snapshot(self._config.problem, space, state)
        if isinstance(seen["x"], list):
            seen["x"] = np.array(seen["x"])
        stop = False
        for function in self.functions:
            name = getattr(function.func, "__name__", "plot")
            view = State(phase=state.phase, run_dir=folder, **copy.deepcopy(seen))
            with user_code_errors(f"{name}(options, state, {flag!r})"), np.errstate(**self._errors):
                returned = function(self._settings, view, flag)
            stop = stop or bool(view.stop_flag or getattr(returned, "stop_flag", False))
            if hasattr(returned, "savefig"):
                self._figures[re.sub(r"\W", "", name)] = returned
                if pyplot := sys.modules.get("matplotlib.pyplot"):
                    pyplot.close(returned)
        if folder and self._figures and (flag != "iter" or self._pace.due()):
            self._save_figures(folder)
        return stop

    def _save_figures(self, folder: Path) -> None:
        while self._figures:
            name, figure = self._figures.popitem()
            with user_code_errors(f"Drawing the figure of {name}"):
                figure.savefig(image := io.BytesIO(), format="png")
            files.replace(folder / f"{name}.png", image.getvalue())


def _solver(function: Callable[..., Any]) -> Solver:
    names = keywords(function, 2)

    def solve(fun: Callable[[Floats], float], x0: Floats, **offered: Any) -> Floats | None:
        taken = {name: value for name, value in offered.items() if names is None or name in names}
        try:
            with user_code_errors("hybrid_fcn"):
                found = function(fun, x0, **taken)
        except UserCodeError as error:
            cause = error.__cause__  # the fitness or the journal may have failed, and not the solver
            if isinstance(cause, PsoError) or (isinstance(cause, OSError) and cause.errno in files.DISK_FULL):
                raise cause from None
            raise
        if isinstance(found, Mapping):
            found = found.get("x")
        elif isinstance(found, tuple) and len(found) and np.ndim(found[0]):  # (x, fval, ...)
            found = found[0]
        try:
            return None if found is None else np.asarray(getattr(found, "x", found), float).reshape(x0.shape)
        except (TypeError, ValueError):
            raise UserCodeError(f"hybrid_fcn must return a point like x0, or None, not {found!r:.100}.") from None

    return solve
