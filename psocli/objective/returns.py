"""Reading what the user's functions return."""

import reprlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from psocli.arrays import Floats
from psocli.objective.values import NO_COLUMNS, Output, Outputs, Values

RESERVED = ("f", "c", "ceq", "residuals")


class BadReturn(Exception):
    """The function returned, but not what it should."""

    def __init__(self, message: str, *, fatal: bool = False, disk_full: bool = False) -> None:
        super().__init__(message)
        self.fatal, self.disk_full = fatal or disk_full, disk_full


def _numbers(value: Any, what: str) -> Floats:
    try:
        array = np.asarray(value)
        if array.dtype.kind in "fiub" or (array.dtype.kind == "O" and None not in array.ravel().tolist()):
            return array.astype(float)
    except (TypeError, ValueError, OverflowError):
        pass
    raise BadReturn(f"{what} must be real numbers, but is {reprlib.repr(value)}.")


def _mapping(value: Any, needed: tuple[str, ...]) -> Mapping[str, Any]:
    mapping = value if isinstance(value, Mapping) else {"f": value}
    for name in needed:
        if name not in mapping:
            raise BadReturn(f'The result needs the key "{name}", but has {reprlib.repr(list(mapping))}.')
    return mapping


def _outputs(mapping: Mapping[str, Any]) -> Outputs:
    plain = {key: item.item() if isinstance(item, np.generic) else item for key, item in mapping.items()}
    return {key: item for key, item in plain.items() if key not in RESERVED and isinstance(item, Output)}


def _row(value: Any, what: str) -> Floats:
    if value is None or (type(value) is list and not value):
        return NO_COLUMNS
    return _numbers(value, what).reshape(1, -1)


def read_point(value: Any, needed: tuple[str, ...] = ("f",)) -> Values:
    """From a number, or from a mapping that has the `needed` keys."""
    if isinstance(value, float) and needed == ("f",):
        return Values(np.array([value]))
    mapping = _mapping(value, needed)
    f = _numbers(mapping.get("f", np.nan), "The fitness")
    if f.size != 1:
        raise BadReturn(
            f"The fitness returned shape {f.shape} for one point, and must return one number, shape (). "
            'Return constraints as {"f": ..., "c": [...], "ceq": [...]}.',
            fatal=True,
        )
    c, ceq = (_row(mapping.get(name), name) for name in ("c", "ceq"))
    return Values(f.reshape(1), c, ceq, outputs=[outputs] if (outputs := _outputs(mapping)) else None)


def read_batch(value: Any, shape: tuple[int, ...], needed: tuple[str, ...] = ("f",)) -> Values:
    """The same from a vectorized fitness that was given points of `shape`."""
    count = shape[0]
    if type(value) is np.ndarray and value.shape == (count,) and value.dtype == float and needed == ("f",):
        return Values.only(value.copy())
    mapping = _mapping(value, needed)
    f = _numbers(mapping.get("f", np.full(count, np.nan)), "The fitness")
    if f.shape != (count,):
        raise BadReturn(
            f"The vectorized fitness got shape {shape} and returned shape {f.shape}, but must return shape "
            f"{(count,)}: one value for each row. If it takes one point at a time, set `vectorized: false`.",
            fatal=True,
        )
    columns = {name: item for name, item in mapping.items() if np.shape(item) == (count,)}
    outputs = (
        [_outputs({name: item[row] for name, item in columns.items()}) for row in range(count)]
        if columns.keys() - RESERVED
        else None
    )
    c, ceq = (_rows(mapping.get(name), name, count) for name in ("c", "ceq"))
    return Values.only(f)._replace(c=c, ceq=ceq, outputs=outputs)


def _rows(value: Any, what: str, count: int) -> Floats:
    if value is None or not (array := _numbers(value, what)).size:
        return np.empty((count, 0))
    if array.ndim not in (1, 2) or len(array) != count:
        raise BadReturn(f"{what} has shape {array.shape}, and must have shape ({count}, m).", fatal=True)
    return array.reshape(count, -1)


def read_nonlcon(value: Any) -> tuple[Floats, Floats]:
    if not isinstance(value, tuple | list) or len(value) != 2:
        raise BadReturn(f"nonlcon returned {reprlib.repr(value)}, and must return the pair (c, ceq); either may be [].")
    return _row(value[0], "c"), _row(value[1], "ceq")


def stack_nonlcon(rows: list[Values]) -> Values:
    try:
        c, ceq = np.concatenate([row.c for row in rows]), np.concatenate([row.ceq for row in rows])
    except ValueError:
        first, second, *_ = dict.fromkeys((row.c.size, row.ceq.size) for row in rows)
        raise BadReturn(uneven(first, second), fatal=True) from None
    return Values.only(np.zeros(len(rows)))._replace(c=c, ceq=ceq)


def uneven(first: tuple[int, int], second: tuple[int, int]) -> str:
    return (
        f"One point gave {first[0]} inequalities and {first[1]} equalities, and another gave "
        f"{second[0]} and {second[1]}. Return the same number at every point."
    )


class Reader:
    """Reads the results of one job, and gathers what the user should be warned of."""

    def __init__(self, needed: tuple[str, ...]) -> None:
        self._needed = needed
        self.warnings: list[str] = []

    def point(self, value: Any) -> Values:
        return read_point(value, self._needed)

    def batch(self, value: Any, shape: tuple[int, ...]) -> Values:
        return read_batch(value, shape, self._needed)

    def nonlcon(self, value: Any) -> Values:
        return Values(np.zeros(1), *read_nonlcon(value))


def joined(nonlcon: Values, fitness: Values) -> Values:
    """The values of one point, with nonlcon's constraints first."""
    return fitness._replace(
        c=np.concatenate([nonlcon.c, fitness.c], 1), ceq=np.concatenate([nonlcon.ceq, fitness.ceq], 1)
    )
