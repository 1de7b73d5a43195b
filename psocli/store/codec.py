"""Records to bytes and back: a JSON document, followed by the arrays that it points to. Nothing is pickled."""

import dataclasses
import functools
import json
import math
import types
import typing
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
import orjson

T = TypeVar("T")
COPIED_BYTES = 1 << 14  # a smaller array is copied sooner than NumPy lends its buffer
_TYPES = {np.dtype(name): name for name in ("<f8", "<c16", "<i8", "|b1")}
_hints: Callable[[Any], dict[str, Any]] = functools.cache(typing.get_type_hints)


class Encoder:
    def __init__(self) -> None:
        self._arrays: list[bytes | memoryview] = []
        self._offset = 0

    def encode(self, record: Any) -> tuple[bytes, list[bytes | memoryview], int]:
        """The document, the arrays that follow it, and their length in bytes."""
        self._arrays, self._offset = [], 0
        try:
            document = orjson.dumps(_lossless(record), self._plain)
        except orjson.JSONEncodeError:  # a count beyond 64 bits, or a file name that is not Unicode
            self._arrays, self._offset = [], 0
            document = json.dumps(record, default=self._for_json).encode()
        return document, self._arrays, self._offset

    def _plain(self, value: Any) -> Any:
        if type(value) is np.ndarray:
            offset = self._offset
            if size := value.nbytes:
                self._arrays.append(value.tobytes() if size < COPIED_BYTES else value.ravel().data)
                self._offset += size
            return _TYPES[value.dtype], value.shape, offset
        return _lossless(_builtin(value))

    def _for_json(self, value: Any) -> Any:
        return self._plain(value) if type(value) is np.ndarray else _builtin(value)


def _builtin(value: Any) -> Any:
    if isinstance(value, complex):
        return [value.real, value.imag]
    return value.item() if isinstance(value, np.generic) else value.__dict__


def _lossless(value: Any) -> Any:
    """With `json`'s text for NaN and infinities, which orjson drops, and for the random generator's long integers."""
    kind: Any = type(value)
    if kind is float:
        return value if math.isfinite(value) else orjson.Fragment(json.dumps(value))
    if kind is int:
        return value if value.bit_length() < 64 else orjson.Fragment(str(value))
    if kind is list:
        return [_lossless(item) for item in value]
    if kind is dict:
        return {key: _lossless(item) for key, item in value.items()}
    if names := _fields_at_risk(kind):
        fields = value.__dict__.copy()
        for name in names:
            if item := fields[name]:
                fields[name] = _lossless(item)
        return fields
    return value


@functools.cache
def _fields_at_risk(kind: Any) -> list[str]:
    """Those of a record that may hold such a value, by their annotations."""
    return [name for name, hint in _hints(kind).items() if _at_risk(hint)] if dataclasses.is_dataclass(kind) else []


def _at_risk(kind: Any) -> bool:
    if typing.get_origin(kind) in (list, dict, types.UnionType, typing.Union):
        return any(map(_at_risk, typing.get_args(kind)))
    return kind in (float, Any) or bool(_fields_at_risk(kind))


def decode(kind: type[T], value: Any, arrays: bytes) -> T:
    """`value` from the document as the annotation `kind`. Raises ValueError if it is not one."""
    try:
        return _decode(kind, value, arrays)
    except (TypeError, KeyError, OverflowError) as error:
        raise ValueError(f"unexpected content ({error})") from None


def _decode(kind: Any, value: Any, arrays: bytes) -> Any:
    origin, arguments = typing.get_origin(kind), typing.get_args(kind)
    if origin in (types.UnionType, typing.Union):  # always `X | None`
        return None if value is None else _decode(arguments[0], value, arrays)
    if origin is list:
        return [_decode(arguments[0], item, arrays) for item in _checked(value, list)]
    if origin is dict:
        items = _checked(value, dict)
        return items if arguments[1] is Any else {key: _decode(arguments[1], items[key], arrays) for key in items}
    if dataclasses.is_dataclass(kind):
        hints, fields = _hints(kind), _checked(value, dict)
        known = {name: _decode(hints[name], item, arrays) for name, item in fields.items() if name in hints}
        return kind(**known)  # type: ignore[operator]
    if kind is complex:
        return complex(*_checked(value, list))
    if kind is float:
        return float(_checked(value, int | float))
    if kind in (int, str, bool):
        return _checked(value, kind)
    dtype, shape, offset = value
    if dtype not in _TYPES.values() or min(shape) < 0:
        raise TypeError(f"an array of {dtype!r}")
    return np.frombuffer(arrays, dtype, math.prod(shape), offset).reshape(shape).copy()


def _checked(value: Any, kind: Any) -> Any:
    if not isinstance(value, kind):
        raise TypeError(f"{value!r:.40} for {kind}")
    return value
