"""Every option, declared once. Validation, `pso options`, the schema and the reference come from here."""

from math import inf
from typing import Annotated, Any

from psocli.config.settings.inertia import INERTIA, Constant, Inertia
from psocli.config.validation import kinds as f
from psocli.config.validation.kinds import Function, Rows
from psocli.config.validation.section import Kind, Section, setting
from psocli.config.validation.spelling import fold
from psocli.errors import ConfigError

LOCAL_METHODS = ("slsqp", "nelder-mead", "powell", "l-bfgs-b", "tnc", "cobyla", "cobyqa", "trust-constr")
# What a table's rows mean depends on the problem, so `start_points.py` reads those that the user gives.
TABLE = Kind("list of rows, or a CSV file", f.MATRIX.parse, {"type": ["array", "object", "string"]})

# What other optimizers call our options. These are offered in an error, not accepted.
_ELSEWHERE = {
    "population_size": "swarmsize nparticles numparticles particles popsize npop",
    "generations": "maxiter maxiterations iters iterations ngen maxgenerations",
    "max_evaluations": "maxfev maxfun maxfunevals maxfunctionevaluations budget",
    "time_limit": "maxtime",
    "fitness_limit": "objectivelimit target",
    "stall_gen_limit": "maxstalliterations patience",
    "tol_fun": "tol ftol functiontolerance",
    "inertia": "w omega inertiarange",
    "cognitive_attraction": "c1 phip selfadjustmentweight",
    "social_attraction": "c2 phig socialadjustmentweight",
    "velocity_limit": "vmax velocityclamp",
    "initial_population": "x0 initpos initialswarmmatrix initialpoints",
    "workers": "njobs nprocesses processes useparallel",
    "seed": "rng randomstate",
    "algorithm": "method",
    "display": "disp verbose",
    "output_fcns": "callback",
}


def _to_range(value: Any) -> list[Any]:
    ends = f.as_list(value)
    if ends is None or len(ends) != 2 or any(f.as_list(end) == [] for end in ends):
        raise ConfigError("must be [low, high], each one number or a list with one for each variable.")
    return f.each(f.VECTOR.parse, ends)


RANGE = Kind("[low, high]", _to_range, {**f.MATRIX.schema, "minItems": 2, "maxItems": 2})
ALGORITHM = f.choice("auto", "swarm", "ebbesen", "classic", "tabu", "mmd", "msa")
_NOISY = f.choice("auto", "true", "false", on="true", yes="true", off="false", no="false")
NOISY = Kind(_NOISY.label, _NOISY.parse, {"enum": [True, False, *_NOISY.schema["enum"]]})
SECONDS = f.number(0, strict=True, endless=True)


class Options(Section):
    """The defaults here are the general ones; `algorithms.py` lays each algorithm's own over them."""

    algorithm: Annotated[str, ALGORITHM] = setting("auto", "The search method. It only sets defaults.")
    seed: Annotated[int | None, f.whole(0)] = setting(
        None, "Seeds the run's private random generator. Drawn and recorded when absent."
    )

    max_evaluations: Annotated[float, f.whole(1, endless=True)] = setting(
        inf, "The most points at which the fitness is evaluated, over all phases."
    )
    generations: Annotated[float, f.whole(0, endless=True)] = setting(
        inf, "The most generations after the first population. `max_evaluations` lifts the default."
    )
    time_limit: Annotated[float, SECONDS] = setting(
        inf, "Seconds of running time, summed over resumes. An evaluation under way is finished."
    )
    fitness_limit: Annotated[float | None, f.number(endless=True)] = setting(
        None, "Stop at a feasible point that is at least this good."
    )
    stall_gen_limit: Annotated[float, f.whole(1, endless=True)] = setting(
        inf, "Stop when the best changed by at most `tol_fun` over this many generations; 50 with `tol_fun`."
    )
    stall_time_limit: Annotated[float, SECONDS] = setting(
        inf, "Stop when the best changed by at most `tol_fun` over this many seconds."
    )
    tol_fun: Annotated[float, f.number(0)] = setting(
        1e-6, "The absolute change of the best value that the stall limits take for none."
    )
    tol_con: Annotated[float, f.number(0)] = setting(1e-6, "The largest violation that is still feasible.")

    population_size: Annotated[int | None, f.whole(1)] = setting(
        None, "Particles in the swarm. Unless it is given, `auto` and `swarm` choose it for each round."
    )
    init: Annotated[str, f.choice("uniform", "gaussian", "exponential", "latin_hypercube", "sobol")] = setting(
        "uniform", "How a new population is spread."
    )
    pop_init_range: Annotated[list[Any] | None, RANGE] = setting(
        None, "Where a new population is drawn; by default within the bounds. Needed if one is infinite."
    )
    initial_population: Annotated[Rows | None, TABLE] = setting(
        None, "Start points, one in each row, for some or all of the particles."
    )
    initial_velocities: Annotated[Rows | None, TABLE] = setting(None, "Start velocities, row by row.")
    pop_init_best: Annotated[Rows | None, TABLE] = setting(
        None, "Personal bests to start with, row by row. They are evaluated."
    )
    reuse: Annotated[list[str], f.listed(f.FILE, "list of run folders or CSV files")] = setting(
        [], "Evaluations that are known already. They cost no budget, and are not repeated."
    )
    initial_generation: Annotated[int, f.whole(0)] = setting(0, "The number of the first generation.")

    inertia: Annotated[Inertia, INERTIA] = setting(
        Constant(),
        "The share of its velocity that a particle keeps. With parameters: `{kind: linear, start: 0.9}`.",
    )
    cognitive_attraction: Annotated[float, f.number(0)] = setting(1.49618, "Pull towards the personal best.")
    social_attraction: Annotated[float, f.number(0)] = setting(1.49618, "Pull towards the neighbours' best.")
    random_factors: Annotated[str, f.choice("per_variable", "per_particle", "rotated", "none")] = setting(
        "per_variable", "How the pulls are randomized. `rotated` draws along the swarm's principal axes."
    )
    topology: Annotated[str, f.choice("global", "ring", "von_neumann", "random")] = setting(
        "global", "Whose personal bests a particle sees."
    )
    velocity_limit: Annotated[float | list[float] | None, f.VECTOR] = setting(
        None, "The largest move along a variable, in its units; `classic` takes a fifth of the range."
    )
    boundary_method: Annotated[str, f.choice("penalize", "absorb", "nearest", "resample", "rank")] = setting(
        "rank", "What happens to a move out of the feasible region. The first three never evaluate outside."
    )
    feasible_tries: Annotated[int, f.whole(1)] = setting(
        50, "Random draws for each particle in search of a feasible start, before projection is tried."
    )
    hybrid_fcn: Annotated[Function | None, f.function(*LOCAL_METHODS, fmincon="slsqp", fminsearch="nelder-mead")] = (
        setting(None, "A local solver that polishes the best point when the search ends.")
    )

    anchors: Annotated[int, f.whole(1)] = setting(4, "How many of the best particles pull the others.")
    tabu_neighbours: Annotated[int, f.whole(1)] = setting(
        3, "Hyperrectangles around a personal best; each gives one neighbour."
    )
    tabu_radius: Annotated[float, f.number(0, strict=True)] = setting(
        0.02, "The width of the innermost hyperrectangle, as a share of each variable's range."
    )
    tabu_threshold: Annotated[float, f.number(0)] = setting(
        0.0, "How much worse a neighbour may be and still replace the personal best."
    )
    tabu_rounds: Annotated[int, f.whole(0)] = setting(1, "Neighbourhood searches after each move.")
    tabu_best_size: Annotated[int, f.whole(0)] = setting(6, "Length of the list of visited neighbours.")
    tabu_infeasible_size: Annotated[int, f.whole(0)] = setting(10, "Length of the list of infeasible points.")

    vectorized: Annotated[bool, f.SWITCH] = setting(
        False, "The fitness takes one point in each row and returns one value for each."
    )
    noisy: Annotated[str, NOISY] = setting(
        "auto", "Whether the results are random. Under `auto`, algorithm `auto` repeats a point if they look rough."
    )
    workers: Annotated[int | None, f.whole(1)] = setting(
        None, "Local processes that evaluate. By default none, or one if failures are retried, skipped or timed out."
    )
    scheduler: Annotated[str | None, f.TEXT] = setting(None, "The address of a Dask scheduler, or its scheduler file.")
    asynchronous: Annotated[bool, f.SWITCH] = setting(
        False, "Give a free worker a new point at once. The answer then depends on the order of arrival."
    )
    on_error: Annotated[str, f.choice("stop", "skip")] = setting(
        "stop", "Whether a failed evaluation stops the run, or is recorded and ranked last."
    )
    retries: Annotated[int, f.whole(0)] = setting(0, "Further tries for a point whose evaluation failed.")
    eval_timeout: Annotated[float, SECONDS] = setting(
        inf, "Seconds after which an evaluation is killed, with its children, and has failed."
    )
    keep_folders: Annotated[bool, f.SWITCH] = setting(
        False, "Keep the folder of every run of `command`, not only the best and the failed ones."
    )
    save_evaluations: Annotated[bool, f.SWITCH] = setting(
        True, "Keep every point in evaluations.csv. Off by default when `vectorized`."
    )

    display: Annotated[str, f.choice("iter", "final", "off", false="off", none="off", true="iter", on="iter")] = (
        setting("iter", "Show progress and the result, the result alone, or nothing. From Python the default is off.")
    )
    output_fcns: Annotated[list[Function], f.listed(f.function(), "list of file.py:function")] = setting(
        [], "Called as `fn(options, state, flag)` at the start, after each generation and at the end."
    )
    plot_fcns: Annotated[
        list[Function],
        f.listed(
            f.function("bestf", "swarm", "front", psoplotbestf="bestf", psoplotswarm="swarm"),
            "list of bestf | swarm | front | file.py:function",
        ),
    ] = setting([], "Like `output_fcns`. A Matplotlib figure that one returns is saved in the run folder.")

    @classmethod
    def advise(cls, key: object) -> str:
        for name, others in _ELSEWHERE.items():
            if fold(key) in others.split():
                return f"Did you mean {name}?"
        return f"{super().advise(key)} `pso options` lists them all."

    @property
    def has_budget(self) -> bool:
        return min(self.max_evaluations, self.generations, self.time_limit) < inf

    @property
    def in_rounds(self) -> bool:
        """Whether the algorithm is one of our own, which restart in rounds, and not that of a paper."""
        return self.algorithm in ("auto", "swarm")

    @property
    def feasible_only(self) -> bool:
        return self.boundary_method in ("penalize", "absorb", "nearest")
