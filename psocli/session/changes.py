"""What differs between a run as it was and as it is to be resumed, and what follows from that."""

import hashlib
import json
from dataclasses import dataclass
from pathlib import Path

from psocli.config.load import Config
from psocli.engine.search import unscored
from psocli.engine.state import Search
from psocli.errors import ConfigError
from psocli.evaluation.fingerprint import fingerprint
from psocli.runner.stopping import LIMITS, STALL_LIMITS
from psocli.store.folder import Manifest
from psocli.store.state import Mark, RunState

FIXED = ("algorithm", "seed", "population_size", "free variables")
OBJECTIVE = ("fitness", "command", "templates", "result_file", "args", "nonlcon")  # values are kept
GEOMETRY = ("goal", "lb", "ub", "variables", "aineq", "bineq", "aeq", "beq", "tol_con", "has nonlcon")
BUDGET = (*LIMITS, *STALL_LIMITS, "hybrid_fcn")


def watched(config: Config) -> dict[str, str]:
    """The settings that a resume compares, as short text."""
    sections = config.settings()
    lower, upper = config.problem.bounds()
    free = sum(low < high for low, high in zip(lower, upper, strict=True))
    derived = {"free variables": f"{free} of {len(lower)}", "has nonlcon": bool(config.problem.nonlcon)}
    values = sections["problem"] | sections["options"] | derived
    texts = {
        name: json.dumps(values.get(name), sort_keys=name == "args") for name in FIXED + OBJECTIVE + GEOMETRY + BUDGET
    }
    return {
        name: text if len(text) <= 120 else f"{text[:40]}... ({_hash(text.encode())})" for name, text in texts.items()
    }


def _hash(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:16]


def origin(path: Path | None) -> dict[str, object]:
    return {str(path.resolve()): _hash(path.read_bytes())} if path and path.is_file() else {}


@dataclass
class Changes:
    settings: dict[str, str]  # for each name, how it changed
    files: list[str]

    @classmethod
    def since(cls, manifest: Manifest, config: Config) -> "Changes":
        settings = {
            name: f"{name} was {manifest.settings[name]} and is now {text}"
            for name, text in watched(config).items()
            if manifest.settings.get(name, text) != text
        }
        hashes = fingerprint(config.problem)
        return cls(settings, [name for name in hashes if manifest.sources.get(name, hashes[name]) != hashes[name]])

    def _among(self, names: tuple[str, ...]) -> list[str]:
        return [text for name, text in self.settings.items() if name in names]

    @property
    def of_problem(self) -> list[str]:
        return [f"{name} was edited" for name in self.files] + self._among(OBJECTIVE + GEOMETRY)

    @property
    def void_values(self) -> bool:
        return bool(self._among(GEOMETRY))

    @property
    def reopen(self) -> bool:
        return self.void_values or bool(self._among(BUDGET))

    def permit(self, force: bool) -> str | None:
        """Raises unless the run may go on. Returns what the user should be told."""
        if fixed := self._among(FIXED):
            raise ConfigError(f"A run cannot go on with this change: {'; '.join(fixed)}. Undo it, or start a new run.")
        if not self.of_problem:
            return None
        listing = "".join(f"\n  {text}" for text in self.of_problem)
        effect = "the personal bests are evaluated anew" if self.void_values else "earlier values are kept as they are"
        if not force:
            raise ConfigError(
                f"The problem has changed since this run began:{listing}\nAdd --force to go on: {effect}."
            )
        return f"Going on although the problem has changed; {effect}:{listing}"

    def apply(self, state: RunState) -> None:
        if self.void_values:
            state.search = unscored(state.search.swarm, state.tally.best) if state.search.swarm else Search()
            state.tally.best, state.outlook, state.polish = None, None, None
            state.stale = state.tally.funccount
        if self.reopen:
            state.finished, state.stop, state.polish, state.search.verdict = False, None, None, None
            state.last_evaluated = state.generation
            if self.void_values:
                state.marks = []
            elif state.marks:  # the stall window starts again
                state.marks = [Mark(state.generation, state.seconds, state.marks[-1].rank)]
