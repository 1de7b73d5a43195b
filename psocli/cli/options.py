from psocli.cli import streams
from psocli.config.options import Options

EXAMPLE = "pso options --schema > pso.schema.json"


def options() -> None:
    """List every option with its type, default and meaning."""
    streams.emit("\n".join(Options.model_fields) + "\n")
