"""The closing summary, as plain text."""

import math

from psocli.runner.result import Result
from psocli.store.logs import FRONT
from psocli.views.formatting import MARGIN, WIDTH, digits_for, figure, label, printable, wrapped
from psocli.views.results import front
from psocli.views.results.advice import advise
from psocli.views.results.fit import known_digits
from psocli.views.results.solution import Solution

MAX_VARIABLES = 30  # beyond this, only the first few are shown
FIRST_FEW = 10
DIGITS = 10


def summary(result: Result) -> str:
    solution = Solution(result.config, result.state, result.folder)
    lines = [*(front_lines(solution) or [f"Best value: {solution.headline()}"]), "", *_variables(solution), ""]
    for title, section in (("Outputs:", output_lines(solution)), ("Limits:", solution.limit_lines())):
        lines += [title, *(f"  {line}" for line in section), ""] if section else []
    for warning in solution.warnings:
        lines += [wrapped(warning, "Warning: "), ""]
    lines += [wrapped(text, f"{name}:".ljust(MARGIN)) for name, text in solution.facts().items()]
    places = {"Folder:": result.folder, "Best files:": solution.files}
    if result.folder and result.state.counts.front:
        places["Front:"] = result.folder / FRONT
    lines += [f"{name:{MARGIN}}{path}" for name, path in places.items() if path]
    for advice in advise(solution):
        lines += ["", wrapped(advice.text), *([f"  {advice.command}"] if advice.command else [])]
    return printable("\n".join(lines)) + "\n"


def front_lines(solution: Solution) -> list[str]:
    """With several objectives, they take the place of the best value."""
    problem, found = solution.config.problem, solution.state.counts.front
    if found is None:
        return [f"No front. Least violating point: {solution.headline()}"] * problem.several_objectives
    heading = f"Front of {front.size(found)}: {front.goals(problem)}"
    return [heading, "", *front.lines(found, problem, WIDTH), "", wrapped(solution.headline(), "Balanced point: ")]


def output_lines(solution: Solution) -> list[str]:
    shown = list(solution.outputs.items())[:MAX_VARIABLES]
    width = max((len(label(name, 60)) for name, _ in shown), default=0)
    lines = [f"{label(name, 60):{width}} = {label(figure(value, DIGITS), 60)}" for name, value in shown]
    more = len(solution.outputs) - len(shown)
    return [*lines, f"and {more} more"] if more else lines


def _variables(solution: Solution) -> list[str]:
    count = len(solution.values)
    shown = range(count if count <= MAX_VARIABLES else FIRST_FEW)
    names = [label(solution.names[index], 60) for index in shown]
    values = [_value(solution, index) for index in shown]
    name_width, value_width = (max(map(len, column), default=0) for column in (names, values))
    lines = [
        f"  {names[index]:{name_width}} = {values[index]:{value_width}}  {solution.remark(index)}".rstrip()
        for index in shown
    ]
    if len(shown) < count:
        lines.append(f"  and {count - len(shown)} more" + (", in result.json" if solution.folder else ""))
    return lines


def _value(solution: Solution, index: int) -> str:
    """With more digits for a variable whose range is narrow beside its size."""
    value, digits = solution.values[index], DIGITS
    if solution.fit and math.isfinite(error := solution.fit.stderr[index]):
        return known_digits(value, float(error))
    lower, upper = solution.bounds
    if isinstance(value, float):
        digits = digits_for(abs(value), upper[index] - lower[index], DIGITS)
    return label(figure(value, digits), 60)
