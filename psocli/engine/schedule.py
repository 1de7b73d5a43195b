"""The rounds of `auto` and `swarm`."""

from psocli.engine import local
from psocli.engine.context import Context
from psocli.engine.state import Search
from psocli.engine.swarm import move, populate


def step(search: Search, run: Context) -> Search:
    if search.swarm is None or search.phase != "swarm":
        return Search(populate(run, run.options.population_size or 30, first=search.swarm is None))
    if run.options.algorithm == "auto" and run.outlook.generation % 20 == 19 and run.outlook.best:
        local.solve(run, run.outlook.best, "slsqp", "slsqp")
        return Search(search.swarm, "slsqp", "Rounds agreed." if run.outlook.generation > 100 else None)
    return Search(move(search.swarm, run), verdict="Rounds agreed." if run.outlook.generation > 300 else None)
