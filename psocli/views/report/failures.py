"""The failed evaluations, grouped by their reason."""

import itertools
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from psocli.config.load import Config
from psocli.store.salvage import stored_blocks
from psocli.store.state import RunState
from psocli.views.formatting import counted, figure, label, listing
from psocli.views.report.markup import Content, note, table, tag
from psocli.views.report.run import Run

MAX_READ = 100_000  # failures; later ones are only counted
MAX_REASONS = 20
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
            x = {name: figure(schema.cells(name, [value])[0], 10) for name, value in point}
            groups[kind] = Failure(reason, int(block.ids[row]), x)
        groups[kind].count += 1
    return sorted(groups.values(), key=lambda group: -group.count)


def section(run: Run) -> Iterator[Content]:
    counts = run.state.counts
    if not counts.failures:
        return
    yield tag("p", f"{counts.failures} of {counted(counts.funccount, 'evaluation')} failed or gave no number.")
    groups = read_failures(run.folder, run.config, run.state)[:MAX_REASONS]
    rows: list[list[Content]] = []
    for group in groups:
        point = listing([f"{label(name)} = {label(x)}" for name, x in group.x.items()], 12)
        first = note(f"First in evaluation {group.id}, at {point}")
        rows.append([str(group.count), tag("div", label(group.reason, 500), first)])
    if rows:
        yield table(["Count", "Reason"], rows, "failures")
    if not run.config.options.save_evaluations:
        yield note("Reasons and points are kept only with save_evaluations: true.")
    elif (rest := counts.failures - sum(group.count for group in groups)) > 0:
        yield note(f"Not listed here: {rest}. See evaluations.csv.")
