from contextlib import suppress
from typing import Annotated, Any

import typer

from psocli.cli import shared, streams
from psocli.engine.core.space import Space
from psocli.runner.result import front_rows, snapshot, to_json
from psocli.store import journal
from psocli.store.folder import FAILURE, RunFolder, find
from psocli.store.state import RunState, initial_state
from psocli.views.formatting import busy, counted, duration, figure, label, listing, printable
from psocli.views.results.solution import Solution
from psocli.views.results.summary import front_lines, output_lines

EXAMPLE = "pso status runs/beam --json"
SWARM = ("positions", "velocities", "personal_bests")
MAX_VARIABLES = 30


def status(
    path: shared.Folder = None,
    as_json: shared.Json = False,
    swarm: Annotated[bool, typer.Option("--swarm", help="Add positions, velocities and personal bests.")] = False,
) -> None:
    """Show how far a run is, also while it runs."""
    folder = find(path)
    config = folder.config()
    condition, loaded = folder.inspect(config)
    state = loaded.state if loaded else initial_state(config)
    if loaded and loaded.damaged and condition != "running":
        streams.tell(f"Damaged checkpoint: {', '.join(loaded.damaged)}. This is the newest whole one.")
    seen = snapshot(config.problem, Space(config.problem, config.options), state)
    keys = ("generation", "funccount", "x", "fval", *(SWARM if swarm else ()))
    document = {"state": condition} | {key: seen[key] for key in keys}
    solution = Solution(config, state, folder.path)
    limits = [
        {"name": one.limit.output, "value": one.output, one.limit.kind: one.limit.value}
        for one in solution.constraints
        if one.limit
    ]
    more = {"outputs": solution.outputs, "constraints": limits, "reused": state.counts.reused}
    document |= {key: value for key, value in (more | {"warnings": solution.warnings}).items() if value}
    if (workers := state.workers) and workers.count > 1:
        working = min(workers.busy, workers.count) if condition == "running" else 0
        document["workers"] = {"count": workers.count, "busy": working, "busy_share": workers.share}
    if config.problem.several_objectives:
        document["front"] = front_rows(config.problem, state.counts.front)
    streams.emit(to_json(document) if as_json else printable("\n".join(_lines(folder, solution, document))) + "\n")


def _lines(folder: RunFolder, solution: Solution, document: dict[str, Any]) -> list[str]:
    state = solution.state
    spent = f"{counted(state.counts.funccount, 'evaluation')} in {duration(state.seconds)}"
    spent += f", {state.counts.reused} reused" if state.counts.reused else ""
    lines = [f"{folder.path}: {document['state']}, generation {document['generation']}, {spent}"]
    if (workers := document.get("workers")) and document["state"] == "running":
        lines.append(f"{busy(workers['busy'], workers['count'])}, {workers['busy_share']:.0%} on average")
    elif words := solution.workers_in_words():
        lines.append(f"Workers: {words}")
    if best := state.counts.best:
        flag = "" if best.feasible else f" (infeasible: violation {figure(best.violation)})"
        heading = f"Best value: {figure(document['fval'], 12)}{flag}"
        lines += [*(front_lines(solution) or [heading]), _point(document["x"])]
        for title, section in (("Outputs:", output_lines(solution)), ("Limits:", solution.limit_lines())):
            lines += [title, *(f"  {line}" for line in section)] if section else []
    lines += [f"Warning: {warning}" for warning in solution.warnings]
    with suppress(OSError):
        if not (state.finished or state.pending) and (ahead := _uncounted(folder, state)):
            lines.append(f"Saved since that generation: {counted(ahead, 'evaluation')}")
        if document["state"] == "failed":
            with (folder.path / FAILURE).open(encoding="utf-8", errors="replace") as file:
                lines.append(f"{file.readline(500).rstrip()} (see {FAILURE})")
    for key in SWARM:
        if key in document:
            lines += [f"{key}:", *(f"  {row}" for row in document[key].tolist())]
    return lines


def _uncounted(folder: RunFolder, state: RunState) -> int:
    return len(journal.ids_after(folder.path, state.counts.funccount, state.journal_bytes))


def _point(x: list[float] | dict[str, Any]) -> str:
    if isinstance(x, dict):
        return listing([f"{label(name)} = {figure(value, 10)}" for name, value in x.items()], MAX_VARIABLES)
    return f"x = [{listing([figure(value, 10) for value in x], MAX_VARIABLES)}]"
