"""Hashes of the user's source files, to notice an edit between a run and its resume. Nothing is executed."""

import ast
import hashlib
import importlib.util
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePath
from typing import Any

from psocli.config.formats.text import locate
from psocli.config.settings.problem import Problem
from psocli.objective.function_digest import function_digest
from psocli.objective.importing import is_installed, source_file
from psocli.objective.program_checks import command_files

MAX_DEPTH = 4  # of the lists and mappings in `args` that are searched for file names


def fingerprint(problem: Problem) -> dict[str, str]:
    """A hash for each file that the objective is made of, by its path from the config's folder."""
    paths = [*sources(problem), *(path for path in dependencies(problem) if path.exists())]
    return {os.path.relpath(path, problem.config_dir): _digest(path) for path in paths}


def dependencies(problem: Problem) -> list[Path]:
    return [locate(name, problem.config_dir) for name in problem.depends_on]


def data_fingerprint(problem: Problem) -> dict[str, str]:
    """Hashes of what the values may depend on, by its name in a message: function objects, and files in `args`."""
    functions = {"fitness": problem.fitness, "nonlcon": problem.nonlcon}
    hashes = {f"The function given as {name}": function_digest(one) for name, one in functions.items() if callable(one)}
    return hashes | file_fingerprint(problem)


def file_fingerprint(problem: Problem, directory: Path | None = None) -> dict[str, str]:
    """Of the files that `args` name, as seen from the working `directory` or from the config."""
    hashes = {}
    declared = {os.path.realpath(path) for path in dependencies(problem)}
    for name in _texts(problem.args):
        places = (os.path.join(folder, name) for folder in (directory or ".", problem.config_dir))  # noqa: PTH118
        if (place := next(filter(os.path.isfile, places), None)) and os.path.realpath(place) not in declared:
            with suppress(OSError):
                hashes[f"The file {name}, which args name,"] = _digest(Path(place))
    return hashes


def _texts(value: Any, depth: int = 0) -> Iterator[str]:
    if isinstance(value, str | PurePath):
        yield str(value)
    elif isinstance(value, dict | list | tuple) and depth < MAX_DEPTH:
        for item in value.values() if isinstance(value, dict) else value:
            yield from _texts(item, depth + 1)


def _digest(path: Path) -> str:
    """That of a folder covers the names and the contents of its files, but not hidden ones, caches or runs."""
    if not path.is_dir():
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    lines = []
    for root, folders, names in os.walk(path):
        folders[:] = [name for name in folders if not name.startswith((".", "__pycache__"))]
        if ".lock" in names and {"run.json", "comparison.json", "config.yaml"} & {*names}:
            folders.clear()
            continue
        found = [Path(root, name) for name in names if not name.startswith(".")]
        lines += [f"{file.relative_to(path)!a} {_digest(file)}" for file in found if file.is_file()]
    return hashlib.sha256("\n".join(sorted(lines)).encode()).hexdigest()


def sources(problem: Problem) -> list[Path]:
    found: set[Path] = set()
    for reference in (problem.fitness, problem.nonlcon):
        if isinstance(reference, str):
            if (path := source_file(reference, problem.config_dir)) is None:
                module = reference.rpartition(":")[0]
                root = _root(module) or Path(problem.config_dir)
                _follow_module(root, module, root, found)
            elif path.is_file():
                _follow(path, path.parent, found)
    found.update(path.resolve() for path in command_files(problem) if os.path.isfile(path))  # noqa: PTH113
    return sorted(found)


def _follow(path: Path, root: Path, found: set[Path]) -> None:
    """Adds `path`, and the modules under `root` that it imports, unless it is part of a library."""
    if path in found:
        return
    found.add(path)
    for base, name in () if is_installed(str(path)) else _imports(path, root):
        _follow_module(base, name, root, found)


def _follow_module(base: Path, name: str, root: Path, found: set[Path]) -> None:
    parts = name.split(".")
    for length in range(1, len(parts) + 1):
        module = base.joinpath(*parts[:length])
        for candidate in (Path(f"{module}.py"), module / "__init__.py"):
            if candidate.is_file():
                _follow(candidate, root, found)


def _root(module: str) -> Path | None:
    """The folder that an installed module is imported from."""
    try:
        spec = importlib.util.find_spec(module.partition(".")[0])
    except (ImportError, ValueError):
        return None
    if spec is None or not spec.has_location:
        return None
    return Path(str(spec.origin)).resolve().parents[1 if spec.submodule_search_locations else 0]


def _imports(path: Path, root: Path) -> Iterator[tuple[Path, str]]:
    try:
        tree = ast.parse(path.read_bytes())
    except (SyntaxError, ValueError):
        return
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from ((root, alias.name) for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = path.parents[min(node.level, len(path.parents)) - 1] if node.level else root
            yield from ((base, f"{node.module or ''}.{alias.name}".lstrip(".")) for alias in node.names)
