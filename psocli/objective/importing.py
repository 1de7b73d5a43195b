"""Importing the user's files and describing their failures. Workers load this, so it must stay light."""

import hashlib
import importlib
import importlib.util
import os
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType

from psocli.config.formats.text import locate
from psocli.errors import ConfigError, UserCodeError

PACKAGE_DIR = f"{Path(__file__).parent.parent}/"

_executed: dict[Path, bytes] = {}  # the source of each file as it was imported: a notebook may edit it between runs
_moves: dict[str, str] = {}  # for each directory that an import changed to, the one that it began in


def current_directory() -> str:
    """Nothing, if it has been removed."""
    try:
        return os.getcwd()  # noqa: PTH109 - a Path takes several times as long, in every evaluation
    except OSError:
        return ""


def import_directory() -> str:
    """Where another process must begin, for the user's imports to lead it to the current directory."""
    return _moves.get(current_directory(), current_directory())


def describe_failure(error: BaseException) -> str:
    """One line that names `error`, then its traceback without our frames."""
    report = traceback.TracebackException.from_exception(error)
    frames = [frame for frame in report.stack if not frame.filename.startswith((PACKAGE_DIR, "<frozen "))]
    report.stack = traceback.StackSummary.from_list(frames)
    message = " ".join(str(report).split())[:300]
    headline = type(error).__name__ + (f": {message}" if message else "")
    return f"{headline}\n{''.join(report.format()).rstrip()}"


@contextmanager
def user_code_errors(what: str) -> Iterator[None]:
    """Turns whatever the user's code raises into a `UserCodeError`."""
    try:
        yield
    except (Exception, SystemExit) as error:
        details = describe_failure(error).partition("\n")[2]
        raise UserCodeError(f"{what} failed.\n{details}") from error


def is_installed(path: str) -> bool:
    """Whether `path` belongs to Python or to a library, and not to the user."""
    ours_or_standard = f"{path}/".startswith((PACKAGE_DIR, f"{Path(traceback.__file__).parent}/"))
    return ours_or_standard or not {"site-packages", "dist-packages"}.isdisjoint(Path(path).parts)


def source_file(reference: str, folder: str) -> Path | None:
    """The file that `file.py:function` names; None for `package.module:function`."""
    source = reference.rpartition(":")[0]
    is_file = source.endswith(".py") or "/" in source or "\\" in source
    return locate(source, folder).resolve() if is_file else None


def import_source(reference: str, folder: str, *key: str | int) -> ModuleType:
    """The module that holds the function named by `reference`."""
    path = source_file(reference, folder)
    if path and not path.is_file():
        raise ConfigError(f"there is no file {path}. A relative path starts from {folder}.", *key)
    writing, sys.dont_write_bytecode = sys.dont_write_bytecode, True  # a run writes in its own folder only
    before, origin = current_directory(), import_directory()
    try:
        return _import_file(path) if path else _import_module(reference.rpartition(":")[0], folder, *key)
    finally:
        sys.dont_write_bytecode = writing
        if current_directory() != before:
            _moves[current_directory()] = origin


def _import_file(path: Path) -> ModuleType:
    if str(path.parent) not in sys.path:
        sys.path.insert(0, str(path.parent))
    name = path.stem
    taken = name in sys.modules and getattr(sys.modules[name], "__file__", None) != str(path)
    if taken or not name.isidentifier() or name in sys.stdlib_module_names:
        name = f"pso_user_{hashlib.sha256(bytes(path)).hexdigest()[:12]}"
    if name not in sys.modules or (path in _executed and _executed[path] != path.read_bytes()):
        _executed[path] = path.read_bytes()
        module = sys.modules[name] = ModuleType(name)
        module.__file__ = str(path)
        module.__spec__ = importlib.util.spec_from_file_location(name, path)
        try:
            with user_code_errors(f"Importing {path}"):  # from the source: stale bytecode would hide a quick edit
                exec(compile(_executed[path], path, "exec", dont_inherit=True), vars(module))
        except BaseException:
            del sys.modules[name]
            raise
    return sys.modules[name]


def _import_module(name: str, folder: str, *key: str | int) -> ModuleType:
    if folder not in sys.path:
        sys.path.append(folder)
    try:
        with user_code_errors(f"Importing {name}"):
            return importlib.import_module(name)
    except UserCodeError as error:
        missing = error.__cause__
        if isinstance(missing, ModuleNotFoundError) and f"{name}.".startswith(f"{missing.name}."):
            raise ConfigError(f"there is no module {name}. Install it, or write file.py:function.", *key) from None
        raise
