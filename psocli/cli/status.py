from typing import Annotated

import typer

from psocli.cli import shared, streams
from psocli.engine.space import Space
from psocli.runner.loop import initial_state
from psocli.runner.result import snapshot, to_json
from psocli.store.folder import FAILURE, find
from psocli.views.wording import figure, printable

EXAMPLE = "pso status runs/beam --json"
SWARM = ("positions", "velocities", "personal_bests")


def status(
    path: shared.Folder = None,
    as_json: shared.Json = False,
    swarm: Annotated[bool, typer.Option("--swarm", help="Add positions, velocities and personal bests.")] = False,
) -> None:
    """Show how far a run is, also while it runs."""
    folder = find(path)
    config = folder.config()
    loaded = folder.checkpoint(config)
    state = loaded.state if loaded else initial_state(config)
    seen = snapshot(config.problem, Space(config.problem, config.options), state)
    keys = ("generation", "funccount", "x", "fval", *(SWARM if swarm else ()))
    document = {"state": folder.status(state)} | {key: seen[key] for key in keys}
    if as_json:
        streams.emit(to_json(document))
        return
    lines = [f"{folder.path}: {document['state']}, generation {seen['generation']}, {seen['funccount']} evaluations"]
    if best := state.tally.best:
        flag = "" if best.feasible else f" (infeasible: violation {figure(best.violation)})"
        lines += [f"Best value: {figure(seen['fval'], 12)}{flag}", f"x = {seen['x']}"]
    if document["state"] == "failed":
        lines.append((folder.path / FAILURE).read_text(encoding="utf-8", errors="replace").partition("\n")[0])
    for key in SWARM if swarm else ():
        lines += [f"{key}:", *(f"  {row}" for row in seen[key].tolist())]
    streams.emit(printable("\n".join(lines)) + "\n")
