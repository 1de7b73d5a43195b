"""The table of stages. A round is a list of their names, which checkpoints store."""

from collections.abc import Callable
from typing import NamedTuple

from psocli.engine.evolution import differential
from psocli.engine.local import basin_hopping, coordinate_search, discrete_search
from psocli.engine.portfolio import fit_stages, local_stages, noise_stages, population_stages, surrogate_stage
from psocli.engine.portfolio.round import RoundStep


class Stage(NamedTuple):
    run: Callable[[RoundStep], bool]  # takes one step, and says whether the stage has ended
    phase: str | None = None  # entered before each step, unless the stage chooses for itself
    needs_start: bool = True  # it is skipped in a round that has met no point with a value


STAGES = {
    "populate": Stage(population_stages.populate, needs_start=False),
    "design": Stage(population_stages.design, needs_start=False),
    "move_swarm": Stage(population_stages.move_swarm, needs_start=False),
    "differential_step": Stage(population_stages.differential_step, differential.PHASE, needs_start=False),
    "surrogate_search": Stage(surrogate_stage.surrogate_search, needs_start=False),
    "restart": Stage(fit_stages.restart, needs_start=False),
    "gauss_newton": Stage(fit_stages.descend),
    "global_cmaes": Stage(population_stages.global_cmaes),
    "local_cmaes": Stage(population_stages.local_cmaes),
    "regress": Stage(noise_stages.regress, noise_stages.PHASE),
    "coordinate_search": Stage(local_stages.coordinate_search, coordinate_search.PHASE),
    "local_search": Stage(local_stages.local_search),
    "polish": Stage(local_stages.local_search),  # the same, where it may not give way to a descent
    "basin_hop": Stage(local_stages.basin_hop, basin_hopping.PHASE),
    "enumerate_space": Stage(local_stages.enumerate_space, discrete_search.PHASE, needs_start=False),
}


def run_stage(step: RoundStep) -> None:
    """One step of the round's first stage, which stays the first until it has ended."""
    name, *rest = step.round.stages
    if name in fit_stages.REPLACED and fit_stages.applies(step):
        name = "gauss_newton"
    stage, step.round.stages = STAGES[name], rest
    if stage.needs_start and step.round.best is None:
        return
    if stage.phase:
        step.enter(stage.phase)
    try:
        if not stage.run(step):
            step.round.stages = [name, *rest]
    except local_stages.NoGradient:
        step.round.stages = []
