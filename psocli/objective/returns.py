"""Reading what the user's functions return."""

import math
import numbers
import re
import reprlib
from collections.abc import Mapping
from decimal import Decimal
from typing import Any

import numpy as np

from psocli.arrays import Floats
from psocli.objective.values import MAX_NAME, MAX_OUTPUTS, MAX_TEXT, NO_COLUMNS, NONE, Columns, Output, Outputs, Values
from psocli.objective.values import joined as joined

RESERVED = ("f", "c", "ceq", "residuals")
_CONSTRAINT = re.compile(
    r"c|ceq|cineq|cin|cons?|constr|(in)?eq(cons)?|(in)?equalit(y|ies)|((in)?eq(uality)?)?constraints?|nonlcon"
)
_CONSTRAINT_LIST = re.compile(r"[gh]|cs|violations?")  # as one number, these are more likely outputs
_SEQUENCE = (list, tuple)


class BadReturn(Exception):
    """The function returned, but not what it should."""

    def __init__(self, message: str, *, fatal: bool = False, disk_full: bool = False) -> None:
        super().__init__(message)
        self.fatal, self.disk_full = fatal or disk_full, disk_full


def _is_missing(value: Any) -> bool:
    return value is None or type(value).__name__ in ("MaskedConstant", "NAType")  # of NumPy and of pandas


def unmasked(value: Any) -> Any:
    """`value` with NaN for all that is masked or missing. NumPy would take whatever lies under a mask."""
    kind = type(value)
    if kind is float or kind is np.float64 or (kind is np.ndarray and not value.dtype.hasobject):
        return value
    if _is_missing(value):
        return math.nan
    if isinstance(value, _SEQUENCE):
        return [unmasked(item) for item in value]
    if isinstance(value, np.ndarray) and hasattr(value, "mask"):
        return unmasked(np.where(value.mask, np.nan, np.asarray(value)))
    if hasattr(value, "__array__") and (array := np.asarray(value)).dtype.hasobject and array.ndim:
        return unmasked(array.tolist())
    return value


def _array(value: Any, what: str) -> np.ndarray:
    try:
        array = np.asarray(unmasked(value))
        if array.dtype.kind in "fiub":
            return array
        if array.dtype.kind == "O":
            return array.astype(float)
    except (TypeError, ValueError, OverflowError):
        pass
    raise BadReturn(f"{what} must be real numbers, but is {reprlib.repr(value)}.")


def _has_truth(value: Any) -> bool:
    if isinstance(value, _SEQUENCE):
        return any(type(item) is not float and _has_truth(item) for item in value)
    return isinstance(value, bool) or getattr(getattr(value, "dtype", None), "kind", "") == "b"


def _output(value: Any) -> Output | None:
    """None for what cannot be one."""
    if isinstance(value, str):
        return str(value) if len(value) <= MAX_TEXT else None
    if isinstance(value, bool | np.bool_):
        return bool(value)
    try:
        if isinstance(value, numbers.Integral) and abs(int(value)) < 2**63:
            return int(value)
        if isinstance(value, numbers.Real | Decimal):
            return float(value)
    except (OverflowError, TypeError, ValueError):
        return None
    if _is_missing(value):
        return math.nan
    if hasattr(value, "__array__") and getattr(value, "size", 0) == 1:
        return _output(np.asarray(unmasked(value)).item())
    return None


def _as_mapping(value: Any, needed: tuple[str, ...]) -> Mapping[Any, Any] | None:
    """A Series or a DataFrame of pandas goes by its labels, if they are those of a result."""
    if isinstance(value, Mapping):
        return value
    labelled = hasattr(value, "iloc") and any(name in value for name in needed)
    return dict(value.items()) if labelled else None


def residual_rows(array: np.ndarray, count: int | None) -> Floats:
    """`count` is None for one point."""
    if not array.size:
        raise BadReturn("The residuals are empty. Return one number for each measurement.")
    if count is not None and array.shape[:1] != (count,):
        raise BadReturn(f"The residuals have shape {array.shape}, and must have shape ({count}, m).", fatal=True)
    return array.astype(float, order="C").reshape(count or 1, -1)


def sum_of_squares(rows: Floats) -> Floats:
    with np.errstate(all="ignore"):
        return np.square(rows).sum(axis=1)


def stack_nonlcon(rows: list[Values]) -> Values:
    if len(rows) == 1:
        return rows[0]
    first, *others = dict.fromkeys((*row.widths, row.columns) for row in rows)
    if others:
        raise BadReturn(uneven(first, others[0]), fatal=True)
    c, ceq = np.concatenate([row.c for row in rows]), np.concatenate([row.ceq for row in rows])
    return Values.only(np.zeros(len(rows)))._replace(c=c, ceq=ceq, columns=first[2])


def uneven(first: tuple[int, int, Columns], second: tuple[int, int, Columns]) -> str:
    if first[:2] == second[:2]:
        one, other = (reprlib.repr([*columns.c, *columns.ceq]) for _, _, columns in (first, second))
        return f"One point named its constraints {one}, and another {other}. Return the same names at every point."
    return (
        f"One point gave {first[0]} inequalities and {first[1]} equalities, and another gave "
        f"{second[0]} and {second[1]}. Return the same number at every point."
    )


class Reader:
    """Reads the results of one job, and gathers what the user should be warned of."""

    def __init__(self, needed: tuple[str, ...]) -> None:
        """`needed` are the names that a mapping must have. Whether a bare number will do is decided by the gateway."""
        self._needed = needed
        self.warnings: list[str] = []

    def _warn(self, text: str) -> None:
        if text not in self.warnings:
            self.warnings.append(text)

    def point(self, value: Any) -> Values:
        if isinstance(value, float):
            return Values(np.array([value]))
        mapping = self._mapping(value)
        residuals = self._residuals(mapping, None)
        f = self._objective(mapping.get("f")) if residuals is None else sum_of_squares(residuals)
        if f.size != 1:
            raise BadReturn(
                f"The fitness returned shape {f.shape} for one point, and must return one number, shape (). "
                'Return constraints as {"f": ..., "c": [...], "ceq": [...]}, several objectives by name, and what '
                'is to be fitted as {"residuals": [...]}.',
                fatal=True,
            )
        outputs = self._outputs({name: mapping[name] for name in self._output_names(mapping, 0)})
        values = self._values(f.reshape(1), mapping.get("c"), mapping.get("ceq"), [outputs] if outputs else None, None)
        return self._with_residuals(values, residuals)

    def batch(self, value: Any, shape: tuple[int, ...]) -> Values:
        """The same from a vectorized fitness that was given points of `shape`."""
        count = shape[0]
        if type(value) is np.ndarray and value.shape == (count,) and value.dtype == float:
            return Values.only(value.copy())
        mapping = self._mapping(value)
        residuals = self._residuals(mapping, count)
        f = (
            self._objective(mapping.get("f", np.full(count, np.nan)))
            if residuals is None
            else sum_of_squares(residuals)
        )
        if f.shape != (count,):
            raise BadReturn(_misshapen("returned", shape, f.shape), fatal=True)
        columns = {name: self._column(name, mapping[name], shape) for name in self._output_names(mapping, 1)}
        outputs = [self._outputs({name: cells[row] for name, cells in columns.items()}) for row in range(count)]
        values = self._values(f, mapping.get("c"), mapping.get("ceq"), outputs if any(outputs) else None, count)
        return self._with_residuals(values, residuals)

    def _residuals(self, mapping: Mapping[Any, Any], count: int | None) -> Floats | None:
        """A row for each point, if they stand in for `f`."""
        if "residuals" not in mapping:
            return None
        if "f" in mapping:
            self._warn('The result has "f", so its "residuals" are not used. Leave out "f" to have them fitted.')
            return None
        return residual_rows(_array(mapping["residuals"], "The residuals"), count)

    def _with_residuals(self, values: Values, residuals: Floats | None) -> Values:
        """They are of use only where their sum is the objective, and is a number."""
        fitted = residuals is not None and self._needed[0] == "f" and np.isfinite(values.f).any()
        return values._replace(residuals=residuals) if fitted else values  # type: ignore[arg-type]

    def nonlcon(self, value: Any) -> Values:
        if not isinstance(value, _SEQUENCE) or len(value) != 2:
            raise BadReturn(
                f"nonlcon returned {reprlib.repr(value)}, and must return the pair (c, ceq); either may be []."
            )
        values = self._values(np.zeros(1), value[0], value[1], None, None)
        if values.widths == (1, 1) and not any(isinstance(part, Mapping) or np.ndim(part) for part in unmasked(value)):
            self._warn(
                "nonlcon returned two numbers, which were read as (c, ceq): the second is an equality. For two "
                "inequalities return `[a, b], []`; for one of each, `[a], [b]`."
            )
        return values

    def _mapping(self, value: Any) -> Mapping[Any, Any]:
        if value is None:
            raise BadReturn("The fitness must be real numbers, but is None. Does the function lack a `return`?")
        if (mapping := _as_mapping(value, self._needed)) is None:
            return {"f": value}
        for name in self._needed:
            if name not in mapping and not (name == "f" and "residuals" in mapping):
                names = ", ".join(f"{key!r:.60}" for key in list(mapping)[:MAX_OUTPUTS])
                raise BadReturn(f'The result needs the key "{name}", but has [{names}].')
        return mapping

    def _objective(self, value: Any) -> Floats:
        array = _array(value, "The fitness")
        if array.dtype == bool:
            self._warn("The fitness returned a truth value, which was read as 1 or 0. Return the number to optimize.")
        return array.astype(float)

    def _values(self, f: Floats, c: Any, ceq: Any, outputs: list[Outputs] | None, count: int | None) -> Values:
        (c, c_names), (ceq, ceq_names) = self._constraints(c, "c", count), self._constraints(ceq, "ceq", count)
        residuals = NO_COLUMNS if count is None else np.empty((count, 0))
        return Values(f, c, ceq, residuals, outputs, Columns(NONE, c_names, ceq_names))

    def _constraints(self, value: Any, what: str, count: int | None) -> tuple[Floats, tuple[str, ...]]:
        """Named ones are sorted, so that the order of a mapping's keys may vary. `count` is None for one point."""
        if value is None or (isinstance(value, list | dict) and not value):
            return NO_COLUMNS if count is None else np.empty((count, 0)), ()
        if not isinstance(value, Mapping):
            return self._numbers(value, what, count), ()
        parts = {str(key): self._numbers(item, f"{what}[{key!r:.60}]", count) for key, item in value.items()}
        if len(parts) < len(value) or not all(0 < len(name) <= MAX_NAME for name in parts):
            raise BadReturn(f"The names in {what} must differ, and have 1 to {MAX_NAME} characters.", fatal=True)
        order = sorted(parts)
        names = [
            name if parts[name].shape[1] == 1 else f"{name}[{index}]"
            for name in order
            for index in range(parts[name].shape[1])
        ]
        return np.hstack([np.empty((count or 1, 0)), *(parts[name] for name in order)]), tuple(names)

    def _numbers(self, value: Any, what: str, count: int | None) -> Floats:
        array = _array(value, what).astype(float)
        if _has_truth(value):
            self._warn(
                "A constraint was returned as a truth value: True was read as 1, which is violated, and False as 0, "
                "which is met. Return a difference instead: `a - b` for `a <= b`."
            )
        if count is None:
            return array.reshape(1, array.size)
        if array.size and (array.ndim not in (1, 2) or len(array) != count):
            raise BadReturn(f"{what} has shape {array.shape}, and must have shape ({count}, m).", fatal=True)
        return array.reshape(count, array.size // count)

    def _output_names(self, mapping: Mapping[Any, Any], axes: int) -> list[str]:
        """`axes` are those that one number for each point has."""
        names = []
        for key in mapping:
            if key in RESERVED:
                continue
            if not isinstance(key, str) or not 0 < len(key) <= MAX_NAME:
                self._warn(f"An output was left out: its name must be text of 1 to {MAX_NAME} characters.")
            else:
                names.append(str(key))
                if key not in self._needed and _looks_like_constraint(key, mapping[key], axes):
                    self._warn(
                        f'The result has the key "{key}", which is not read as a constraint. Return inequalities '
                        'as "c" and equalities as "ceq", or limit an output under problem.constraints.'
                    )
        if len(names) > MAX_OUTPUTS:
            self._warn(f"The result is above the limit of {MAX_OUTPUTS} outputs. The rest were left out.")
            names = sorted(names, key=lambda name: name not in self._needed)[: max(MAX_OUTPUTS, len(self._needed))]
        return names

    def _column(self, name: str, value: Any, shape: tuple[int, ...]) -> list[Any]:
        """One value for each point. A single one stands for all, unless it is to be ranked."""
        listed = isinstance(value, _SEQUENCE) or getattr(value, "ndim", 0) > 0
        if listed and len(value) == shape[0]:
            return list(value.to_numpy() if hasattr(value, "to_numpy") else value)
        if name in self._needed and (listed or shape[0] > 1):
            raise BadReturn(_misshapen(f'gave "{name}"', shape, (len(value),) if listed else ()), fatal=True)
        return [value] * shape[0]

    def _outputs(self, given: dict[str, Any]) -> Outputs:
        outputs: Outputs = {}
        for name, item in given.items():
            output = item if type(item) is float else _output(item)
            if name in self._needed and (output is None or isinstance(output, str)):
                raise BadReturn(f'The output "{name}" must be one number, but is {reprlib.repr(item)}.')
            if output is not None:
                outputs[name] = output
        if len(outputs) < len(given):
            names = ", ".join(sorted(given.keys() - outputs.keys())[:8])
            self._warn(
                f"Left out of the outputs: {names}. An output is one number, a truth value, or a text within the "
                f"limit of {MAX_TEXT:,} characters."
            )
        return outputs


def _looks_like_constraint(key: str, value: Any, axes: int) -> bool:
    word = re.sub(r"[\W_]", "", key.lower())
    if _CONSTRAINT.fullmatch(word):
        return not isinstance(value, str)
    several = isinstance(value, Mapping) or getattr(value, "ndim", isinstance(value, _SEQUENCE)) > axes
    return several and bool(_CONSTRAINT_LIST.fullmatch(word))


def _misshapen(verb: str, shape: tuple[int, ...], found: tuple[int, ...]) -> str:
    return (
        f"The vectorized fitness got shape {shape} and {verb} shape {found}, but must return shape "
        f"{shape[:1]}: one value for each row. If it takes one point at a time, set `vectorized: false`."
    )
