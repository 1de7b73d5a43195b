"""The list of commands."""

from typing import Annotated

import typer

from psocli.cli import check, compare, init, options, report, resume, run, status
from psocli.version import __version__

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"pso {__version__}")
        raise typer.Exit


@app.callback(epilog="Example: pso init && pso run pso.yaml")
def pso(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """A particle swarm optimizer that never loses an evaluation."""


for command in (init, check, run, resume, status, report, compare, options):
    name = command.__name__.rpartition(".")[2]
    app.command(name, epilog=f"Example: {command.EXAMPLE}")(getattr(command, name))
