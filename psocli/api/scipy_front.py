"""`minimize()`: the keywords and the result of SciPy's `differential_evolution`."""

import inspect
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from psocli.api.scipy_problem import to_problem
from psocli.api.solving import solve
from psocli.config.validation.kinds import SWITCH
from psocli.config.validation.spelling import fold_key
from psocli.errors import ConfigError
from psocli.runner.stopping import Stop

if TYPE_CHECKING:
    from scipy.optimize import OptimizeResult

_INITS = {"latinhypercube": "latin_hypercube", "random": "uniform"}
_MEANINGLESS = ("strategy", "mutation", "recombination")


def minimize(
    fun: Callable[..., Any], bounds: Any, args: Any = (), constraints: Any = (), x0: Any = None, **options: Any
) -> "OptimizeResult":
    """Minimizes `fun(x, *args)` within `bounds`, with SciPy's conventions.

    `bounds` is a `Bounds`, or a (min, max) pair for each variable. `constraints` holds `LinearConstraint`,
    `NonlinearConstraint`, `Bounds` and old-style dicts. `x0` joins the first population.

    `options` are those of a config file; `out`, `resume` and `force`; and from `differential_evolution`:
    seed, rng, maxiter, popsize, tol, atol, polish, init, integrality, workers, vectorized, callback and disp.
    As there, a vectorized `fun` gets one point in each column.

    The result has x, fun, success, status, message, nfev, nit, maxcv, failures, seed, run_dir, outputs, reused and
    warnings.
    """
    from scipy.optimize import OptimizeResult

    settings = _Settings(options)
    start = None if x0 is None else _points(np.ravel(x0), "x0")
    vectorized = settings.is_on("vectorized")
    integrality, size = settings.take("integrality"), 0 if start is None else start.shape[1]
    problem = to_problem(fun, bounds, args, constraints, integrality, size, vectorized)
    _translate(settings, len(problem.get("variables") or problem["lb"]), start)
    result = solve(problem, settings.options())
    document = result.document()
    output = document["output"]
    return OptimizeResult(
        x=_array(document["x"]),
        fun=np.nan if document["fval"] is None else document["fval"],
        success=result.feasible and result.stop is not Stop.OUTPUT_FUNCTION,
        status=document["exitflag"],
        message=output["message"],
        nfev=output["funccount"],
        nit=output["generations"],
        maxcv=output["maxconstraint"],
        **{name: output[name] for name in ("failures", "seed", "run_dir", "outputs", "reused", "warnings")},
    )


class _Settings:
    """The keywords, which match as a config's keys do. None is the same as leaving one out."""

    def __init__(self, options: dict[str, Any]) -> None:
        self._items: dict[str, tuple[str, Any]] = {}
        for name, value in options.items():
            self.put(name, value, name)

    def get(self, name: str) -> Any:
        return self._items.get(fold_key(name), (name, None))[1]

    def take(self, name: str) -> Any:
        return self._items.pop(fold_key(name), (name, None))[1]

    def is_on(self, name: str) -> bool:
        try:
            return self.get(name) is not None and SWITCH.parse(self.get(name))
        except ConfigError as error:
            raise ConfigError(f"{name} = {self.get(name)!r:.60}: {error}") from None

    def put(self, name: str, value: Any, origin: str) -> None:
        if value is not None:
            if fold_key(name) in self._items:
                raise ConfigError(f"{origin} and {self._items[fold_key(name)][0]} set the same thing. Keep one.")
            self._items[fold_key(name)] = name, value

    def offer(self, name: str, value: Any) -> None:
        self._items.setdefault(fold_key(name), (name, value))

    def options(self) -> dict[str, Any]:
        return dict(self._items.values())


def _translate(settings: _Settings, size: int, start: Any) -> None:
    for name in _MEANINGLESS:
        if settings.take(name) is not None:
            raise ConfigError(f"{name} belongs to differential evolution, and means nothing to a swarm. Remove it.")
    if settings.take("updating") not in (None, "deferred"):
        raise ConfigError("updating can only be 'deferred': a whole generation is evaluated at once. Remove it.")
    settings.put("seed", settings.take("rng"), "rng")
    settings.put("seed", _seed(settings.take("seed")), "seed")
    settings.put("generations", settings.take("maxiter"), "maxiter")
    settings.put("workers", _workers(settings.take("workers")), "workers")
    if settings.take("disp"):
        settings.offer("display", "iter")
    if (callback := settings.take("callback")) is not None:
        others = settings.take("output_fcns") or []
        settings.offer("output_fcns", [*(others if isinstance(others, list | tuple) else [others]), _watch(callback)])
    _population(settings, size, start)
    _ending(settings)


def _population(settings: _Settings, size: int, start: Any) -> None:
    init, popsize = settings.take("init"), settings.take("popsize")
    if isinstance(init, str):
        settings.put("init", _INITS.get(init, init), "init")
    elif init is not None:  # as in SciPy, the array sets the size, and x0 takes the place of its first row
        rows = _points(init, "init")
        if rows.shape[1] != size:
            raise ConfigError(f"init has {rows.shape[1]} columns, and needs one for each of the {size} variables.")
        start = rows if start is None else np.vstack([start, rows[1:]])
        settings.offer("population_size", len(start))
        popsize = None
    settings.put("initial_population", start, "x0 or init")
    if popsize is not None:
        settings.put("population_size", max(5, int(_number(popsize, "popsize") * size)), "popsize")


def _ending(settings: _Settings) -> None:
    """`auto` polishes by itself, unless a tolerance may stop it first."""
    tolerances = [_number(value, name) for name in ("tol", "atol") if (value := settings.take(name)) is not None]
    if stalls := any(tolerances):
        settings.put("tol_fun", max(tolerances), "tol")
    polish = settings.take("polish")
    if callable(polish):
        raise ConfigError("polish must be True or False. Give a solver of your own as hybrid_fcn.")
    if polish is not None and not polish:
        settings.offer("algorithm", "swarm")
    elif stalls or (polish and fold_key(settings.get("algorithm") or "auto") != "auto"):
        settings.offer("hybrid_fcn", "slsqp")


def _seed(seed: Any) -> Any:
    if isinstance(seed, np.random.RandomState):
        return int(seed.randint(2**31))
    if isinstance(seed, np.random.Generator | np.random.BitGenerator | np.random.SeedSequence):
        return int(np.random.default_rng(seed).integers(2**31))
    return seed


def _workers(workers: Any) -> Any:
    """To SciPy, one worker means none."""
    if callable(workers):
        raise ConfigError("workers must be a number, or -1 for every core. For a cluster, give `scheduler`.")
    if workers == -1:
        from psocli.backends.processes.pool import cores

        return cores()
    return None if workers == 1 else workers


def _watch(callback: Any) -> Callable[..., None]:
    """An output function that calls back in either of SciPy's two forms."""
    from scipy.optimize import OptimizeResult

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
                seen = OptimizeResult(x=x, fun=fun, nit=state.generation, nfev=state.funccount)
                state.stop_flag = bool(callback(intermediate_result=seen))
            else:
                state.stop_flag = bool(callback(x, *extra))
        except StopIteration:
            state.stop_flag = True

    return call_back


def _array(x: Any) -> Any:
    return np.array(list(x.values()) if isinstance(x, dict) else x, float)


def _points(value: Any, name: str) -> Any:
    try:
        return np.array(value, float, ndmin=2)
    except (TypeError, ValueError):
        raise ConfigError(f"{name} must be an array of numbers, not {value!r:.60}.") from None


def _number(value: Any, name: str) -> float:
    if not isinstance(value, int | float | np.integer | np.floating) or not 0 <= value < np.inf:
        raise ConfigError(f"{name} must be a number of at least 0, not {value!r:.60}.")
    return float(value)
