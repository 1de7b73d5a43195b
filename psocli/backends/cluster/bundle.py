"""Carrying the user's files to a machine that does not share the disk, and a command's files back."""

import hashlib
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
    files: Files | None  # None in the first offer to a worker, which may have them already
    digests: dict[str, str]  # of those that must be the same, for a disk to count as shared
    names: list[str]  # of all the files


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
    digests = {name: hashlib.sha256(_content(files, name)).hexdigest() for name in files}
    return Bundle(setup._replace(path=path), files | nearby, digests, [*files, *nearby])


def is_shared(bundle: Bundle) -> bool:
    """Whether this machine has the files at the same paths."""
    try:
        for name, digest in bundle.digests.items():
            with Path(name).open("rb") as file:
                if hashlib.file_digest(file, "sha256").hexdigest() != digest:
                    return False
    except OSError:
        return False
    return all(map(os.path.exists, bundle.digests or bundle.names))


def unpack(bundle: Bundle, scratch: Path) -> Setup:
    """The setup for this machine: with copies under `scratch` of the files that came, or else with those here."""
    setup = bundle.setup
    if bundle.files is not None:
        write(bundle.files, scratch)
        setup = setup._replace(
            config_dir=f"{scratch}{setup.config_dir}",
            cwd=f"{scratch}{setup.cwd or ''}",
            import_directory=f"{scratch}{setup.import_directory or ''}",
            path=[f"{scratch}{entry}" for entry in setup.path],
        )
        for folder in (setup.config_dir, setup.cwd, setup.import_directory):
            Path(str(folder)).mkdir(parents=True, exist_ok=True)
    cwd, first = (name if name and Path(name).is_dir() else None for name in (setup.cwd, setup.import_directory))
    return setup._replace(path=[*setup.path, *sys.path], cwd=cwd, import_directory=first)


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
