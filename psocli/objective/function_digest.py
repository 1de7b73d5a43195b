"""Hashes of a function object: its code, and the plain data that it refers to. Nothing is called."""

import functools
import hashlib
import inspect
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from psocli.objective.importing import PACKAGE_DIR, is_installed

MAX_DEPTH = 16
_PLAIN = (type(None), bool, int, float, complex, str, bytes, np.generic)


def function_digest(function: Any) -> str:
    """Lists, dicts and sets are left out: most often they count or log the calls."""
    digest, seen = hashlib.sha256(), set()

    def visit(value: Any, depth: int) -> None:
        if isinstance(value, _PLAIN):
            digest.update(ascii(value if type(value) is not int else hex(value)).encode())
        elif isinstance(value, np.ndarray):
            digest.update(b"" if value.dtype.hasobject else value.tobytes())
        elif depth < MAX_DEPTH and id(value) not in seen and not isinstance(value, ModuleType):
            seen.add(id(value))
            kept.append(value)
            for part in _parts(value):
                visit(part, depth + 1)

    kept: list[Any] = []  # so that no id is used twice
    visit(function, 0)
    return digest.hexdigest()


def _parts(value: Any) -> list[Any]:
    if isinstance(value, tuple):
        return list(value)
    if isinstance(value, frozenset):
        return sorted(map(repr, value))
    if isinstance(value, CodeType):
        return [value.co_code, *value.co_names, *value.co_consts]
    if isinstance(value, functools.partial):
        return [value.func, *value.args, *value.keywords.values()]
    if inspect.ismethod(value):
        return [value.__func__]
    if isinstance(value, FunctionType):
        return _function_parts(value)
    if isinstance(call := inspect.getattr_static(type(value), "__call__", None), FunctionType):
        return [call]
    return [getattr(value, "__name__", "")] if inspect.isbuiltin(value) or isinstance(value, np.ufunc) else []


def _function_parts(function: FunctionType) -> list[Any]:
    """Of a library's function the name will do, but it may wrap one of the user's."""
    code, parts = function.__code__, []
    for cell in function.__closure__ or ():
        try:
            parts.append(cell.cell_contents)
        except ValueError:
            continue
    if is_installed(code.co_filename):
        return [
            function.__qualname__,
            *(parts if code.co_filename.startswith(PACKAGE_DIR) else filter(callable, parts)),
        ]
    names = [name for name in _names(code) if name in function.__globals__]
    defaults = [*(function.__defaults__ or ()), *(function.__kwdefaults__ or {}).values()]
    return [code, *defaults, *parts, *(function.__globals__[name] for name in names)]


def _names(code: CodeType) -> list[str]:
    return [
        *code.co_names,
        *(name for inner in code.co_consts if isinstance(inner, CodeType) for name in _names(inner)),
    ]
