import math
import os
from pathlib import Path
from typing import Annotated

import typer

from psocli.cli import shared, streams
from psocli.config.load import Config, load
from psocli.config.settings.algorithms import stability_warnings
from psocli.config.source import Source
from psocli.errors import ConfigError, UserCodeError
from psocli.session.user_code import UserCode

EXAMPLE = "pso check pso.yaml --set max_evaluations=5000"

Keep = Annotated[Path | None, typer.Option(metavar="DIR", help="Leave the files of the command's evaluation in DIR.")]


def check(config: shared.ConfigFile, assignments: shared.Set = None, keep: Keep = None) -> None:
    """Validate CONFIG, evaluate one point, and estimate the time of a run."""
    settled = load(shared.override(Source.read(config), assignments))
    if keep and not settled.problem.command:
        raise ConfigError("--keep applies to a `command` only: a function has no folder of its own. Remove it.")
    if keep and os.path.lexists(keep) and not (os.access(keep, os.R_OK) and keep.is_dir() and not any(keep.iterdir())):
        raise ConfigError(f"--keep {keep}: it is not an empty folder. Name a new one, or remove it first.")
    streams.make_way_for_user_code()
    examine(settled, keep and keep.absolute())


def examine(config: Config, keep: Path | None = None) -> None:
    from psocli.session.checking import try_one_point
    from psocli.session.reusing import gather
    from psocli.views.settings import check, cost

    config.to_yaml()  # a run must be able to store it
    code = UserCode(config)
    streams.emit(check.understood(config))
    told: list[str] = []

    def tell(text: str) -> None:
        if text not in told:
            told.append(text)
            streams.tell(text)

    for warning in [*stability_warnings(config.options), *code.warnings]:
        tell(f"Warning: {warning}")
    if config.options.reuse:
        blocks = gather(config, code.objective, force=False, warn=lambda text: tell(f"Warning: {text}"))
        streams.emit(check.block("Reused", [f"{sum(len(block.f) for block in blocks):,} known points"]))
    try:
        trial = try_one_point(config, code, tell, keep)
    except UserCodeError as error:
        where = f"Its files are in {keep}" if keep else "To look at its files, add --keep DIR."
        raise UserCodeError(f"{error}\n{where}" if config.problem.command else str(error)) from error.__cause__
    for warning in trial.warnings:
        tell(f"Warning: {warning}")
    streams.emit(check.evaluated(config, trial.x, trial.scores, given=trial.given))
    if trial.seconds is not None:
        streams.emit(check.outputs(config, trial.outputs, trial.origins))
        streams.emit(check.block("Files", [str(keep)] if keep else []))
    if trial.seconds is None:
        streams.tell(
            f"No feasible point was found, and boundary_method {config.options.boundary_method} evaluates no other. "
            "Check the constraints, give a feasible initial_population, or set boundary_method: rank."
        )
        raise typer.Exit(shared.INFEASIBLE)
    streams.emit(cost.cost(config.options, trial.seconds, trial.at_once))
    if not math.isfinite(value := config.problem.sign * trial.scores.f[0]):
        raise UserCodeError(
            f"The fitness at this point is {value}. A run ranks such points last, and needs others that give a number. "
            "Check the function, or name a better point in initial_population."
        )
