from pathlib import Path
from typing import Annotated

import typer

from psocli.cli import shared
from psocli.config.load import load
from psocli.config.source import Source
from psocli.errors import ConfigError
from psocli.runner.result import Result
from psocli.session.resuming import with_stored_seed
from psocli.session.running import Session
from psocli.store.folder import RunFolder

EXAMPLE = "pso run pso.yaml --out runs/beam --set max_evaluations=2000"


def run(
    config: shared.ConfigFile,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="The run folder; by default runs/<config>-<time>.")
    ] = None,
    resume: Annotated[bool, typer.Option("--resume", help="Continue the run in --out, if there is one.")] = False,
    seed: Annotated[int | None, typer.Option(metavar="N", help="Seed the random generator.")] = None,
    assignments: shared.Set = None,
    workers: shared.Workers = None,
    as_json: shared.Json = False,
    quiet: shared.Quiet = False,
    expect: shared.Expect = None,
    force: shared.Force = False,
) -> None:
    """Optimize the problem in CONFIG."""
    if resume and out is None:
        raise ConfigError("--resume needs --out DIR, the folder to continue or to start in.")
    source = shared.override(Source.read(config), assignments, seed=seed, workers=workers)
    earlier = RunFolder(out) if resume and out and RunFolder(out).holds_run else None

    def begin(session: Session) -> Result:
        return session.resume(earlier, force=force) if earlier else session.start(out, force=force)

    settled = with_stored_seed(source, earlier) if earlier else load(source)
    shared.carry_out(settled, begin, as_json=as_json, quiet=quiet, expect=expect)
