import copy
from pathlib import Path
from typing import Annotated

import typer

from psocli.cli import compare, shared, streams
from psocli.config.load import load
from psocli.session.resuming import edited_origin, lift_default_generations
from psocli.store.comparison import find_comparison
from psocli.store.folder import find

EXAMPLE = "pso resume runs/beam --set generations=500"


def resume(
    path: Annotated[
        Path | None,
        typer.Argument(metavar="DIR", help="The run folder; by default the newest unfinished one under runs/."),
    ] = None,
    assignments: shared.Set = None,
    workers: shared.Workers = None,
    as_json: shared.Json = False,
    quiet: shared.Quiet = False,
    expect: shared.Expect = None,
    force: shared.Force = False,
) -> None:
    """Continue a run, or extend a finished one with a larger budget."""
    if comparison := find_comparison(path):
        compare.go_on(
            comparison, assignments, workers=workers, as_json=as_json, quiet=quiet, expect=expect, force=force
        )
        return
    folder = find(path, prefer_unfinished=True)
    stored = folder.source()
    source = shared.override(copy.copy(stored), assignments, workers=workers)
    lift_default_generations(stored, source)
    if note := edited_origin(folder):
        streams.tell(note)
    shared.carry_out(
        load(source),
        lambda session: session.resume(folder, force=force),
        as_json=as_json,
        quiet=quiet,
        expect=expect,
    )
