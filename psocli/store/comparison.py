"""A comparison's folder: a folder for each setting, and in it an ordinary run folder for each seed.

The runs are the only record of how far the comparison is, so nothing can fall out of step with them.
"""

import json
import math
import os
import re
from dataclasses import asdict, dataclass, field
from pathlib import Path

import numpy as np

from psocli.arrays import Floats
from psocli.config.load import Config
from psocli.config.source import Source
from psocli.config.variations import Variant
from psocli.engine.core import ranking
from psocli.errors import PsoError
from psocli.store import checkpoint, files
from psocli.store import folder as run_folder
from psocli.store.codec import decode
from psocli.store.folder import CONFIG, RESULT, RUNS, RunFolder
from psocli.store.history import read_history
from psocli.version import __version__

MANIFEST = run_folder.COMPARISON
TABLE = "compare.csv"
TRIALS = "runs.csv"
PLOT = "convergence.png"


@dataclass
class Entry:
    """A setting. Its options are in the config.yaml of its folder."""

    folder: str
    varied: dict[str, str]
    sources: dict[str, str]  # a hash of each of the user's files
    config_dir: str  # as seen from the comparison's folder, for when both have moved


@dataclass
class Plan:
    runs: int
    entries: list[Entry]
    finished: bool = False
    format: int = checkpoint.VERSION
    psocli: str = __version__
    directory: list[str] = field(default_factory=list)  # where it began: absolute, and from its folder


@dataclass
class Trial:
    """What came of one run. Values have the user's sign."""

    seed: int
    path: Path
    status: str  # feasible, infeasible or failed
    fval: float = math.nan
    maxconstraint: float = math.nan
    evaluations: float = math.nan
    seconds: float = math.nan
    exitflag: int | None = None
    improvements: Floats | None = None  # rows of the evaluations spent, and the best feasible value by then
    front: Floats | None = None  # its objectives, to be minimized; `fval` is then its hypervolume


class ComparisonFolder:
    def __init__(self, path: Path) -> None:
        self.path = path

    @property
    def holds_comparison(self) -> bool:
        return (self.path / MANIFEST).is_file()

    def plan(self) -> Plan:
        path = self.path / MANIFEST
        try:
            data = json.loads(path.read_bytes())
            checkpoint.refuse_newer(data["format"], self.path)
            plan = decode(Plan, data, b"")
            if not plan.entries or not all(re.fullmatch(r"\w[\w.-]*", entry.folder) for entry in plan.entries):
                raise ValueError("it does not name the folders of its settings")
        except (OSError, ValueError, KeyError, TypeError, RecursionError) as error:
            raise PsoError(f"Cannot read {path}: {error}. Restore it from a copy.") from None
        return plan

    def source(self, entry: Entry) -> Source:
        """The stored settings. If the user's folder is gone from its place, it may have moved with us."""
        source, key = run_folder.stored_source(self.path / entry.folder), ("problem", "config_dir")
        places = (Path(str(source.get(key, "."))), self.path.resolve() / entry.config_dir)
        whole = [place for place in places if all((place / name).exists() for name in entry.sources or ["."])]
        if whole and whole[0] != places[0]:
            source.put(key, str(whole[0]), str(source.path))
        return source

    def describe(self, settings: list[Variant], sources: list[dict[str, str]], runs: int, directory: list[str]) -> Plan:
        """Records the settings, and takes away the results of an earlier turn."""
        entries = []
        for number, (setting, hashes) in enumerate(zip(settings, sources, strict=True), 1):
            words = re.findall(r"[A-Za-z0-9_.]+", " ".join(setting.varied.values()))
            name = "-".join([str(number), *words])[:60].rstrip(".-")
            (self.path / name).mkdir(exist_ok=True)
            files.replace(self.path / name / CONFIG, setting.config.to_yaml().encode())
            config_dir = os.path.relpath(setting.config.problem.config_dir, self.path.resolve())
            entries.append(Entry(name, setting.varied, hashes, config_dir))
        self.write(plan := Plan(runs, entries, directory=directory))
        for name in (TABLE, TRIALS, PLOT):
            (self.path / name).unlink(missing_ok=True)
        return plan

    def write(self, plan: Plan) -> None:
        files.replace(self.path / MANIFEST, json.dumps(asdict(plan), indent=2).encode(), b"\n")

    def run(self, entry: Entry, seed: int) -> RunFolder:
        return RunFolder(self.path / entry.folder / f"seed-{seed}")


def read_trial(run: RunFolder, config: Config) -> Trial | None:
    """None unless the run has a whole result."""
    try:
        result = json.loads((run.path / RESULT).read_bytes())
        output = result["output"]
        trial = Trial(
            output["seed"],
            run.path,
            "feasible" if output["feasible"] else "infeasible",
            fval=math.nan if "front" in output else _number(result["fval"]),
            maxconstraint=_number(output["maxconstraint"]),
            evaluations=int(output["funccount"]),
            exitflag=result["exitflag"],
        )
        if output.get("front"):
            rows = [[point["objectives"][name] for name in config.problem.objectives] for point in output["front"]]
            trial.front = np.array(rows, float) * config.problem.signs
    except (FileNotFoundError, ValueError, KeyError, TypeError):
        return None
    steps: list[tuple[float, float]] = []
    for row in read_history(run.path):
        trial.seconds = row.seconds
        feasible = ranking.tolerated(row.maxconstraint, config.options.tol_con) and math.isfinite(row.best)
        if feasible and (not steps or steps[-1][1] != row.best):
            steps.append((row.funccount, row.best))
    trial.improvements = np.array(steps).reshape(-1, 2)
    return trial


def _number(value: float | None) -> float:
    return math.nan if value is None else float(value)


def find_comparison(path: Path | None) -> ComparisonFolder | None:
    """The comparison at `path`. Without one, that under runs/ which `pso resume` prefers to every run."""
    if path is not None:
        return folder if (folder := ComparisonFolder(path)).holds_comparison else None
    comparisons = {
        (not _finished(ComparisonFolder(manifest.parent)), manifest.stat().st_mtime_ns): manifest.parent
        for manifest in RUNS.glob(f"*/{MANIFEST}")
    }
    runs = [
        (not (manifest.parent / RESULT).exists(), manifest.stat().st_mtime_ns)
        for manifest in RUNS.glob(f"*/{run_folder.MANIFEST}")
    ]
    newest = max([*comparisons, *runs], default=None)
    return ComparisonFolder(comparisons[newest]) if newest in comparisons else None


def _finished(folder: ComparisonFolder) -> bool:
    try:
        return folder.plan().finished
    except PsoError:
        return True  # an unreadable one must not stand in the way of the others
