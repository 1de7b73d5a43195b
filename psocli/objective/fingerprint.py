"""Hashes of the user's source files, to notice an edit between a run and its resume. Nothing is executed."""

import ast
import hashlib
import importlib.util
import os
from collections.abc import Iterator
from pathlib import Path

from psocli.config.settings.problem import Problem
from psocli.objective.importing import is_installed, source_file
from psocli.objective.program_checks import command_files


def fingerprint(problem: Problem) -> dict[str, str]:
    """A hash for each file that the objective is made of, by its path from the config's folder."""
    hashes = {}
    for path in sources(problem):
        with path.open("rb") as file:
            hashes[os.path.relpath(path, problem.config_dir)] = hashlib.file_digest(file, "sha256").hexdigest()
    return hashes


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
