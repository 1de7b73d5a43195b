"""`minimize()`: the keywords and the result of SciPy's `differential_evolution`."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from psocli.api import warning
from psocli.api.scipy_problem import limits_of, listed, to_problem
from psocli.api.solving import solve
from psocli.config.validation.kinds import SWITCH
from psocli.config.validation.spelling import fold_key
from psocli.errors import ConfigError
from psocli.runner.stopping import Stop

if TYPE_CHECKING:
    from scipy.optimize import OptimizeResult

_INITS = {"latinhypercube": "latin_hypercube", "random": "uniform"}
_MEANINGLESS = ("strategy", "mutation", "recombination")
_REQUIRED: Any = object()
STALLED_GENERATIONS = 500
SCIPY_POPSIZE = 15
MAX_UNPOLISHED = 300  # particles
SHORT = 0.5  # of SciPy's evaluations for the same maxiter


def minimize(
    fun: Callable[..., Any] | None = None,
    bounds: Any = _REQUIRED,
    args: Any = (),
    constraints: Any = (),
    x0: Any = None,
    *misplaced: Any,
    **options: Any,
) -> "OptimizeResult":
    """Minimizes `fun(x, *args)` within `bounds`, with SciPy's conventions. `func` is another name for `fun`.

    `bounds` is a `Bounds`, or a (min, max) pair for each variable. `constraints` holds `LinearConstraint`,
    `NonlinearConstraint`, `Bounds` and old-style dicts. `x0` joins the first population.

    `options` are those of a config file; `out`, `resume` and `force`; and from `differential_evolution`:
    seed, rng, maxiter, popsize, tol, atol, polish, init, integrality, workers, vectorized, callback and disp.
    As there, a vectorized `fun` gets one point in each column.

    The result has x, fun, success, status, message, nfev, nit, maxcv, population, population_energies, failures,
    seed, run_dir, outputs, reused and warnings; with constraints also constr and constr_violation;
    and noise or fit, as in result.json, where there is one.
    """
    from psocli.api.scipy_result import to_result

    if misplaced or isinstance(constraints, str) or callable(constraints):
        raise ConfigError(
            "After args come constraints and x0 here, where differential_evolution has strategy, maxiter and more. "
            "Leave strategy out, and give the others by keyword. A constraint function needs a NonlinearConstraint."
        )
    if bounds is _REQUIRED:
        raise ConfigError("bounds is missing. Give a Bounds, or a (min, max) pair for each variable.")
    if "func" in options and fun is not None:
        raise ConfigError("fun and func set the same thing. Keep one.")
    fun, constraints = options.pop("func", fun), listed(constraints)
    settings = _Settings(options)
    start = None if x0 is None else _points(np.ravel(x0), "x0")
    vectorized = settings.is_on("vectorized")
    integrality, size = settings.take("integrality"), 0 if start is None else start.shape[1]
    problem = to_problem(fun, bounds, args, constraints, integrality, size, vectorized)
    low, high, _ = limits_of(problem)
    maxiter = settings.get("maxiter")
    _translate(settings, problem, start, constraints)
    result = solve(problem, settings.options())
    found = to_result(result, constraints)
    if maxiter is not None and result.stop is Stop.GENERATIONS and result.config.options.in_rounds:
        population = result.config.options.population_size or max(5, SCIPY_POPSIZE * int((low < high).sum()))
        _warn_if_short(found, result.config.options.generations, population)
    return found


def _warn_if_short(found: "OptimizeResult", maxiter: float, population: int) -> None:
    if found.nfev < (there := int(maxiter + 1) * population) * SHORT:
        text = (
            f"maxiter = {maxiter:.0f} ended the run after {found.nfev} evaluations, where differential_evolution would "
            f"make up to {there}: a generation is smaller here. For that effort, give max_evaluations={there} instead."
        )
        found.warnings.append(text)
        warning.warn(text)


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


def _translate(settings: _Settings, problem: dict[str, Any], start: Any, constraints: list[Any]) -> None:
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
        from psocli.api.scipy_result import to_output_function

        others = settings.take("output_fcns") or []
        settings.offer(
            "output_fcns", [*(others if isinstance(others, list | tuple) else [others]), to_output_function(callback)]
        )
    _population(settings, problem, start)
    _ending(settings, problem, constraints)


def _population(settings: _Settings, problem: dict[str, Any], start: Any) -> None:
    init, popsize, size = settings.take("init"), settings.take("popsize"), len(limits_of(problem)[0])
    if popsize is not None and (init is None or isinstance(init, str)):
        settings.put("population_size", max(5, int(_number(popsize, "popsize") * size)), "popsize")
    if isinstance(init, str) and init == "halton":
        rows = _halton(problem, settings.get("population_size") or max(5, size + 3), settings.get("seed"))
        start = rows if start is None else np.vstack([start, rows[1:]])
    elif isinstance(init, str):
        settings.put("init", _INITS.get(init, init), "init")
    elif init is not None:  # as in SciPy, the array sets the size, and x0 takes the place of its first row
        rows = _points(init, "init")
        if rows.shape[1] != size:
            raise ConfigError(f"init has {rows.shape[1]} columns, and needs one for each of the {size} variables.")
        start = rows if start is None else np.vstack([start, rows[1:]])
        settings.offer("population_size", len(start))
    settings.put("initial_population", start, "x0 or init")


def _halton(problem: dict[str, Any], count: Any, seed: Any) -> Any:
    """Without a seed the points are always the same, so that a resume finds them unchanged."""
    from scipy.stats import qmc

    low, high, whole = limits_of(problem)
    if not np.isfinite(high - low).all():
        raise ConfigError("init='halton' needs finite bounds. Choose another init.")
    sequence = qmc.Halton(len(low), seed=int(_number(seed or 0, "seed")))
    rows = low + sequence.random(int(_number(count, "population_size"))) * (high - low + whole)
    return np.where(whole, np.floor(rows), rows).clip(low, high)


def _ending(settings: _Settings, problem: dict[str, Any], constraints: list[Any]) -> None:
    """`auto` polishes by itself, unless a tolerance may stop it first."""
    tolerances = [_number(value, name) for name in ("tol", "atol") if (value := settings.take(name)) is not None]
    if stalls := any(tolerances):
        settings.put("tol_fun", max(tolerances), "tol")
    polish = settings.take("polish")
    in_rounds = fold_key(settings.get("algorithm") or "auto") in ("auto", "swarm")
    if stalls and in_rounds and not settings.get("stall_time_limit"):
        # One round's stall may be a local minimum. The rounds' own rule ends the run, or a stall of many rounds.
        settings.offer("stall_gen_limit", STALLED_GENERATIONS)
    if callable(polish):
        settings.put("hybrid_fcn", _solver(polish, limits_of(problem)[2], constraints), "polish")
    elif polish is not None and not polish:
        if not any(map(settings.get, ("algorithm", "max_evaluations", "time_limit"))):
            # With no budget to plan by, the population would double from round to round until three agree.
            settings.offer("population_size", min(SCIPY_POPSIZE * len(limits_of(problem)[0]), MAX_UNPOLISHED))
        settings.offer("algorithm", "swarm")
    elif stalls or (polish and fold_key(settings.get("algorithm") or "auto") != "auto"):
        settings.offer("hybrid_fcn", "slsqp")


def _solver(polish: Callable[..., Any], whole: Any, constraints: list[Any]) -> Callable[..., Any]:
    """A `hybrid_fcn` that calls `polish` as SciPy does: with the user's constraints, and the integers held."""

    def solver(fun: Callable[..., Any], x0: Any, bounds: Any) -> Any:
        from scipy.optimize import Bounds

        low, high = np.where(whole, x0, np.transpose(bounds))
        return None if whole.all() else polish(fun, x0, bounds=Bounds(low, high), constraints=constraints)

    return solver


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


def _points(value: Any, name: str) -> Any:
    try:
        return np.array(value, float, ndmin=2)
    except (TypeError, ValueError):
        raise ConfigError(f"{name} must be an array of numbers, not {value!r:.60}.") from None


def _number(value: Any, name: str) -> float:
    if not isinstance(value, int | float | np.integer | np.floating) or not 0 <= value < np.inf:
        raise ConfigError(f"{name} must be a number of at least 0, not {value!r:.60}.")
    return float(value)
