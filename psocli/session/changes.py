"""What differs between a run as it was and as it is to be resumed, and what follows from that."""

import hashlib
import json
import os
from dataclasses import dataclass
from pathlib import Path

from psocli.config.load import Config
from psocli.config.settings.problem import Problem
from psocli.engine.core import dominance
from psocli.engine.core.space import Space
from psocli.engine.core.state import SearchState
from psocli.engine.step import unscored
from psocli.errors import ConfigError
from psocli.objective.fingerprint import data_fingerprint, dependencies, fingerprint
from psocli.runner.budget import search_limit
from psocli.runner.stopping import LIMITS, STALL_LIMITS, Stop, narrowed
from psocli.store.folder import Manifest
from psocli.store.state import RunState

FIXED = ("algorithm", "seed", "population_size", "free variables", "reuse")
OBJECTIVE = ("fitness", "command", "templates", "result_file", "args", "env", "outputs")  # values are kept
NAMED = ("minimize", "maximize", "constraints")
GEOMETRY = ("goal", "lb", "ub", "variables", "aineq", "bineq", "aeq", "beq", "tol_con", "nonlcon", "rounding", *NAMED)
STOPPING = (*LIMITS, *STALL_LIMITS, "noisy")
WATCHED = (*FIXED, *OBJECTIVE, *GEOMETRY, *STOPPING, "hybrid_fcn", "output_fcns", "plot_fcns")
# As in format 1, which did not know them
UNSET = dict.fromkeys((*NAMED, "env", "outputs"), "null") | {"reuse": "[]", "noisy": '"auto"'}
NONLCON_OBJECT = "The function given as nonlcon"


def watched(config: Config) -> dict[str, str]:
    """The settings that a resume compares, as short text."""
    problem, sections = config.problem, config.settings()
    logarithmic = {name for name, variable in problem.variables.items() if variable.scale == "log"}
    free = [name for name, low, high in zip(problem.names, *problem.bounds(), strict=True) if low < high]
    values = sections["problem"] | sections["options"]
    values["free variables"] = [f"log {name}" if name in logarithmic else name for name in free]
    texts = {name: json.dumps(values.get(name), sort_keys=True) for name in WATCHED}
    return {
        name: text if len(text) <= 120 else f"{text[:40]}... ({_hash(text.encode())})" for name, text in texts.items()
    }


def _hash(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:16]


def is_dependency(name: str, problem: Problem) -> bool:
    """Whether `depends_on` lists that key of a fingerprint."""
    return name in {os.path.relpath(path, problem.config_dir) for path in dependencies(problem)}


def changed_data(manifest: Manifest, problem: Problem) -> tuple[dict[str, str], list[str]]:
    """The hashes to record from now on, and warnings. A file that the run itself has made is not watched."""
    now = data_fingerprint(problem)
    if manifest.directory:
        now = {name: digest for name, digest in now.items() if name in manifest.data}
    return manifest.data | now, [
        f"{name} has changed since the run began. Earlier values were kept, and may no longer hold."
        + " List it under problem.depends_on to have a resume stop at this." * name.startswith("The file")
        for name, digest in now.items()
        if manifest.data.get(name, digest) != digest
    ]


def edited_files(recorded: dict[str, str], problem: Problem) -> list[str]:
    return [name for name, digest in fingerprint(problem).items() if recorded.get(name, digest) != digest]


def origin(path: Path | None) -> dict[str, str]:
    """The place and the hash of a config file."""
    readable = path and os.access(path, os.R_OK) and path.is_file()
    return {str(path.resolve()): _hash(path.read_bytes())} if path and readable else {}


@dataclass
class Changes:
    settings: dict[str, str]  # for each name, how it changed
    files: list[str]

    @classmethod
    def since(cls, manifest: Manifest, config: Config) -> "Changes":
        former = UNSET | manifest.settings
        settings = {
            name: f"{name} changed from {former[name]} to {text}"
            for name, text in watched(config).items()
            if former.get(name, text) != text
        }
        return cls(settings, edited_files(manifest.sources, config.problem))

    def _among(self, *names: str) -> list[str]:
        return [text for name, text in self.settings.items() if name in names]

    @property
    def of_problem(self) -> list[str]:
        return [f"{name} was edited" for name in self.files] + self._among(*OBJECTIVE, *GEOMETRY)

    @property
    def void_values(self) -> bool:
        return bool(self._among(*GEOMETRY))

    @property
    def reopen(self) -> bool:
        """Whether any run that had ended has more to do."""
        return bool(self._among(*GEOMETRY, *STOPPING, "hybrid_fcn"))

    def reopen_search(self, state: RunState) -> bool:
        released = state.stop == Stop.OUTPUT_FUNCTION.name and self._among("output_fcns", "plot_fcns")
        return bool(released or self._among(*GEOMETRY, *STOPPING))

    def refuse_fixed(self) -> None:
        if fixed := self._among(*FIXED):
            raise ConfigError(f"A run cannot go on with this change: {'; '.join(fixed)}. Undo it, or start a new run.")

    def permit(self, state: RunState, config: Config, force: bool) -> str | None:
        """Raises unless the run may go on with a changed problem. Returns what the user should be told."""
        if not self.of_problem:
            return None
        listing = "".join(f"\n  {text}" for text in self.of_problem)
        effect = "the personal bests are evaluated anew" if self.void_values else "earlier values are kept as they are"
        if not force:
            raise ConfigError(
                f"The problem has changed since this run began:{listing}\nAdd --force to go on: {effect}."
            )
        if self.void_values and state.counts.reused:
            effect += ", and the reused points are set aside"
        if self.void_values and not state.fruitless:
            _refuse_without_room(state, config)
        return f"Going on although the problem has changed; {effect}:{listing}"

    def apply(self, state: RunState, config: Config) -> None:
        if self.of_problem:
            state.counts.shapes = {}  # the constraints that are returned may be others now
            state.counts.residuals = None
        if self.void_values:
            state.counts.details, state.counts.start, state.counts.reused = None, None, 0
            front, state.counts.front = state.counts.front, None
            state.search = unscored(state.search.swarm, state.counts.best) if state.search.swarm else SearchState()
            if front and (swarm := state.search.swarm):  # some of its points are worth more than the personal bests
                rows = dominance.spread(front.objectives, len(swarm.positions), [*dominance.ends(front.objectives)])
                swarm.personal_bests[: len(rows)] = Space(config.problem, config.options).encode(front.x[rows])
            state.counts.best, state.counts.typical_c, state.budget = None, None, None
            state.evaluations_before_change, state.improvements = state.counts.funccount, state.improvements[:0]
        if self.reopen or self.reopen_search(state):
            state.finished, state.hybrid_budget, state.closing = False, None, None
        if self.void_values or self._among("hybrid_fcn"):
            state.polished = -1
        if self.reopen_search(state):
            state.improvements = narrowed(state.improvements, config.options.tol_fun)
            if state.stop in (Stop.STALLED.name, Stop.STALL_TIME.name) and not self._among(*STALL_LIMITS):
                # The window starts again, or the budget would go unused.
                state.improvements = state.improvements[-1:].copy()
                state.improvements[:, :2] = state.generation, state.seconds
            state.stop, state.search.stop_message, state.last_evaluated = None, None, state.step


def _refuse_without_room(state: RunState, config: Config) -> None:
    """The old best is dropped, so there must be budget enough to find it again."""
    options, swarm, best = config.options, state.search.swarm, state.counts.best
    needed, size = len(swarm.positions) if swarm else 1, len(best.position) if best else 0
    if state.counts.funccount + needed > search_limit(options, size):
        spent, name = f"{state.counts.funccount} evaluations are spent", "max_evaluations"
    elif state.seconds >= options.time_limit:
        spent, name = f"{state.seconds:.3g} s are spent", "time_limit"
    else:
        return
    raise ConfigError(
        f"This change needs {needed} points evaluated anew, and {spent}. Raise the budget with --set {name}=..."
    )
