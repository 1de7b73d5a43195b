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


def init(
    folder: Annotated[
        Path, typer.Argument(metavar="DIR", help="Where to write; by default here.", show_default=False)
    ] = Path(),
) -> None:
    """Write a commented pso.yaml and its fitness module, ready to run."""
    config, module = paths = [folder / name for name in FILES]
    if taken := [str(path) for path in paths if os.path.lexists(path)]:
        raise ConfigError(f"Nothing was written, so as to keep {' and '.join(taken)}. Name a new folder: pso init DIR")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        _write_all(paths)
    except (FileExistsError, NotADirectoryError) as error:
        raise ConfigError(f"A file is in the way of {error.filename}. Name another folder.") from None
    except OSError as error:
        raise PsoError(f"Cannot write in {folder}: {error.strerror}. Name another folder.") from None
    name = shlex.quote(str(config))
    streams.emit(printable(f"Wrote {config} and {module}. Next:\n  pso check {name}\n  pso run {name}\n"))


def _write_all(paths: list[Path]) -> None:
    """Or none, so that the command can be repeated."""
    with ExitStack() as undo:
        for path in paths:
            with path.open("xb") as file:
                undo.callback(path.unlink)
                file.write((STARTER / path.name).read_bytes())
        undo.pop_all()
