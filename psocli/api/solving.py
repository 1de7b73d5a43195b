"""`pso()`, and the way from Python's dicts to the runner that the command uses."""

import sys
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from psocli.api import warning
from psocli.config.load import load
from psocli.config.source import Source
from psocli.config.validation.kinds import SWITCH
from psocli.config.validation.section import is_empty
from psocli.config.validation.spelling import fold_key
from psocli.errors import ConfigError
from psocli.runner.result import Result
from psocli.session.resuming import with_stored_seed
from psocli.session.running import Session
from psocli.store.folder import RunFolder
from psocli.views.progress.factory import for_display
from psocli.views.progress.plain import Progress
from psocli.views.results.summary import summary


class _Silence(Progress):
    def notice(self, text: str) -> None:
        pass

    def warn(self, text: str) -> None:
        warning.warn(text)


def solve(problem: Mapping[str, Any], options: Mapping[str, Any]) -> Result:
    """Besides the options of a config file, takes `out` (a run folder), `resume` and `force`."""
    if not isinstance(options, Mapping):
        raise ConfigError(f"options must be a dict, not {options!r:.60}.")
    own = {fold_key(key): value for key, value in options.items() if fold_key(key) in ("out", "resume", "force")}
    source = Source({"problem": problem, "options": {k: v for k, v in options.items() if fold_key(k) not in own}})
    if source.get(("options", "display")) is None:
        source.put(("options", "display"), "off", "")
    out = None if own.get("out") is None else Path(own["out"])
    resume, force = (SWITCH.parse(own.get(name, False)) for name in ("resume", "force"))
    if resume and out is None:
        raise ConfigError("resume needs `out`, the folder to continue or to start in.")
    earlier = RunFolder(out) if resume and out and RunFolder(out).holds_run else None
    config = with_stored_seed(source, earlier) if earlier else load(source)
    display = config.options.display
    session = Session(config, _Silence() if display == "off" else for_display(display))
    if earlier:
        result = session.resume(earlier, force=force)
    elif out:
        result = session.start(out, force=force)
    else:
        result = session.run_in_memory(force=force)
    if display != "off":
        sys.stdout.write(summary(result))
    return result


def pso(
    fitnessfcn: Callable[..., Any] | str | Mapping[str, Any],
    nvars: int | None = None,
    aineq: Any = None,
    bineq: Any = None,
    aeq: Any = None,
    beq: Any = None,
    lb: Any = None,
    ub: Any = None,
    nonlcon: Callable[..., Any] | str | None = None,
    options: Mapping[str, Any] | None = None,
) -> tuple[Any, Any, int, dict[str, Any]]:
    """Minimizes `fitnessfcn`, and returns `x, fval, exitflag, output`.

    The constraints are `aineq @ x <= bineq`, `aeq @ x == beq`, `lb <= x <= ub`, and `c <= 0` and `ceq == 0`
    where `c, ceq = nonlcon(x)`. None or [] leaves one out. In the form `pso(problem)`, the one argument is a
    dict with the keys of a config file's `problem` section, and `options`.

    With several objectives, `x` is the balanced point of `output["front"]`, and `fval` the list of its objectives.

    `options` is a dict of a config file's options, and of `out` (a run folder), `resume` and `force`.
    """
    problem: dict[str, Any] = {"fitness": fitnessfcn}
    if isinstance(fitnessfcn, Mapping):
        problem = {key: value for key, value in fitnessfcn.items() if fold_key(key) != "options"}
        inner = next((value for key, value in fitnessfcn.items() if fold_key(key) == "options"), None)
        options = {**(inner or {}), **(options or {})}
    named = {"nvars": nvars, "aineq": aineq, "bineq": bineq, "aeq": aeq, "beq": beq, "lb": lb, "ub": ub}
    problem |= {key: value for key, value in (named | {"nonlcon": nonlcon}).items() if value is not None}
    given = {key: value for key, value in problem.items() if not is_empty(value)}
    document = solve(given, options or {}).document()
    x = np.array(document["x"]) if isinstance(document["x"], list) else document["x"]
    return x, document["fval"], document["exitflag"], document["output"]
