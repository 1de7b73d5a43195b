"""A run folder, as anyone may read it. Reading it runs none of its code."""

import json
import os
import time
from dataclasses import asdict, dataclass, field
from pathlib import Path

from psocli.config.load import Config, load
from psocli.config.settings.problem import NO_ROUNDING
from psocli.config.source import Source
from psocli.engine.core.space import Space
from psocli.errors import ConfigError, PsoError
from psocli.store import archive, checkpoint, files, journal, latest, lock, logs
from psocli.store.checkpoint import Loaded
from psocli.store.codec import decode
from psocli.store.state import RunState

CONFIG = "config.yaml"
MANIFEST = "run.json"
RESULT = "result.json"
RESIDUALS = "residuals.csv"
FAILURE = "failure.txt"
COMPARISON = "comparison.json"
RUNS = Path("runs")


@dataclass
class Manifest:
    """What the run was started with, to notice a change."""

    format: int
    psocli: str
    settings: dict[str, str]  # those that the stored values depend on; long ones as a hash
    sources: dict[str, str]  # a hash of each of the user's files
    config_dir: str  # as seen from the run folder, for when both have moved
    origin: dict[str, str]  # the path and the hash of the config file that the run was started from
    data: dict[str, str] = field(default_factory=dict)  # hashes of function objects, and of files that `args` name
    directory: list[str] = field(default_factory=list)  # where the run began: absolute, and from the run folder


class RunFolder:
    def __init__(self, path: Path) -> None:
        self.path = path

    @property
    def holds_run(self) -> bool:
        return (self.path / MANIFEST).is_file() or checkpoint.exist(self.path)

    def manifest(self) -> Manifest:
        path = self.path / MANIFEST
        try:
            data = json.loads(path.read_bytes())
            checkpoint.refuse_newer(data["format"], self.path)
            return decode(Manifest, data, b"")
        except (OSError, ValueError, KeyError, TypeError, RecursionError) as error:
            raise PsoError(f"Cannot read {path}: {error}. Restore it from a copy.") from None

    def source(self) -> Source:
        """The stored settings. Where the user's files were moved or copied along with us, those are meant."""
        manifest = self.manifest()
        source = stored_source(self.path)
        key = ("problem", "config_dir")
        stored, beside = Path(str(source.get(key, "."))), self.path.resolve() / manifest.config_dir

        def complete(folder: Path) -> bool:
            return all(os.path.exists(folder / name) for name in manifest.sources or ["."])  # noqa: PTH110

        if complete(beside) and (manifest.sources or not complete(stored)):
            source.put(key, str(beside), str(source.path))
        return source

    def config(self) -> Config:
        return load(self.source())

    def checkpoint(self, config: Config) -> Loaded | None:
        """None if the run died before its first checkpoint."""
        if not checkpoint.exist(self.path) and not (self.path / logs.HISTORY).exists():
            return None
        loaded = checkpoint.load(self.path)
        size = Space(config.problem, config.options).n_free
        if not loaded.state.fits(size):
            raise PsoError(f"The checkpoint in {self.path} has other variables than its {CONFIG}. Undo the edit.")
        return loaded._replace(older=[state for state in loaded.older if state.fits(size)])

    def inspect(self, config: Config) -> tuple[str, Loaded | None]:
        """The status and the checkpoint, such that a run which ends meanwhile is not taken for interrupted."""
        running = lock.is_held(self.path)
        if loaded := self.checkpoint(config):
            latest.apply(self.path, loaded.state)
        return "running" if running else self.status(loaded.state if loaded else None), loaded

    def status(self, state: RunState | None) -> str:
        if lock.is_held(self.path):
            return "running"
        if (self.path / FAILURE).exists():
            return "failed"
        return "finished" if state and state.finished else "interrupted"

    def refuse_taken(self, *, locked: bool = False, fronts: bool = False) -> None:
        """Raises unless a new run may begin here. `locked` says that the lock is ours, `fronts` that it writes one."""
        path = self.path
        if path.exists() and not path.is_dir():
            raise ConfigError(f"{path} is a file. Name a folder for the run.")
        if (path / COMPARISON).exists():
            raise ConfigError(f"{path} holds a comparison. Choose another folder.")
        if self.holds_run:
            if not locked and lock.is_held(path):
                raise PsoError(f"{path} is in use by another pso process. Wait for it, or choose another folder.")
            raise ConfigError(f"{path} already holds a run. Add --resume to continue it, or choose another folder.")
        stillborn = (path / lock.NAME).exists()  # a run that died between its config.yaml and its run.json
        tables = logs.HISTORY, logs.EVALUATIONS, *[logs.FRONT] * fronts
        for name in (CONFIG, RESULT, FAILURE, journal.NAME, archive.NAME, *tables):
            if (path / name).exists() and not (name == CONFIG and stillborn):
                raise ConfigError(f"{path} holds a {name} that the run would overwrite. Choose another folder.")

    def forget_outcome(self, *, fitted: bool) -> None:
        """Unless the run was `fitted`, a residuals.csv is the user's own."""
        for name in (RESULT, FAILURE, *[RESIDUALS] * fitted):
            (self.path / name).unlink(missing_ok=True)

    def forget_evaluations(self) -> None:
        for name in (journal.NAME, logs.HISTORY, logs.EVALUATIONS):
            (self.path / name).unlink(missing_ok=True)

    def record_residuals(self, content: bytes | None) -> None:
        path = self.path / RESIDUALS
        if content and (not path.is_file() or path.read_bytes() != content):
            files.replace(path, content)

    def record_result(self, text: str) -> None:
        path, content = self.path / RESULT, text.encode()
        if not path.is_file() or path.read_bytes() != content:
            files.replace(path, content)
        (self.path / FAILURE).unlink(missing_ok=True)

    def describe(self, text: str, manifest: Manifest) -> None:
        """Writes `text` as config.yaml, and then run.json, which makes this a run folder."""
        files.replace(self.path / CONFIG, text.encode())
        files.replace(self.path / MANIFEST, json.dumps(asdict(manifest), indent=2).encode(), b"\n")


def stored_source(folder: Path) -> Source:
    """A run of format 1 rounded nothing, whatever formats its templates have gained since."""
    source, rounding = Source.read(folder / CONFIG), ("problem", "rounding")
    if source.get(("problem", "command")) and source.get(rounding) is None:
        source.put(rounding, [NO_ROUNDING], str(source.path))
    return source


def create_numbered(name: str, parent: Path = RUNS) -> Path:
    """A new folder in `parent`, even if another process starts in the same second."""
    stem = f"{name}-{time.strftime('%Y%m%d-%H%M%S')}"
    parent.mkdir(exist_ok=True)
    path, number = parent / stem, 1
    while True:
        try:
            path.mkdir()
            return path
        except FileExistsError:
            number += 1
            path = parent / f"{stem}-{number}"


def find(path: Path | None, *, prefer_unfinished: bool = False) -> RunFolder:
    """The run at `path`; without one, the newest under runs/."""
    if path is not None:
        if (path / COMPARISON).is_file():
            raise ConfigError(f"{path} holds a comparison. Name one of its runs, or get its table with `pso resume`.")
        if not (folder := RunFolder(path)).holds_run:
            raise ConfigError(f"{path} holds no run. Name a folder that `pso run` wrote.")
        return folder
    folders = [RunFolder(manifest.parent) for manifest in RUNS.glob(f"*/{MANIFEST}")]
    if not folders:
        raise ConfigError(f"There is no run under {RUNS}/. Name its folder, or start one with `pso run CONFIG`.")

    def preference(folder: RunFolder) -> tuple[bool, int]:
        unfinished = prefer_unfinished and not (folder.path / RESULT).exists()
        return unfinished, (folder.path / MANIFEST).stat().st_mtime_ns

    return max(folders, key=preference)
