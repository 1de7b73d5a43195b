import math

import typer

from psocli.cli import shared, streams
from psocli.config.load import Config, load
from psocli.config.settings.algorithms import stability_warnings
from psocli.config.source import Source
from psocli.errors import UserCodeError
from psocli.session.user_code import UserCode

EXAMPLE = "pso check pso.yaml --set max_evaluations=5000"


def check(config: shared.ConfigFile, assignments: shared.Set = None) -> None:
    """Validate CONFIG, evaluate one point, and estimate the time of a run."""
    settled = load(shared.override(Source.read(config), assignments))
    streams.make_way_for_user_code()
    examine(settled)


def examine(config: Config) -> None:
    from psocli.session.checking import try_one_point
    from psocli.views.settings import check

    config.to_yaml()  # a run must be able to store it
    code = UserCode(config)
    streams.emit(check.understood(config))
    for warning in stability_warnings(config.options):
        streams.tell(f"Warning: {warning}")
    trial = try_one_point(config, code, streams.tell)
    streams.emit(check.evaluated(config, trial.x, trial.scores, given=trial.given))
    if trial.seconds is None:
        streams.tell(
            f"No feasible point was found, and boundary_method {config.options.boundary_method} evaluates no other. "
            "Check the constraints, give a feasible initial_population, or set boundary_method: rank."
        )
        raise typer.Exit(shared.INFEASIBLE)
    streams.emit(check.cost(config.options, trial.seconds, trial.at_once))
    if not math.isfinite(value := config.problem.sign * trial.scores.f[0]):
        raise UserCodeError(
            f"The fitness at this point is {value}. A run ranks such points last, and needs others that give a number. "
            "Check the function, or name a better point in initial_population."
        )
