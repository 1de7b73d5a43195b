"""A run of `psocli.pso`, with all that the fitness and an output function saw of it."""

from dataclasses import dataclass, field

import numpy as np

import psocli

BOX = {"nvars": 2, "lb": -2, "ub": 2}


def sphere(x):
    return float(np.sum(np.square(x)))


@dataclass
class Watched:
    x: object = None
    fval: float | None = None
    exitflag: int | None = None
    output: dict = field(default_factory=dict)
    calls: list = field(default_factory=list)  # the points that the fitness was given
    states: list = field(default_factory=list)  # one for each generation


def watch(fitness=sphere, problem=BOX, **options):
    """Runs the paper's algorithm with seed 1, unless the options say otherwise."""
    run = Watched()

    def recorded(x):
        run.calls.append(x.copy())
        return fitness(x)

    def keep(options, state, flag):
        if flag != "done":
            run.states.append(state)

    options = {"algorithm": "ebbesen", "seed": 1} | options | {"output_fcns": [keep, *options.get("output_fcns", ())]}
    run.x, run.fval, run.exitflag, run.output = psocli.pso(problem | {"fitness": recorded, "options": options})
    return run
