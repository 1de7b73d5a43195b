"""The best point: its variables, its outputs, and how near it is to each constraint."""

import math
from collections.abc import Iterator

from psocli.views.formatting import figure, label, listing
from psocli.views.report.markup import MAX_LINE, MAX_ROWS, Content, bar, note, table, tag
from psocli.views.report.run import Run
from psocli.views.results.constraints import Constraint


def variables(run: Run) -> Iterator[Content]:
    solution = run.solution
    if not solution.values:
        return
    lower, upper = solution.bounds

    def row(index: int) -> list[Content]:
        variable = run.config.problem.variables.get(solution.names[index])
        allowed = f"{run.shown(index, float(lower[index]))} to {run.shown(index, float(upper[index]))}"
        if not math.isfinite(upper[index] - lower[index]):
            allowed = f"{lower[index]:.10g} to {upper[index]:.10g}"
        if variable and variable.choices:
            allowed = listing([label(str(choice)) for choice in variable.choices], 8)
        elif variable:
            allowed += f", in steps of {figure(variable.step, 10)}" if variable.step else ""
            allowed += ", whole" * (variable.type == "int") + ", log scale" * (variable.scale == "log")
        remark = tag("mark", words) if (words := solution.remark(index)) else None
        value = tag("div", run.shown(index, solution.values[index]), " ", remark)
        return [label(solution.names[index], 200), value, allowed]

    count = len(solution.values)
    yield table(["Name", "Value", "Range"], map(row, range(min(count, MAX_ROWS))), "values")
    if count > MAX_ROWS:
        yield note(f"The first {MAX_ROWS} of {count}. pso status --json gives them all.")


def outputs(run: Run) -> Iterator[Content]:
    if found := run.solution.outputs:
        rows = [[label(name, 200), label(figure(value, 10), MAX_LINE)] for name, value in found.items()]
        yield table(["Name", "Value"], rows[:MAX_ROWS], "values")


def constraints(run: Run) -> Iterator[Content]:
    if not (every := run.solution.constraints):
        return

    def row(one: Constraint) -> list[Content]:
        limit, margin = _margin(one)
        return [one.name, f"{figure(one.output if one.limit else one.value, 8)} ({limit})", margin, one.standing]

    rows = [row(one) for one in every]
    yield table(["Name", "Value and limit", "Margin", "Status"], rows[:MAX_ROWS], "values")
    sentences = [f"A constraint counts as met within tol_con = {run.config.options.tol_con:g}."]
    if any(one.limit and one.limit.value for one in every):
        sentences.append("For a limit on an output, that and the margin are relative to the limit.")
    if any(one.standing == "active" for one in every):
        sentences.append("An active constraint is at its limit: relaxing it may give a better value.")
    if len(rows) > MAX_ROWS:
        sentences.append(f"These are the first {MAX_ROWS} of {len(rows)}.")
    yield note(" ".join(sentences))


def _margin(one: Constraint) -> tuple[str, Content]:
    """The limit, and what is left to it: negative beyond it."""
    if one.limit is None:
        return ("must equal 0", figure(-abs(one.value), 3)) if one.equality else ("at most 0", figure(-one.value, 3))
    if not math.isfinite(one.value):
        return one.bound, "-"
    margin = -abs(one.value) if one.limit.kind == "equals" else -one.value
    if not one.limit.value:
        return one.bound, figure(margin, 3)
    percent = f"{figure(100 * margin, 3)}%" if abs(margin) >= 1e-5 or one.standing == "violated" else "0%"
    return one.bound, tag("div", bar(margin), percent)
