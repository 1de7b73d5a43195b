"""latest.json: how far a slow generation has come. It is for `pso status` alone, and a resume does not read it."""

import json
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from psocli.engine.core.front import Front
from psocli.engine.core.points import Point
from psocli.evaluation.packing import MALFORMED
from psocli.evaluation.records import Details
from psocli.store.codec import Encoder, decode
from psocli.store.state import RunState

NAME = "latest.json"


@dataclass
class Latest:
    generation: int  # the last whole one
    funccount: int
    seconds: float
    best: Point | None
    details: Details | None
    warnings: list[str]
    busy: int = 0  # workers
    front: Front | None = None


def write(folder: Path, latest: Latest) -> None:
    document, arrays, _ = Encoder().encode(latest)
    temporary = folder / f".{NAME}.part"
    numbers = b"".join(arrays).hex()
    temporary.write_text(f'{{"latest":{document.decode()},"arrays":"{numbers}"}}\n', encoding="utf-8")
    temporary.replace(folder / NAME)


def forget(folder: Path) -> None:
    if (folder / NAME).exists():
        (folder / NAME).unlink(missing_ok=True)


def apply(folder: Path, state: RunState) -> None:
    """Brings `state` up to date, to be shown."""
    with suppress(OSError, *MALFORMED):
        data = json.loads((folder / NAME).read_bytes())
        latest, counts = decode(Latest, data["latest"], bytes.fromhex(data["arrays"])), state.counts
        current = latest.generation == state.generation and not state.finished
        if current and state.workers:
            state.workers.busy = latest.busy
        if current and latest.funccount > counts.funccount:
            counts.funccount, counts.best, counts.details = latest.funccount, latest.best, latest.details
            counts.warnings, counts.front, state.seconds = latest.warnings, latest.front, latest.seconds
