"""Carrying the user's files to a machine that does not share the disk, and a command's files back."""

import os
import sys
import zlib
from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from psocli.backends.processes.worker import Setup
from psocli.config.settings.problem import Problem
from psocli.objective.fingerprint import sources
from psocli.objective.importing import is_installed, source_file

MAX_BYTES = 32 * 2**20
MAX_FILES = 2000
_NOT_DATA = ("run.json", "pyvenv.cfg", "conda-meta")  # mark a run folder or an environment

Files = dict[str, tuple[int, bytes]]  # the mode and the compressed content, by path


class Bundle(NamedTuple):
    setup: Setup  # with only the user's own folders as its import path
    files: Files
    essential: list[str]  # those that must be the same, for a disk to count as shared


def pack(setup: Setup, problem: Problem) -> Bundle:
    """The objective's sources, and as much as fits of what lies in and below their folders."""
    references = [reference for reference in (problem.fitness, problem.nonlcon) if reference is not None]
    path = [str(Path(entry).resolve()) for entry in setup.path]
    path = [entry for entry in path if not is_installed(entry)]
    essential = [file for file in sources(problem) if not is_installed(str(file))]
    if any(map(callable, references)):
        essential += _imported(path)
    homes = [Path(problem.config_dir)] if problem.command else []
    for reference in references:
        if isinstance(reference, str):
            file = source_file(reference, problem.config_dir) or _file_of(reference.rpartition(":")[0])
            homes += [file.parent] if file and not is_installed(str(file)) else []
    files = read(essential, limited=False)
    nearby = read(file for file in _nearest_first(homes, data_only=True) if str(file) not in files)
    return Bundle(setup._replace(path=path, cwd=str(Path.cwd())), files | nearby, list(files))


def unpack(bundle: Bundle, scratch: Path) -> Setup:
    """The setup for this machine: with the files where they are, or else with copies under `scratch`."""
    setup = bundle.setup
    here = read(map(Path, bundle.essential), limited=False)
    same = all(name in here and _content(here, name) == _content(bundle.files, name) for name in bundle.essential)
    if not (same and all(map(os.path.exists, bundle.essential or bundle.files))):
        write(bundle.files, scratch)
        setup = setup._replace(
            config_dir=f"{scratch}{setup.config_dir}",
            cwd=f"{scratch}{setup.cwd}",
            path=[f"{scratch}{entry}" for entry in setup.path],
        )
        for folder in (setup.config_dir, setup.cwd):
            Path(str(folder)).mkdir(parents=True, exist_ok=True)
    cwd = setup.cwd if Path(str(setup.cwd)).is_dir() else None
    return setup._replace(path=[*setup.path, *sys.path], cwd=cwd)


def read_folder(folder: Path) -> Files:
    """As much of it as fits, by paths within it."""
    files = read(_nearest_first([folder], data_only=False))
    return {os.path.relpath(name, folder): file for name, file in files.items()}


def read(paths: Iterable[Path], *, limited: bool = True) -> Files:
    files: Files = {}
    room = MAX_BYTES
    for path in paths:
        with suppress(OSError):
            if (status := path.stat()).st_size <= room or not limited:
                files[str(path)] = status.st_mode & 0o777, zlib.compress(path.read_bytes(), 1)
                room -= status.st_size
    return files


def write(files: Files, root: Path) -> None:
    for name, (mode, _) in files.items():
        (path := root / name.lstrip("/")).parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(_content(files, name))
        path.chmod(mode | 0o600)


def _content(files: Files, name: str) -> bytes:
    return zlib.decompress(files[name][1])


def _nearest_first(folders: list[Path], *, data_only: bool) -> Iterator[Path]:
    """Level by level, and the smallest files first within a folder."""
    waiting, seen = deque(dict.fromkeys(folders)), 0
    while waiting and seen < MAX_FILES:
        with suppress(OSError):
            folder = waiting.popleft()
            entries = sorted(folder.iterdir())
            if data_only:
                if folder not in folders and any(entry.name in _NOT_DATA for entry in entries):
                    continue
                entries = [entry for entry in entries if not entry.name.startswith((".", "__pycache__"))]
            waiting.extend(entry for entry in entries if entry.is_dir() and not entry.is_symlink())
            files = sorted(filter(Path.is_file, entries), key=lambda file: file.stat().st_size)
            yield from files[: MAX_FILES - seen]
            seen += len(files) + 1


def _file_of(module: str) -> Path | None:
    file = getattr(sys.modules.get(module), "__dict__", {}).get("__file__")
    return Path(file).resolve() if isinstance(file, str) else None


def _imported(path: list[str]) -> list[Path]:
    """The user's own modules that are loaded, since a pickled function may refer to any of them."""
    roots = tuple(f"{entry}/" for entry in path)
    files = filter(None, map(_file_of, list(sys.modules)))
    return [file for file in files if str(file).startswith(roots) and not is_installed(str(file))]
