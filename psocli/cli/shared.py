"""The flags and the ending that several commands share."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import Annotated

import typer

from psocli.cli import streams
from psocli.config.load import Config
from psocli.config.source import Source
from psocli.errors import ConfigError
from psocli.runner.result import Result, to_json
from psocli.session.running import Session
from psocli.views.formatting import shell_word
from psocli.views.progress.factory import for_display
from psocli.views.results.summary import summary

INFEASIBLE = 4
EXPECTATION_MISSED = 5

ConfigFile = Annotated[Path, typer.Argument(metavar="CONFIG", help="The YAML file.", show_default=False)]
Folder = Annotated[
    Path | None, typer.Argument(metavar="DIR", help="The run folder; by default the newest under runs/.")
]
Set = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Set an option, or problem.KEY. The value is YAML. May repeat."),
]
Workers = Annotated[int | None, typer.Option(metavar="N", help="Evaluate in N local processes.")]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON document.")]
Quiet = Annotated[bool, typer.Option("--quiet", "-q", help="Show no progress.")]
Force = Annotated[bool, typer.Option("--force", help="Resume or reuse although the problem or its source has changed.")]
Expect = Annotated[
    float | None,
    typer.Option(metavar="VALUE", help="Exit with 5 unless the result is feasible and this good."),
]


def override(source: Source, assignments: list[str] | None, **flags: object) -> Source:
    if flags.get("workers") is not None:
        source.put(("options", "scheduler"), None, "--workers")
    for assignment in assignments or ():
        source.assign(assignment)
    for name, value in flags.items():
        if value is not None:
            source.put(("options", name), value, f"--{name}")
    return source


def carry_out(
    config: Config, begin: Callable[[Session], Result], *, as_json: bool, quiet: bool, expect: float | None
) -> None:
    if expect is not None and math.isnan(expect):
        raise ConfigError("--expect must be a number.")
    if expect is not None and config.problem.several_objectives:
        raise ConfigError("--expect does not apply to several objectives: a front has no one value. Leave it out.")
    streams.make_way_for_user_code()
    session = Session(config, for_display("final" if quiet else config.options.display), streams.guard)
    streams.offer_resume(lambda: f"pso resume {shell_word(session.path)}" if session.path else None)
    result = begin(session)
    document = result.document()
    if as_json:
        streams.emit(to_json(document))
    elif config.options.display != "off":
        streams.emit(summary(result))
    sign = config.problem.sign
    if expect is not None and not (result.feasible and sign * document["fval"] <= sign * expect):
        found = repr(document["fval"]) if result.feasible else "infeasible"
        streams.tell(f"--expect {expect!r} was not met: the result is {found}.")
        raise typer.Exit(EXPECTATION_MISSED)
    if not result.feasible:
        raise typer.Exit(INFEASIBLE)
