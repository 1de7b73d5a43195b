"""Reading what the user's functions return."""

import reprlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from psocli.arrays import Floats

_NONE = np.empty((1, 0))


class BadReturn(Exception):
    """The function returned, but not what it should."""

    def __init__(self, message: str, *, fatal: bool = False) -> None:
        super().__init__(message)
        self.fatal = fatal


def _numbers(value: Any, what: str) -> Floats:
    try:
        array = np.asarray(value)
        if array.dtype.kind in "fiub" or (array.dtype.kind == "O" and None not in array.ravel().tolist()):
            return array.astype(float)
    except (TypeError, ValueError, OverflowError):
        pass
    raise BadReturn(f"{what} must be real numbers, but is {reprlib.repr(value)}.")


def _parts(value: Any) -> tuple[Any, Any, Any]:
    if not isinstance(value, Mapping):
        return value, None, None
    if "f" not in value:
        raise BadReturn(f'The result needs the key "f", but has {reprlib.repr(list(value))}.')
    return value["f"], value.get("c"), value.get("ceq")


def _row(value: Any, what: str) -> Floats:
    if value is None or (type(value) is list and not value):
        return _NONE
    return _numbers(value, what).reshape(1, -1)


def read_point(value: Any) -> tuple[Floats, Floats, Floats]:
    """f, c and ceq from a number, or from a mapping with those keys."""
    if isinstance(value, float):
        return np.array([value]), _NONE, _NONE
    f, c, ceq = _parts(value)
    f = _numbers(f, "The fitness")
    if f.size != 1:
        raise BadReturn(
            f"The fitness returned shape {f.shape} for one point, and must return one number, shape (). "
            'Return constraints as {"f": ..., "c": [...], "ceq": [...]}.',
            fatal=True,
        )
    return f.reshape(1), _row(c, "c"), _row(ceq, "ceq")


def read_batch(value: Any, shape: tuple[int, ...]) -> tuple[Floats, Floats, Floats]:
    """The same from a vectorized fitness that was given points of `shape`."""
    count = shape[0]
    if type(value) is np.ndarray and value.shape == (count,) and value.dtype == float:
        return value.copy(), (none := np.empty((count, 0))), none
    f, c, ceq = _parts(value)
    f = _numbers(f, "The fitness")
    if f.shape != (count,):
        raise BadReturn(
            f"The vectorized fitness got shape {shape} and returned shape {f.shape}, but must return shape "
            f"{(count,)}: one value for each row. If it takes one point at a time, set `vectorized: false`.",
            fatal=True,
        )
    return f, _rows(c, "c", count), _rows(ceq, "ceq", count)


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


def stack_nonlcon(pairs: list[tuple[Floats, Floats]]) -> tuple[Floats, Floats]:
    try:
        return np.concatenate([c for c, _ in pairs]), np.concatenate([ceq for _, ceq in pairs])
    except ValueError:
        first, second, *_ = dict.fromkeys((c.size, ceq.size) for c, ceq in pairs)
        raise BadReturn(uneven(first, second), fatal=True) from None


def uneven(first: tuple[int, int], second: tuple[int, int]) -> str:
    return (
        f"One point gave {first[0]} inequalities and {first[1]} equalities, and another gave "
        f"{second[0]} and {second[1]}. Return the same number at every point."
    )
