"""The failed evaluations, grouped by their reason."""

import itertools
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from psocli.config.load import Config
from psocli.store.salvage import stored_blocks
from psocli.store.state import RunState

MAX_READ = 100_000  # failures; later ones are only counted
_NUMBER = re.compile(r"(?<!\w)-?\d[\d.]*(?:e[-+]?\d+)?")


@dataclass
class Failure:
    """The first of `count` failures whose reasons differ in nothing but the numbers that they quote."""

    reason: str
    id: int
    x: dict[str, str]
    count: int = 0


def read_failures(folder: Path, config: Config, state: RunState) -> list[Failure]:
    """The commonest first."""
    failed = (
        (schema, block, row)
        for schema, block in stored_blocks(folder, config, state)
        for row in np.flatnonzero(~np.isfinite(block.f) & (block.ids > 0)).tolist()
    )
    groups: dict[str, Failure] = {}
    for schema, block, row in itertools.islice(failed, MAX_READ):
        reason = block.errors.get(row) or f"The value was {block.f[row]}."
        if (kind := _NUMBER.sub("0", reason)) not in groups:
            point = zip(schema.names, block.x[row].tolist(), strict=True)
            x = {name: str(schema.cells(name, [value])[0]) for name, value in point}
            groups[kind] = Failure(reason, int(block.ids[row]), x)
        groups[kind].count += 1
    return sorted(groups.values(), key=lambda group: -group.count)
