"""Importing the user's functions, and giving each the `args` that it takes."""

import functools
import hashlib
import importlib
import importlib.util
import inspect
import sys
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType
from typing import Any

from psocli.config.fields import suggest
from psocli.config.load import PYTHON_OBJECT
from psocli.config.options import Function
from psocli.config.problem import Problem
from psocli.config.text import locate
from psocli.errors import ConfigError, UserCodeError

_OURS = str(Path(__file__).parent.parent)


def describe_failure(error: BaseException) -> str:
    """One line that names `error`, then its traceback without our frames."""
    report = traceback.TracebackException.from_exception(error)
    frames = [frame for frame in report.stack if not frame.filename.startswith((_OURS + "/", "<frozen "))]
    report.stack = traceback.StackSummary.from_list(frames)
    message = " ".join(str(report).split())[:300]
    headline = type(error).__name__ + (f": {message}" if message else "")
    return f"{headline}\n{''.join(report.format()).rstrip()}"


@contextmanager
def users_turn(what: str) -> Iterator[None]:
    """Turns whatever the user's code raises into a `UserCodeError`."""
    try:
        yield
    except (Exception, SystemExit) as error:
        details = describe_failure(error).partition("\n")[2]
        raise UserCodeError(f"{what} failed.\n{details}") from error


def source_file(reference: str, folder: str) -> Path | None:
    """The file that `file.py:function` names; None for `package.module:function`."""
    source = reference.rpartition(":")[0]
    is_file = source.endswith(".py") or "/" in source or "\\" in source
    return locate(source, folder).resolve() if is_file else None


def load_function(reference: Function, folder: str, *key: str | int) -> Callable[..., Any]:
    if callable(reference):
        return reference
    source, _, name = reference.rpartition(":")
    if source == PYTHON_OBJECT:
        raise ConfigError("was given as a Python object. Repeat that call with resume=True.", *key)
    path = source_file(reference, folder)
    if path and not path.is_file():
        raise ConfigError(f"there is no file {path}. A relative path starts from {folder}.", *key)
    writing, sys.dont_write_bytecode = sys.dont_write_bytecode, True  # a run writes in its own folder only
    try:
        found: Any = _import_file(path) if path else _import_module(source, folder, *key)
    finally:
        sys.dont_write_bytecode = writing
    for part in name.split("."):
        if not hasattr(found, part):
            names = [n for n, value in inspect.getmembers(found, callable) if not n.startswith("_")]
            raise ConfigError(f"{source} has no {part}. {suggest(part, names) if names else 'Define it.'}", *key)
        found = getattr(found, part)
    if not callable(found):
        raise ConfigError(f"{name} is a {type(found).__name__}, and must be a function.", *key)
    return found


def _import_file(path: Path) -> ModuleType:
    if str(path.parent) not in sys.path:
        sys.path.insert(0, str(path.parent))
    name = path.stem
    taken = name in sys.modules and getattr(sys.modules[name], "__file__", None) != str(path)
    if taken or not name.isidentifier() or name in sys.stdlib_module_names:
        name = f"pso_user_{hashlib.sha256(bytes(path)).hexdigest()[:12]}"
    if name not in sys.modules:
        module = sys.modules[name] = ModuleType(name)
        module.__file__ = str(path)
        module.__spec__ = importlib.util.spec_from_file_location(name, path)
        try:
            with users_turn(f"Importing {path}"):  # from the source: stale bytecode would hide a quick edit
                exec(compile(path.read_bytes(), path, "exec", dont_inherit=True), vars(module))
        except BaseException:
            del sys.modules[name]
            raise
    return sys.modules[name]


def _import_module(name: str, folder: str, *key: str | int) -> ModuleType:
    if folder not in sys.path:
        sys.path.append(folder)
    try:
        with users_turn(f"Importing {name}"):
            return importlib.import_module(name)
    except UserCodeError as error:
        missing = error.__cause__
        if isinstance(missing, ModuleNotFoundError) and f"{name}.".startswith(f"{missing.name}."):
            raise ConfigError(f"there is no module {name}. Install it, or write file.py:function.", *key) from None
        raise


def keywords(function: Callable[..., Any], positional: int) -> set[str] | None:
    """The names that `function` takes after its first arguments; None if it takes any."""
    try:
        parameters = list(inspect.signature(function).parameters.values())
    except (TypeError, ValueError):  # compiled functions may not say
        return set()
    if any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters):
        return None
    return {p.name for index, p in enumerate(parameters) if index >= positional or p.kind is p.KEYWORD_ONLY}


def with_args(reference: Function, problem: Problem, positional: int, *key: str | int) -> functools.partial[Any]:
    """The function, with those of the problem's `args` that it takes."""
    function = load_function(reference, problem.config_dir, *key)
    names = keywords(function, positional)
    args = {name: value for name, value in problem.args.items() if names is None or name in names}
    try:
        inspect.signature(function).bind(*[None] * positional, **args)
    except ValueError:
        pass  # it has no signature to check
    except TypeError as error:
        form = "f(x, **args)" if positional == 1 else "f(options, state, flag, **args)"
        raise ConfigError(f"cannot be called as {form}: {error}. Check it and problem.args.", *key) from None
    return functools.partial(function, **args)
