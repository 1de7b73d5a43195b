"""What the report says. It reads the run folder and nothing else."""

import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from psocli.runner.loop import initial_state
from psocli.store.folder import CONFIG, FAILURE, RunFolder
from psocli.version import __version__
from psocli.views.charts import convergence, swarm
from psocli.views.charts.series import History
from psocli.views.formatting import counted, figure, label, listing
from psocli.views.report.failures import read_failures
from psocli.views.report.markup import Content, note, page, picture, table, tag
from psocli.views.results.advice import advise
from psocli.views.results.solution import Constraint, Solution

MAX_ROWS = 500  # of variables or constraints
MAX_REASONS = 20
MAX_TEXT = 100_000  # characters of a quoted file
MAX_LINE = 2000


def report_page(folder: RunFolder) -> str:
    config = folder.config()
    status, loaded = folder.inspect(config)
    state = loaded.state if loaded else initial_state(config)
    solution, name = Solution(config, state, folder.path), folder.path.resolve().name
    sections = {
        "Variables": _variables(solution),
        "Outputs": _outputs(solution),
        "Constraints": _constraints(solution),
        "Convergence": _convergence(History.read(folder.path, config, state.generation), bool(solution.constraints)),
        "Swarm": _swarm(solution),
        "Failures": _failures(solution, folder.path),
        "Config": iter([tag("pre", _quoted(folder.path / CONFIG), class_="scroll")]),
    }
    badges = [status, "infeasible"] if solution.infeasible else [status]
    return page(
        f"{name}: pso report",
        tag("header", tag("h1", name), *(tag("span", word, class_=f"status {word}") for word in badges)),
        *_overview(solution, status, folder.path),
        *(tag("section", tag("h2", title), *parts) for title, body in sections.items() if (parts := list(body))),
        tag("footer", f"Written by pso {__version__} on {time.strftime('%Y-%m-%d at %H:%M %Z')}."),
    )


def _overview(solution: Solution, status: str, folder: Path) -> Iterator[Content]:
    title = "Best value: " if status == "finished" else "Best value so far: "
    yield tag("p", title, tag("strong", solution.headline()), class_="best")
    facts = solution.facts() | ({"Best files": str(files.relative_to(folder))} if (files := solution.files) else {})
    yield tag("dl", *(cell for name, text in facts.items() for cell in (tag("dt", name), tag("dd", text))))
    if status == "failed":
        yield tag("pre", _quoted(folder / FAILURE), class_="failed scroll")
    for warning in solution.warnings:
        yield tag("aside", tag("p", tag("strong", "Warning: "), warning))
    for advice in advise(solution, status):
        yield tag("aside", tag("p", advice.text), tag("pre", advice.command) if advice.command else None)


def _variables(solution: Solution) -> Iterator[Content]:
    if not solution.values:
        return
    problem = solution.config.problem
    lower, upper = solution.bounds

    def row(index: int) -> list[Content]:
        variable = problem.variables.get(solution.names[index])
        allowed = f"{lower[index]:.10g} to {upper[index]:.10g}"
        if variable and variable.choices:
            allowed = listing([label(str(choice)) for choice in variable.choices], 8)
        elif variable:
            allowed += ", whole" * (variable.type == "int") + ", log scale" * (variable.scale == "log")
        value = solution.values[index]
        shown = repr(value) if isinstance(value, float) else label(str(value), 60)
        remark = tag("mark", words) if (words := solution.remark(index)) else None
        return [label(solution.names[index], 200), tag("div", shown, " ", remark), allowed]

    count = len(solution.values)
    yield table(["Name", "Value", "Range"], map(row, range(min(count, MAX_ROWS))), "values")
    if count > MAX_ROWS:
        yield note(f"The first {MAX_ROWS} of {count}. pso status --json gives them all.")


def _outputs(solution: Solution) -> Iterator[Content]:
    if solution.outputs:
        rows = [[label(name, 200), label(figure(value, 12), MAX_LINE)] for name, value in solution.outputs.items()]
        yield table(["Name", "Value"], rows[:MAX_ROWS], "values")


def _constraints(solution: Solution) -> Iterator[Content]:
    if not solution.constraints:
        return
    rows = [[one.name, _value_and_limit(one), one.standing] for one in solution.constraints]
    yield table(["Name", "Value", "At the best point"], rows[:MAX_ROWS], "values")
    cut = f" These are the first {MAX_ROWS} of {len(rows)}." if len(rows) > MAX_ROWS else ""
    tolerance = solution.config.options.tol_con
    rules = ["An inequality must be at most 0 and an equality must be 0"] * any(
        not one.limit for one in solution.constraints
    ) + ["A limit on an output must hold relative to its size"] * any(one.limit for one in solution.constraints)
    yield note(" ".join(f"{rule}, within tol_con = {tolerance:g}." for rule in rules) + cut)


def _value_and_limit(one: Constraint) -> str:
    return f"{figure(one.output, 8)} ({one.bound})" if one.limit else figure(one.value)


def _convergence(history: History, constrained: bool) -> Iterator[Content]:
    if not len(history.x):
        yield note("No generation has ended yet.")
        return
    panels = [convergence.values]
    gaps = history.gaps()
    if len(steps := np.unique(gaps[gaps > 0])) > 2 and steps[0] < abs(history.best[-1]) / 100:  # too fine to see
        panels.append(convergence.remaining)
    if constrained:
        panels.append(convergence.violation)
    violation = ", the constraint violation of the best point" * constrained
    phases = listing([label(phase) for phase in history.phases], 8)
    description = f"The best value, the mean of each generation{violation}, and the phases: {phases}."
    yield picture(lambda figure: convergence.draw(figure, history, *panels), description)
    yield note(description)


def _swarm(solution: Solution) -> Iterator[Content]:
    if solution.space.n_free and solution.state.search.swarm:
        yield picture(lambda figure: swarm.draw(figure, solution.config, solution.state), "The particles of the swarm.")
        if solution.space.n_free > 2:
            yield note("Each particle is a line across the variables.")
        if solution.config.options.algorithm in ("auto", "swarm"):
            yield note("This is the latest swarm; after a restart it may lie far from the best point.")
    else:
        yield note("There is no swarm yet." if solution.space.n_free else "Every variable is fixed.")


def _failures(solution: Solution, folder: Path) -> Iterator[Content]:
    counts = solution.state.counts
    if not counts.failures:
        yield note("No evaluation was skipped, and none gave NaN or infinity.")
        return
    yield tag("p", f"{counts.failures} of {counted(counts.funccount, 'evaluation')} failed or gave no number.")
    groups = read_failures(folder, solution.config, solution.state)[:MAX_REASONS]
    rows: list[list[Content]] = []
    for group in groups:
        point = listing([f"{label(name)} = {label(x)}" for name, x in group.x.items()], 12)
        first = note(f"First in evaluation {group.id}, at {point}")
        rows.append([str(group.count), tag("div", label(group.reason, 500), first)])
    if rows:
        yield table(["Count", "Reason"], rows, "failures")
    if not solution.config.options.save_evaluations:
        yield note("Reasons and points are kept only with save_evaluations: true.")
    elif (rest := counts.failures - sum(group.count for group in groups)) > 0:
        yield note(f"Not listed here: {rest}. See evaluations.csv.")


def _quoted(path: Path) -> str:
    try:
        with path.open(encoding="utf-8", errors="replace") as file:
            text = file.read(100 * MAX_TEXT)
    except OSError as error:
        return f"Cannot read {path.name}: {error.strerror}."
    text = "\n".join(line if len(line) <= MAX_LINE else f"{line[:MAX_LINE]} ..." for line in text.split("\n"))
    return (
        text if len(text) <= MAX_TEXT else f"{text[: MAX_TEXT // 2]}\n... see {path.name} ...\n{text[-MAX_TEXT // 2 :]}"
    )
