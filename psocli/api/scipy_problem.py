"""A problem in SciPy's terms, as the `problem` section of a config.

The wrappers are closures, which travel to a worker by value and spare it the import of this package.
"""

import inspect
import math
import warnings
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from psocli.api import warning
from psocli.arrays import Floats, Mask
from psocli.errors import ConfigError
from psocli.objective.returns import BadReturn, unmasked

TRUTH = "A constraint returned a truth value, which was read as 1 or 0. Return the quantity that is limited."
ON_BOUND = (
    "Unlike differential_evolution, the search tries the bounds themselves. If the function is not defined there, "
    'move the bound inwards a little, or pass on_error="skip".'
)
Limited = tuple[Callable[..., Any], tuple[Any, ...], Floats, Floats]  # low <= function(x, *args) <= high


def to_problem(
    fun: Any, bounds: Any, args: Any, constraints: Any, integrality: Any, size: int, vectorized: bool
) -> dict[str, Any]:
    """`size` is the number of variables if something else tells it, or 0."""
    if not callable(fun):
        raise ConfigError(f"fun must be a function, not {fun!r:.60}.")
    low, high = _bounds(bounds, size)
    problem: dict[str, Any] = {"lb": low, "ub": high}
    try:
        whole = np.broadcast_to(np.asarray(False if integrality is None else integrality, bool), low.shape)
    except ValueError:
        raise ConfigError(f"integrality needs one truth value for each of the {len(low)} variables.") from None
    if named := bool(whole.any()):
        problem = {"variables": {f"x{i + 1}": _variable(i, low[i], high[i], whole[i]) for i in range(len(low))}}
    linear, limited = _sort(constraints, len(low))
    explain = _explaining_bounds(low, high, (low < high) & ~whole)
    problem["fitness"] = _fitness(explain(fun), _arguments(fun, args), named, vectorized)
    limited = [(explain(function), extra, lower, upper) for function, extra, lower, upper in limited]
    return problem | linear | ({"nonlcon": _nonlcon(limited, named)} if limited else {})


def limits_of(problem: dict[str, Any]) -> tuple[Floats, Floats, Mask]:
    """The bounds of a problem that `to_problem` made, and which variables are integers."""
    if "lb" in problem:
        return problem["lb"], problem["ub"], np.zeros(len(problem["lb"]), bool)
    low, high, whole = np.array([(one["min"], one["max"], "type" in one) for one in problem["variables"].values()]).T
    return low, high, whole.astype(bool)


def _arguments(fun: Callable[..., Any], args: Any) -> tuple[Any, ...]:
    """Anything but a tuple is one argument, as in SciPy's `minimize`. Its `differential_evolution` unpacks it."""
    if isinstance(args, tuple):
        return args
    if args is None or isinstance(args, list) or (isinstance(args, np.ndarray) and args.ndim):
        what = "None" if args is None else "a list" if isinstance(args, list) else "an array"
        fix = "Leave it out" if args is None else "Write args=tuple(...) for separate arguments"
        text = f"args is {what}, which fun gets as one argument; differential_evolution would unpack it. {fix}"
        if _takes(fun, 1 + (0 if args is None else len(args))):
            if not _takes(fun, 2):
                raise ConfigError(f"{text}.")
            warning.warn(f"{text}, or put it in a tuple of one.")
    return (args,)


def _takes(fun: Callable[..., Any], count: int) -> bool:
    try:
        inspect.signature(fun).bind(*range(count))
    except TypeError:
        return False
    except ValueError:  # compiled functions may not say
        pass
    return True


def _explaining_bounds(low: Floats, high: Floats, moving: Mask) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """SciPy's population never lands on a bound, so its users' functions often fail there: log(0), 1 / 0."""
    bounds = {
        "lower": np.where(moving, low, np.nan),
        "upper": np.where(moving, high, np.nan),
    }  # in a dict, they are no part of the function's digest

    def explain(function: Callable[..., Any]) -> Callable[..., Any]:
        def call(x: Floats, *args: Any) -> Any:
            try:
                return function(x, *args)
            except (ArithmeticError, ValueError) as error:
                points = np.atleast_2d(x.T)
                sides = {side: (points == bound).any(axis=0) for side, bound in bounds.items()}
                found = [f"x[{i}] is on its {side} bound" for side, on in sides.items() for i in np.flatnonzero(on)]
                if found:
                    error.add_note(f"{' and '.join(found[:3])}. {ON_BOUND}")
                raise

        return call

    return explain


def _bounds(bounds: Any, size: int) -> tuple[Floats, Floats]:
    try:
        if hasattr(bounds, "lb"):
            pairs = np.column_stack(np.broadcast_arrays(bounds.lb, bounds.ub)).astype(float)
            if len(pairs) == 1:
                pairs = np.tile(pairs, (size or 1, 1))
        else:
            given = [(None, None)] * size if bounds is None else bounds
            pairs = np.array([[-np.inf if a is None else a, np.inf if b is None else b] for a, b in given], float)
        low, high = pairs.T
    except (TypeError, ValueError):
        raise ConfigError(
            f"bounds must be a Bounds, or a (min, max) pair for each variable, not {bounds!r:.80}."
        ) from None
    if size and size != len(low):
        raise ConfigError(f"x0 has {size} entries, and bounds has {len(low)}. Give one for each variable in both.")
    return low, high


def _variable(index: int, low: float, high: float, whole: bool) -> dict[str, Any]:
    if not whole:
        return {"min": float(low), "max": float(high)}
    if not math.isfinite(high - low) or math.ceil(low) > math.floor(high):
        raise ConfigError(f"x[{index}] is an integer, so its bounds must be finite and hold a whole number.")
    return {"min": math.ceil(low), "max": math.floor(high), "type": "int"}


def _fitness(fun: Callable[..., Any], args: tuple[Any, ...], named: bool, vectorized: bool) -> Callable[[Any], Any]:
    def fitness(x: Any) -> Any:
        return fun(np.array(list(x.values()), float) if named else x, *args)

    def batch_fitness(x: Any) -> Any:
        points = np.array(list(x.values()), float) if named else x.T
        values = np.asarray(unmasked(fun(points, *args)))
        if values.size != points.shape[1]:
            raise BadReturn(
                f"The vectorized fun got shape {points.shape} and returned shape {values.shape}, but must return "
                f"shape {points.shape[1:]}: as in SciPy, each column is a point.",
                fatal=True,
            )
        return values.ravel()

    return batch_fitness if vectorized else fitness


def listed(constraints: Any) -> list[Any]:
    from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

    single = isinstance(constraints, Mapping | Bounds | LinearConstraint | NonlinearConstraint)
    return [constraints] if single else list(constraints or ())


def violations(constraints: Any, x: Floats) -> list[Floats]:
    """For each constraint, by how much each of its values is beyond its limits; NaN if its function fails."""
    found = []
    for item in listed(constraints):
        rows, limited = _read(item, len(x))
        values, low, high = rows[:, :-2] @ x, rows[:, -2], rows[:, -1]
        if limited:
            function, args, low, high = limited
            try:
                values = np.ravel(unmasked(function(x.copy(), *args))).astype(float)
            except Exception:  # a finished run is not lost for this
                values = np.full(len(low), np.nan)
        with np.errstate(invalid="ignore"):
            found.append(np.where((low <= values) & (values <= high), 0.0, np.fmax(low - values, values - high)))
    return found


def _read(item: Any, size: int) -> tuple[Floats, Limited | None]:
    """A linear constraint as rows with their limits, or any other as a function."""
    from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

    if isinstance(item, LinearConstraint | Bounds):
        return _rows(np.eye(size) if isinstance(item, Bounds) else item.A, item.lb, item.ub, size), None
    if isinstance(item, NonlinearConstraint):
        return np.empty((0, size + 2)), (item.fun, (), *_limits(item.lb, item.ub))
    if isinstance(item, Mapping) and callable(item.get("fun")) and item.get("type") in ("eq", "ineq"):
        limits = _limits(0, 0 if item["type"] == "eq" else np.inf)
        return np.empty((0, size + 2)), (item["fun"], tuple(item.get("args", ())), *limits)
    raise ConfigError(
        "A constraint must be a LinearConstraint, a NonlinearConstraint, a Bounds, or a dict with "
        f"`type` ('eq' or 'ineq') and `fun`, not {item!r:.80}."
    )


def _sort(constraints: Any, size: int) -> tuple[dict[str, Floats], list[Limited]]:
    """The linear constraints as settings, and the others."""
    parts = [_read(item, size) for item in listed(constraints)]
    limited = [function for _, function in parts if function]
    table = np.vstack([np.empty((0, size + 2)), *(rows for rows, _ in parts)])
    matrix, low, high = table[:, :-2], table[:, -2], table[:, -1]
    equal = low == high
    above, below = ~equal & (low > -np.inf), ~equal & (high < np.inf)
    linear = {
        "aineq": np.vstack([matrix[below], -matrix[above]]),
        "bineq": np.concatenate([high[below], -low[above]]),
        "aeq": matrix[equal],
        "beq": low[equal],
    }
    return {name: value for name, value in linear.items() if len(value)}, limited


def _rows(matrix: Any, low: Any, high: Any, size: int) -> Floats:
    """Each row of `matrix`, followed by its two limits."""
    dense = np.atleast_2d(matrix.toarray() if hasattr(matrix, "toarray") else np.asarray(matrix, float))
    limits = _limits(low, high)
    if dense.shape[1] != size or len(limits[0]) not in (1, len(dense)):
        raise ConfigError(f"A linear constraint needs one column for each of the {size} variables, and limits by row.")
    return np.column_stack([dense, *(np.broadcast_to(limit, len(dense)) for limit in limits)])


def _limits(low: Any, high: Any) -> tuple[Floats, Floats]:
    try:
        lower, upper = np.broadcast_arrays(np.ravel(low).astype(float), np.ravel(high).astype(float))
    except (TypeError, ValueError):
        raise ConfigError("A constraint's lb and ub must be numbers, or arrays of one length.") from None
    if not (lower <= upper).all():
        raise ConfigError(f"A constraint has lb = {low} and ub = {high}, and needs lb <= ub.")
    return lower, upper


def _nonlcon(limited: list[Limited], named: bool) -> Callable[[Any], tuple[Floats, Floats]]:
    def nonlcon(x: Any) -> tuple[Floats, Floats]:
        point = np.array(list(x.values()), float) if named else x
        c, ceq = [], []
        for function, args, low, high in limited:
            values = np.ravel(unmasked(function(point.copy(), *args)))
            if values.dtype == bool:
                warnings.warn(TRUTH, RuntimeWarning, stacklevel=1)  # on a worker there is no caller to name
            if len(low) != len(values):
                if len(low) != 1:
                    raise ValueError(f"a constraint gave {len(values)} values for {len(low)} limits")
                low, high = low.repeat(len(values)), high.repeat(len(values))
            equal = low == high
            above, below = ~equal & (low > -np.inf), ~equal & (high < np.inf)
            c += [values[below] - high[below], low[above] - values[above]]
            ceq.append(values[equal] - low[equal])
        return np.concatenate(c), np.concatenate(ceq)

    return nonlcon
