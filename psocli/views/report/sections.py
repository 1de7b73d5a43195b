"""The report's sections, in order. It reads the run folder and nothing else.

A section is a function of the `Run` that yields its content, and has a row in `SECTIONS`. One that yields nothing is
left out.
"""

import time
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from psocli.store.folder import CONFIG, FAILURE, RunFolder
from psocli.store.state import initial_state
from psocli.version import __version__
from psocli.views.formatting import counted
from psocli.views.report import answer, failures, fit, front, runners_up, search, sensitivity, timeline
from psocli.views.report.markup import MAX_LINE, Content, page, tag
from psocli.views.report.run import Run
from psocli.views.results.advice import advise

MAX_TEXT = 100_000  # characters of a quoted file

SECTIONS: dict[str, Callable[[Run], Iterator[Content]]] = {
    "Front": front.section,
    "Variables": answer.variables,
    "Outputs": answer.outputs,
    "Constraints": answer.constraints,
    "Fit": fit.section,
    "Sensitivity": sensitivity.section,
    "Runners-up": runners_up.section,
    "Along the front": front.variables,
    "Progress": search.progress,
    "Where it looked": search.coverage,
    "Swarm": search.last_swarm,
    "Workers": timeline.section,
    "Failures": failures.section,
    "Config": lambda run: iter([tag("pre", _quoted(run.folder / CONFIG), class_="scroll")]),
}


def read_run(folder: RunFolder) -> Run:
    config = folder.config()
    status, loaded = folder.inspect(config)
    return Run(folder.path, status, config, loaded.state if loaded else initial_state(config))


def report_page(folder: RunFolder) -> str:
    run, name = read_run(folder), folder.path.resolve().name
    with np.errstate(all="ignore"):
        bodies = {title: parts for title, section in SECTIONS.items() if (parts := list(section(run)))}
    anchors = {title: title.lower().replace(" ", "-") for title in bodies}
    badges = [run.status, "infeasible"] if run.solution.infeasible else [run.status]
    return page(
        f"{name}: pso report",
        tag("header", tag("h1", name), *(tag("span", word, class_=f"status {word}") for word in badges)),
        tag("nav", *(tag("a", title, href=f"#{anchor}") for title, anchor in anchors.items())),
        *_overview(run),
        *(tag("section", tag("h2", title), *parts, id=anchors[title]) for title, parts in bodies.items()),
        tag("footer", f"Written by pso {__version__} on {time.strftime('%Y-%m-%d at %H:%M %Z')}."),
    )


def _overview(run: Run) -> Iterator[Content]:
    solution, folder, status = run.solution, run.folder, run.status
    title = "Best value: " if status == "finished" else "Best value so far: "
    if found := run.state.counts.front:
        title = (
            f"A front of {counted(len(found), 'point')}{'' if status == 'finished' else ' so far'}. Balanced point: "
        )
    elif run.config.problem.several_objectives:
        title = "No front. Least violating point: "
    yield tag("p", title, tag("strong", solution.headline()), class_="best")
    facts = solution.facts() | ({"Best files": str(files.relative_to(folder))} if (files := solution.files) else {})
    yield tag("dl", *(cell for name, text in facts.items() for cell in (tag("dt", name), tag("dd", text))))
    if status == "failed":
        yield tag("pre", _quoted(folder / FAILURE), class_="failed scroll")
    for warning in solution.warnings:
        yield tag("aside", tag("p", tag("strong", "Warning: "), warning))
    for advice in advise(solution, status):
        yield tag("aside", tag("p", advice.text), tag("pre", advice.command) if advice.command else None)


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
