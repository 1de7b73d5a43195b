import os
import shlex
from contextlib import ExitStack
from pathlib import Path
from typing import Annotated

import typer

from psocli.cli import streams
from psocli.errors import ConfigError, PsoError
from psocli.views.formatting import printable

EXAMPLE = "pso init can && pso run can/pso.yaml"
STARTER = Path(__file__).with_name("starter")
FILES = ("pso.yaml", "fitness.py")
PROGRAM_FILES = ("program/pso.yaml", "program/beam.inp", "program/solver.py")


def init(
    folder: Annotated[
        Path, typer.Argument(metavar="DIR", help="Where to write; by default here.", show_default=False)
    ] = Path(),
    program: Annotated[
        bool, typer.Option("--program", help="Start from a separate program and its input deck, not a function.")
    ] = False,
) -> None:
    """Write a commented pso.yaml and its model, ready to run."""
    sources = {folder / Path(name).name: STARTER / name for name in (PROGRAM_FILES if program else FILES)}
    config, *_ = paths = list(sources)
    if taken := [str(path) for path in paths if os.path.lexists(path)]:
        raise ConfigError(f"Nothing was written, so as to keep {' and '.join(taken)}. Name a new folder: pso init DIR")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        _write_all(sources)
    except (FileExistsError, NotADirectoryError) as error:
        raise ConfigError(f"A file is in the way of {error.filename}. Name another folder.") from None
    except OSError as error:
        raise PsoError(f"Cannot write in {folder}: {error.strerror}. Name another folder.") from None
    name = shlex.quote(str(config))
    streams.emit(
        printable(
            f"Wrote {', '.join(map(str, paths[:-1]))} and {paths[-1]}. Next:\n  pso check {name}\n  pso run {name}\n"
        )
    )


def _write_all(sources: dict[Path, Path]) -> None:
    """Or none, so that the command can be repeated."""
    with ExitStack() as undo:
        for path, source in sources.items():
            with path.open("xb") as file:
                undo.callback(path.unlink)
                file.write(source.read_bytes())
        undo.pop_all()
