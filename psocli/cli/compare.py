from collections.abc import Callable
from pathlib import Path
from typing import Annotated

import typer

from psocli.cli import shared, streams
from psocli.config.load import load
from psocli.config.source import SEED, Source
from psocli.config.variations import Variant, vary
from psocli.errors import ConfigError, UserCodeError
from psocli.runner.result import to_json
from psocli.session.comparing import Comparison
from psocli.store.comparison import PLOT, TABLE, TRIALS, ComparisonFolder
from psocli.views.formatting import counted, shell_word
from psocli.views.progress.comparison import ComparisonProgress
from psocli.views.results.comparison import VariantSummary, table

EXAMPLE = "pso compare pso.yaml --vary algorithm=swarm,classic --runs 20 --set max_evaluations=2000"
DEFAULT_RUNS = 10


def compare(
    config: shared.ConfigFile,
    variations: Annotated[
        list[str] | None,
        typer.Option("--vary", metavar="KEY=a,b", help="Try each of these YAML values. May repeat, to combine."),
    ] = None,
    runs: Annotated[
        int | None, typer.Option(metavar="N", help=f"Runs of each setting; {DEFAULT_RUNS} by default.")
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="The folder; by default runs/<config>-compare-<time>.")
    ] = None,
    resume: Annotated[
        bool, typer.Option("--resume", help="Continue the comparison in --out, if there is one.")
    ] = False,
    seed: Annotated[int | None, typer.Option(metavar="N", help="Every setting gets the seeds N, N + 1, ...")] = None,
    assignments: shared.Set = None,
    workers: shared.Workers = None,
    as_json: shared.Json = False,
    quiet: shared.Quiet = False,
    force: shared.Force = False,
) -> None:
    """Repeat CONFIG over seeds and settings, and give the statistics."""
    if resume and out is None:
        raise ConfigError("--resume needs --out DIR, the folder to continue or to start in.")
    if runs is not None and runs < 1:
        raise ConfigError(f"--runs {runs}: must be 1 or more.")
    source = shared.override(Source.read(config), assignments, seed=seed, workers=workers)
    if not (resume and out and (earlier := ComparisonFolder(out)).holds_comparison):
        settings = vary(source, variations or [])
        _carry_out(
            settings, runs or DEFAULT_RUNS, lambda turn: turn.start(out, force=force), as_json=as_json, quiet=quiet
        )
        return
    plan = earlier.plan()
    if source.get(SEED) is None:
        source.put(SEED, earlier.source(plan.entries[0]).get(SEED), str(out))
    settings = vary(source, variations or [])
    _carry_out(
        settings, runs or plan.runs, lambda turn: turn.resume(earlier, force=force), as_json=as_json, quiet=quiet
    )


def go_on(
    folder: ComparisonFolder,
    assignments: list[str] | None,
    *,
    workers: int | None,
    as_json: bool,
    quiet: bool,
    expect: float | None,
    force: bool,
) -> None:
    """`pso resume` on a comparison's folder."""
    if expect is not None:
        raise ConfigError(f"--expect applies to a single run, and {folder.path} holds a comparison. Leave it out.")
    plan = folder.plan()
    settings = []
    for entry in plan.entries:
        source = shared.override(folder.source(entry), assignments, workers=workers)
        settings.append(Variant(entry.varied, load(source)))
    _carry_out(settings, plan.runs, lambda turn: turn.resume(folder, force=force), as_json=as_json, quiet=quiet)


def _carry_out(
    settings: list[Variant],
    runs: int,
    begin: Callable[[Comparison], list[VariantSummary]],
    *,
    as_json: bool,
    quiet: bool,
) -> None:
    display = settings[0].config.options.display
    quiet = quiet or display != "iter"
    streams.make_way_for_user_code()
    turn = Comparison(settings, runs, ComparisonProgress(quiet=quiet), streams.guard)
    streams.offer_resume(lambda: f"pso resume {shell_word(turn.path)}" if turn.path else None)
    results = begin(turn)
    # The table is the whole point of the command, so `display: off` does not hide it.
    streams.emit(to_json([standing.row() for standing in results]) if as_json else table(results))
    if turn.path and not quiet:
        streams.tell(f"{TABLE}, {TRIALS} and {PLOT} are in {turn.path}")
    if failed := sum(standing.count("failed") for standing in results):
        raise UserCodeError(
            f"{failed} of {counted(runs * len(results), 'run')} failed; {TRIALS} says which. "
            "Mend the cause, or pass over failed evaluations with --set on_error=skip."
        )
    if not any(standing.count("feasible") for standing in results):
        raise typer.Exit(shared.INFEASIBLE)
