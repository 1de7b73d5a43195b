"""What to try when a result looks unfinished, with the command that tries it."""

import math
import shlex
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from psocli.config.load import PYTHON_OBJECT
from psocli.config.problem import Variable
from psocli.runner.stopping import Stop
from psocli.store.folder import CONFIG
from psocli.views.answer import Answer
from psocli.views.history import row_at
from psocli.views.wording import counted, figure, label, printable

LAST_SHARE = 0.2  # of the evaluations: progress within it means that the search had not settled
NOTABLE = 1e-6  # of the best value, or of all progress if that is less
NEGLIGIBLE = 1e-12  # of all progress
COARSE = 10  # times tol_fun: with less progress than this in all, a stall proves nothing
FEW_GENERATIONS = 5
MANY_FAILURES = 0.1  # of the evaluations
MAX_LISTED = 12  # bounds in a command


class Advice(NamedTuple):
    text: str
    command: str = ""


def advise(answer: Answer, status: str = "finished") -> list[Advice]:
    if status == "finished":
        found = [*(_infeasible(answer) if answer.infeasible else _unsettled(answer)), *_on_bound(answer)]
    else:
        found = list(_unfinished(answer, status))
    return [*found, *_failures(answer)]


def _from_python(answer: Answer) -> bool:
    """Whether the run has functions that only its caller can supply, so that no command continues it."""
    problem, options = answer.config.problem, answer.config.options
    functions = [problem.fitness, problem.nonlcon, options.hybrid_fcn, *options.output_fcns, *options.plot_fcns]
    return answer.folder is None or any(callable(one) or str(one).startswith(PYTHON_OBJECT) for one in functions)


def _word(path: Path) -> str:
    return shlex.quote(f"./{path}" if str(path).startswith("-") else str(path))


def _command(answer: Answer, settings: dict[str, object], *, anew: bool = False) -> str:
    """The line that resumes the run with `settings`, or starts it `anew`."""
    if answer.folder is None or _from_python(answer):
        keywords = settings if anew or answer.folder is None else {**settings, "resume": True}
        return "# call again with " + ", ".join(f"{name}={value!r}" for name, value in keywords.items())
    start = f"pso run {_word(answer.folder / CONFIG)}" if anew else f"pso resume {_word(answer.folder)}"
    return start + "".join(f" --set {shlex.quote(f'{name}={value}')}" for name, value in settings.items())


def _larger_budget(answer: Answer) -> dict[str, object]:
    """Twice each budget that would otherwise end the longer run early. Empty if none ended this one."""
    state, options = answer.state, answer.config.options
    if state.stop not in (Stop.MAX_EVALUATIONS.name, Stop.GENERATIONS.name, Stop.TIME_LIMIT.name):
        return {}
    spent = {"max_evaluations": state.tally.funccount, "generations": state.generation, "time_limit": state.seconds}
    return {
        name: math.ceil(2 * max(getattr(options, name), used)) or 2 * FEW_GENERATIONS
        for name, used in spent.items()
        if 2 * used >= getattr(options, name)
    }


def _unfinished(answer: Answer, status: str) -> Iterator[Advice]:
    command = _command(answer, {})
    if status == "interrupted":
        yield Advice("The run was interrupted. It goes on from where it stopped:", command)
    elif status == "failed":
        forcing = "" if _from_python(answer) else " (add --force after an edit of your code)"
        yield Advice(f"Remove the cause of the failure, then go on{forcing}:", command)


def _infeasible(answer: Answer) -> Iterator[Advice]:
    options = answer.config.options
    violated = [one.name for one in answer.constraints if one.standing == "violated"]
    check = (
        f"Check that {violated[0] if violated else 'each constraint'} can hold with the bounds and other constraints."
    )
    if options.feasible_only:
        text = f"{check} If so, and the fitness may be called at infeasible points, let the swarm cross them:"
        yield Advice(text, _command(answer, {"boundary_method": "rank"}, anew=True))
    elif budget := _larger_budget(answer):
        yield Advice(f"{check} If so, search for longer:", _command(answer, budget))
    else:
        again = _command(answer, {"seed": (options.seed or 0) + 1}, anew=True)
        yield Advice(f"{check} If so, start from other points:", again)


def _unsettled(answer: Answer) -> Iterator[Advice]:
    if (budget := _larger_budget(answer)) and (evidence := _recent_progress(answer)):
        yield Advice(f"{evidence} A larger budget may do better:", _command(answer, budget))
    stalled = answer.state.stop in (Stop.STALLED.name, Stop.STALL_TIME.name)
    if stalled and answer.folder and answer.fval is not None and (first := row_at(answer.folder, 0)):
        whole = abs(first.best - answer.fval)
        if 0 < whole < COARSE * answer.config.options.tol_fun:
            text = (
                f"tol_fun is coarse for this objective, which improved by {figure(whole, 3)} in all. Go on with less:"
            )
            yield Advice(text, _command(answer, {"tol_fun": float(f"{NOTABLE * whole:.0e}")}))


def _recent_progress(answer: Answer) -> str | None:
    state, best = answer.state, answer.fval
    generations = state.generation - answer.config.options.initial_generation
    if generations < FEW_GENERATIONS:
        return f"The budget ended after only {counted(generations, 'generation')}."
    improving = "The best value was still improving"
    first = row_at(answer.folder, 0) if answer.folder else None
    earlier = row_at(answer.folder, (1 - LAST_SHARE) * state.tally.funccount) if answer.folder else None
    if first is None or earlier is None or best is None:  # without a history, only the moment is known
        since = state.generation - state.last_improved
        return f"{improving} in generation {state.generation - since}." if since < LAST_SHARE * generations else None
    if not (math.isfinite(earlier.best) and earlier.maxconstraint <= answer.config.options.tol_con):
        return "The first feasible point was found only just before the end."
    gain = abs(earlier.best - best)
    whole = max(gain, abs(first.best - best)) if math.isfinite(first.best) else abs(best)
    if gain <= max(NOTABLE * min(abs(best), whole), NEGLIGIBLE * whole):
        return None
    lately = counted(state.tally.funccount - int(earlier.funccount), "evaluation")
    return f"{improving}, by {figure(gain, 3)} in the last {lately}."


def _on_bound(answer: Answer) -> Iterator[Advice]:
    """A bound at zero is taken for a real limit, and so are those of a variable with two values."""
    problem = answer.config.problem
    lower, upper = answer.bounds
    wider = {}
    for index, side in answer.on_bounds.items():
        bound, other = (lower[index], upper[index]) if side == "lower" else (upper[index], lower[index])
        variable = problem.variables.get(answer.names[index])
        binary = variable and variable.type == "int" and abs(bound - other) == 1
        if bound and not binary and (moved := _moved(bound, other, variable)) != bound:
            wider[index] = moved
    if not wider:
        return
    name, more = label(answer.names[next(iter(wider))]), len(wider) - 1
    subject = f"{name} and {counted(more, 'other variable')} lie on bounds" if more else f"{name} lies on a bound"
    text = f"{subject}. If {'they are not real limits' if more else 'that is not a real limit'}, search a wider range"
    settings = {} if _from_python(answer) else _bound_settings(answer, wider)
    yield Advice(f"{text}:", _command(answer, settings, anew=True)) if settings else Advice(f"{text}.")


def _up(answer: Answer, index: int) -> bool:
    return answer.on_bounds[index] == "upper"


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


def _bound_settings(answer: Answer, wider: dict[int, float]) -> dict[str, object]:
    """Empty if they are too many, or oddly named, for a command line."""
    problem = answer.config.problem
    if problem.variables:
        names = [answer.names[index] for index in wider]
        if len(names) > MAX_LISTED or any({*".=\n\t"} & {*name} or printable(name.strip()) != name for name in names):
            return {}
        return {
            f"problem.variables.{name}.{'max' if _up(answer, index) else 'min'}": bound
            for name, (index, bound) in zip(names, wider.items(), strict=True)
        }
    settings: dict[str, object] = {}
    for up, key, bounds in zip((False, True), ("lb", "ub"), answer.bounds, strict=True):
        moved = {index: bound for index, bound in wider.items() if _up(answer, index) == up}
        if moved and len(bounds) <= MAX_LISTED:
            settings[f"problem.{key}"] = [moved.get(index, bound) for index, bound in enumerate(bounds)]
        elif moved and len({*bounds}) == 1:
            settings[f"problem.{key}"] = (max if up else min)(moved.values())
        elif moved:
            return {}
    return settings


def _failures(answer: Answer) -> Iterator[Advice]:
    tally = answer.state.tally
    if not tally.failures or tally.failures < MANY_FAILURES * tally.funccount:
        return
    text = (
        f"{tally.failures / tally.funccount:.0%} of the evaluations failed or gave no number. "
        "Tighter bounds or a constraint would keep the search away from them."
    )
    if answer.folder is None:
        yield Advice(text)
    elif answer.config.options.save_evaluations:
        yield Advice(f"{text} The report gives reasons and points:", f"pso report {_word(answer.folder)}")
    else:
        yield Advice(f"{text} To see the points, keep them:", _command(answer, {"save_evaluations": True}, anew=True))
