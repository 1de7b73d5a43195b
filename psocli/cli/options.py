import json
import shutil
from typing import Annotated

import typer

from psocli.cli import streams

EXAMPLE = "pso options --schema > pso.schema.json"


def options(
    as_schema: Annotated[
        bool, typer.Option("--schema", help="Print a JSON Schema of the config, for editors.")
    ] = False,
) -> None:
    """List every option with its type, default and meaning."""
    from psocli.views.settings.json_schema import schema
    from psocli.views.settings.reference import as_text

    if as_schema:
        streams.emit(json.dumps(schema(), indent=2, allow_nan=False) + "\n")
    else:
        streams.emit(as_text(min(max(shutil.get_terminal_size().columns, 40), 100) - 1))
