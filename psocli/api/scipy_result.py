"""A run's state and its result, in the fields of SciPy's `OptimizeResult`. Importing this imports SciPy."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from psocli.api.scipy_problem import violations
from psocli.arrays import Floats
from psocli.engine.core.space import Space
from psocli.errors import ConfigError
from psocli.runner.result import Result, snapshot
from psocli.runner.stopping import Stop

OWN_FIELDS = ("failures", "seed", "run_dir", "outputs", "reused", "warnings", "noise", "fit")


class _Result(OptimizeResult):  # type: ignore[misc]
    def __repr__(self) -> str:
        """SciPy's own fails on an empty dict."""
        shown = {name: "{}" if isinstance(value, dict) and not value else value for name, value in self.items()}
        return repr(OptimizeResult(shown))


def to_result(result: Result, constraints: Any) -> OptimizeResult:
    document, problem = result.document(), result.config.problem
    output, x = document["output"], _array(document["x"])
    fun = np.nan if document["fval"] is None else document["fval"]
    swarm = snapshot(problem, Space(problem, result.config.options), result.state)
    found = _Result(
        x=x,
        fun=fun,
        success=result.feasible and result.stop is not Stop.OUTPUT_FUNCTION,
        status=document["exitflag"],
        message=output["message"],
        nfev=output["funccount"],
        nit=output["generations"],
        maxcv=output["maxconstraint"],
        **_population(x, fun, swarm["positions"], swarm["scores"]),
        **{name: output[name] for name in OWN_FIELDS if name in output},
    )
    if x.ndim and (each := violations(constraints, x)):
        found.update(constr=each, constr_violation=float(np.concatenate(each).max(initial=0)))
    return found


def _population(x: Floats, fun: float, positions: Floats, values: Floats) -> dict[str, Floats]:
    """The latest swarm. As in SciPy the best point comes first; if no particle is on it, it replaces the worst."""
    if not x.ndim:
        return {"population": positions, "population_energies": values}
    on_it = (positions == x).all(axis=1)
    others = np.arange(len(values)) != (on_it.argmax() if on_it.any() else values.argmax() if len(values) else 0)
    return {"population": np.vstack([x, positions[others]]), "population_energies": np.append(fun, values[others])}


def to_output_function(callback: Any) -> Callable[..., None]:
    """It calls back in either of SciPy's two forms."""
    if not callable(callback):
        raise ConfigError(f"callback must be a function, not {callback!r:.60}.")
    try:
        signature = inspect.signature(callback)
        modern = list(signature.parameters) == ["intermediate_result"]
        signature.bind(None, None)
        extra: tuple[float, ...] = (0.0,)  # `convergence`, of which there is no measure here
    except TypeError:
        extra = ()
    except ValueError:  # compiled functions may not say
        modern, extra = False, ()

    def call_back(options: Any, state: Any, flag: str) -> None:
        if flag != "iter" or state.x is None:
            return
        x = _array(state.x)
        try:
            if modern:
                fun = np.inf if state.fval is None else state.fval
                seen = OptimizeResult(x=x, fun=fun, nit=state.generation, nfev=state.funccount, convergence=0.0)
                seen.update(_population(x, fun, state.positions, state.scores), message="in progress", success=True)
                state.stop_flag = bool(callback(intermediate_result=seen))
            else:
                state.stop_flag = bool(callback(x, *extra))
        except StopIteration:
            state.stop_flag = True

    return call_back


def _array(x: Any) -> Floats:
    return np.array(list(x.values()) if isinstance(x, dict) else x, float)
