"""What to try when a result looks unfinished, with the command that tries it."""

import math
import shlex
from collections.abc import Iterator
from typing import NamedTuple

from psocli.config.load import PYTHON_OBJECT
from psocli.config.settings.variable import Variable
from psocli.engine.core import ranking
from psocli.runner.stopping import Stop
from psocli.store.folder import CONFIG
from psocli.store.history import row_at
from psocli.views.formatting import counted, figure, label, printable, shell_word
from psocli.views.results.solution import Solution

LAST_SHARE = 0.2  # of the evaluations: progress within it means that the search had not settled
NOTABLE = 1e-6  # of the best value, or of all progress if that is less
NEGLIGIBLE = 1e-12  # of all progress
NOTABLE_VOLUME = 2e-3  # of a front's hypervolume
COARSE = 10  # times tol_fun: with less progress than this in all, a stall proves nothing
FEW_GENERATIONS = 5
MANY_FAILURES = 0.1  # of the evaluations
MAX_LISTED = 12  # bounds in a command


class Advice(NamedTuple):
    text: str
    command: str = ""


def advise(solution: Solution, status: str = "finished") -> list[Advice]:
    if status == "finished":
        found = [*(_infeasible(solution) if solution.infeasible else _unsettled(solution)), *_on_bound(solution)]
    else:
        found = list(_unfinished(solution, status))
    return [*found, *_failures(solution)]


def _from_python(solution: Solution) -> bool:
    """Whether the run has functions that only its caller can supply, so that no command continues it."""
    problem, options = solution.config.problem, solution.config.options
    functions = [problem.fitness, problem.nonlcon, options.hybrid_fcn, *options.output_fcns, *options.plot_fcns]
    return solution.folder is None or any(callable(one) or str(one).startswith(PYTHON_OBJECT) for one in functions)


def _command(solution: Solution, settings: dict[str, object], *, anew: bool = False) -> str:
    """The line that resumes the run with `settings`, or starts it `anew`."""
    if solution.folder is None or _from_python(solution):
        keywords = settings if anew or solution.folder is None else {**settings, "resume": True}
        return "# call again with " + ", ".join(f"{name}={value!r}" for name, value in keywords.items())
    start = f"pso run {shell_word(solution.folder / CONFIG)}" if anew else f"pso resume {shell_word(solution.folder)}"
    return start + "".join(f" --set {shlex.quote(f'{name}={value}')}" for name, value in settings.items())


def _larger_budget(solution: Solution) -> dict[str, object]:
    """Twice each budget that would otherwise end the longer run early. Empty if none ended this one."""
    state, options = solution.state, solution.config.options
    if state.stop not in (Stop.MAX_EVALUATIONS.name, Stop.GENERATIONS.name, Stop.TIME_LIMIT.name):
        return {}
    spent = {"max_evaluations": state.counts.funccount, "generations": state.generation, "time_limit": state.seconds}
    return {
        name: math.ceil(2 * max(getattr(options, name), used)) or 2 * FEW_GENERATIONS
        for name, used in spent.items()
        if 2 * used >= getattr(options, name)
    }


def _unfinished(solution: Solution, status: str) -> Iterator[Advice]:
    command = _command(solution, {})
    if status == "interrupted":
        yield Advice("The run was interrupted. It goes on from where it stopped:", command)
    elif status == "failed":
        forcing = "" if _from_python(solution) else " (add --force after an edit of your code)"
        yield Advice(f"Remove the cause of the failure, then go on{forcing}:", command)


def _infeasible(solution: Solution) -> Iterator[Advice]:
    options = solution.config.options
    violated = [one.name for one in solution.constraints if one.standing == "violated"]
    check = (
        f"Check that {violated[0] if violated else 'each constraint'} can hold with the bounds and other constraints."
    )
    if options.feasible_only:
        text = f"{check} If so, and the fitness may be called at infeasible points, let the swarm cross them:"
        yield Advice(text, _command(solution, {"boundary_method": "rank"}, anew=True))
    elif budget := _larger_budget(solution):
        yield Advice(f"{check} If so, search for longer:", _command(solution, budget))
    else:
        again = _command(solution, {"seed": (options.seed or 0) + 1}, anew=True)
        yield Advice(f"{check} If so, start from other points:", again)


def _unsettled(solution: Solution) -> Iterator[Advice]:
    if solution.config.problem.several_objectives:
        yield from _growing_front(solution)
        return
    if solution.state.closing and solution.state.closing.noise:  # the history is one of lucky samples
        return
    if (budget := _larger_budget(solution)) and (evidence := _recent_progress(solution)):
        yield Advice(f"{evidence} A larger budget may do better:", _command(solution, budget))
    stalled = solution.state.stop in (Stop.STALLED.name, Stop.STALL_TIME.name)
    if stalled and solution.folder and solution.fval is not None and (first := row_at(solution.folder, 0)):
        whole = abs(first.best - solution.fval)
        if 0 < whole < COARSE * solution.config.options.tol_fun:
            text = (
                f"tol_fun is coarse for this objective, which improved by {figure(whole, 3)} in all. Go on with less:"
            )
            yield Advice(text, _command(solution, {"tol_fun": float(f"{NOTABLE * whole:.0e}")}))


def _growing_front(solution: Solution) -> Iterator[Advice]:
    counts, budget = solution.state.counts, _larger_budget(solution)
    if counts.front and len(counts.front) == 1:
        yield Advice("One point is best in all objectives. They may not conflict, or few points may be feasible.")
    earlier = solution.folder and row_at(solution.folder, (1 - LAST_SHARE) * counts.funccount)
    if budget and earlier and counts.front and earlier.best < (1 - NOTABLE_VOLUME) * counts.front.hypervolume:
        share, lately = 1 - earlier.best / counts.front.hypervolume, counts.funccount - int(earlier.funccount)
        text = f"The front was still improving: {share:.1%} of its hypervolume came in the last"
        yield Advice(
            f"{text} {counted(lately, 'evaluation')}. A larger budget may do better:", _command(solution, budget)
        )


def _recent_progress(solution: Solution) -> str | None:
    state, best = solution.state, solution.fval
    generations = state.generation - solution.config.options.initial_generation
    if generations < FEW_GENERATIONS:
        return f"The budget ended after only {counted(generations, 'generation')}."
    improving = "The best value was still improving"
    first = row_at(solution.folder, 0) if solution.folder else None
    earlier = row_at(solution.folder, (1 - LAST_SHARE) * state.counts.funccount) if solution.folder else None
    if first is None or earlier is None or best is None:  # without a history, only the moment is known
        since = state.generation - state.last_improved
        return f"{improving} in generation {state.generation - since}." if since < LAST_SHARE * generations else None
    if not (math.isfinite(earlier.best) and ranking.tolerated(earlier.maxconstraint, solution.config.options.tol_con)):
        return "The first feasible point was found only just before the end."
    gain = abs(earlier.best - best)
    whole = max(gain, abs(first.best - best)) if math.isfinite(first.best) else abs(best)
    if gain <= max(NOTABLE * min(abs(best), whole), NEGLIGIBLE * whole):
        return None
    lately = counted(state.counts.funccount - int(earlier.funccount), "evaluation")
    return f"{improving}, by {figure(gain, 3)} in the last {lately}."


def _on_bound(solution: Solution) -> Iterator[Advice]:
    """A bound at zero is taken for a real limit, and so are those of a variable with two values."""
    problem = solution.config.problem
    lower, upper = solution.bounds
    wider = {}
    for index, side in solution.on_bounds.items():
        bound, other = (lower[index], upper[index]) if side == "lower" else (upper[index], lower[index])
        variable = problem.variables.get(solution.names[index])
        binary = variable and variable.type == "int" and abs(bound - other) == 1
        if bound and not binary and (moved := _moved(bound, other, variable)) != bound:
            wider[index] = moved
    if not wider:
        return
    name, more = label(solution.names[next(iter(wider))]), len(wider) - 1
    subject = f"{name} and {counted(more, 'other variable')} lie on bounds" if more else f"{name} lies on a bound"
    text = f"{subject}. If {'they are not real limits' if more else 'that is not a real limit'}, search a wider range"
    settings = {} if _from_python(solution) else _bound_settings(solution, wider)
    yield Advice(f"{text}:", _command(solution, settings, anew=True)) if settings else Advice(f"{text}.")


def _up(solution: Solution, index: int) -> bool:
    return solution.on_bounds[index] == "upper"


def _moved(bound: float, other: float, variable: Variable | None) -> float:
    """`bound` further from `other`, but not across zero."""
    if variable and variable.scale == "log":
        moved = bound * 10 if bound > other else bound / 10
    elif (bound > other) != (bound > 0):
        moved = max(bound / 2, 2 * bound - other) if bound > 0 else min(bound / 2, 2 * bound - other)
    else:
        moved = 2 * bound - other if math.isfinite(other) else 2 * bound
    if variable and variable.type == "int":
        return math.ceil(moved) if moved > 0 else math.floor(moved)
    return float(f"{moved:.12g}")


def _bound_settings(solution: Solution, wider: dict[int, float]) -> dict[str, object]:
    """Empty if they are too many, or oddly named, for a command line."""
    problem = solution.config.problem
    if problem.variables:
        names = [solution.names[index] for index in wider]
        arrays = any(problem.variables[name].size for name in names)
        if (
            arrays
            or len(names) > MAX_LISTED
            or any({*".=\n\t"} & {*name} or printable(name.strip()) != name for name in names)
        ):
            return {}
        return {
            f"problem.variables.{name}.{'max' if _up(solution, index) else 'min'}": bound
            for name, (index, bound) in zip(names, wider.items(), strict=True)
        }
    settings: dict[str, object] = {}
    for up, key, bounds in zip((False, True), ("lb", "ub"), solution.bounds, strict=True):
        moved = {index: bound for index, bound in wider.items() if _up(solution, index) == up}
        if moved and len(bounds) <= MAX_LISTED:
            settings[f"problem.{key}"] = [moved.get(index, bound) for index, bound in enumerate(bounds)]
        elif moved and len({*bounds}) == 1:
            settings[f"problem.{key}"] = (max if up else min)(moved.values())
        elif moved:
            return {}
    return settings


def _failures(solution: Solution) -> Iterator[Advice]:
    counts = solution.state.counts
    if not counts.failures or counts.failures < MANY_FAILURES * counts.funccount:
        return
    text = (
        f"{counts.failures / counts.funccount:.0%} of the evaluations failed or gave no number. "
        "Tighter bounds or a constraint would keep the search away from them."
    )
    if solution.folder is None:
        yield Advice(text)
    elif solution.config.options.save_evaluations:
        yield Advice(f"{text} The report gives reasons and points:", f"pso report {shell_word(solution.folder)}")
    else:
        yield Advice(f"{text} To see the points, keep them:", _command(solution, {"save_evaluations": True}, anew=True))
