"""The option reference, as text for a terminal and as docs/options.md.

Regenerate the page with `python -m psocli.views.settings.reference > docs/options.md`.
"""

import textwrap
from collections.abc import Iterator
from typing import Any, NamedTuple

from psocli.config.settings import algorithms
from psocli.config.settings.inertia import RULES, Constant, Inertia
from psocli.config.settings.options import Options
from psocli.config.settings.problem import Problem
from psocli.config.settings.variable import Variable
from psocli.config.validation.section import Section

# Each heading stands before the option named here, in the order of the declaration.
HEADINGS = {
    "algorithm": "General",
    "max_evaluations": "Stopping",
    "population_size": "Population",
    "inertia": "Movement and constraints",
    "anchors": "The methods mmd and tabu",
    "vectorized": "Evaluation",
    "display": "Output",
}
INDENT = " " * 4


class Entry(NamedTuple):
    name: str
    type: str
    meaning: str
    defaults: dict[str, list[str]]  # each default and its algorithms, if they differ; that of `auto` comes first
    only: list[str]  # the algorithms that take it, unless all do


def shown(value: Any) -> str:
    """A default, as it is written in a config."""
    if isinstance(value, Inertia):
        return shown(value.value) if isinstance(value, Constant) else value.kind
    if value is None or value in ([], {}):
        return "not set"
    return f"{value:g}".replace("e-0", "e-") if isinstance(value, float) else str(value).lower()


def entries(section: type[Section]) -> list[Entry]:
    resolved = {name: algorithms.resolve(Options(algorithm=name)) for name in algorithms.DEFAULTS}
    found = []
    for name, field in section.model_fields.items():
        if section is not Options or name == "algorithm":
            found.append(Entry(name, field.kind.label, field.meaning, {shown(field.default): []}, []))
            continue
        users = [algorithm for algorithm in resolved if name not in algorithms.unused(algorithm)]
        defaults: dict[str, list[str]] = {}
        for algorithm in users:
            defaults.setdefault(shown(getattr(resolved[algorithm], name)), []).append(algorithm)
        only = users if len(users) < len(resolved) else []
        found.append(Entry(name, field.kind.label, field.meaning, defaults, only))
    return found


def default_text(entry: Entry, quote: str = "") -> str:
    def one(value: str, users: list[str]) -> str:
        text = value if value == "not set" else f"{quote}{value}{quote}"
        return f"{text} ({', '.join(users)})" if len(entry.defaults) > 1 else text

    return "; ".join(one(value, users) for value, users in entry.defaults.items())


def _only(entry: Entry) -> str:
    others = [name for name in algorithms.DEFAULTS if name not in entry.only]
    if not entry.only:
        return ""
    return f" Only for {', '.join(entry.only)}." if len(entry.only) < len(others) else f" Not for {', '.join(others)}."


def _groups() -> Iterator[tuple[str, list[Entry]]]:
    groups: dict[str, list[Entry]] = {}
    for entry in entries(Options):
        if entry.name in HEADINGS:
            group = groups[HEADINGS[entry.name]] = []
        group.append(entry)
    yield from groups.items()
    yield "Keys of the problem section", entries(Problem)
    ends = ("min", "max")  # a range needs both, so their defaults never apply
    variable = [
        entry._replace(defaults={shown(None): []}) if entry.name in ends else entry for entry in entries(Variable)
    ]
    yield "Keys of a named variable", variable


def _rules() -> Iterator[tuple[str, str]]:
    for kind, rule in RULES.items():
        yield kind, ", ".join(f"{name}: {shown(field.default)}" for name, field in rule.model_fields.items())


def as_text(width: int = 79) -> str:
    """Each option starts a line, so that `pso options | grep -A3 NAME` finds it."""

    def wrapped(text: str, first: str = INDENT, rest: str = INDENT) -> str:
        return textwrap.fill(text, width, initial_indent=first, subsequent_indent=rest, break_on_hyphens=False)

    lines = [wrapped("Give an option under `options:` in the config, or with --set KEY=VALUE.", "", "")]
    for heading, group in _groups():
        lines += ["", heading.upper()]
        for entry in group:
            lines += ["", wrapped(f"{entry.name}: {entry.type}", "", 2 * INDENT), wrapped(entry.meaning + _only(entry))]
            if entry.name == "inertia":
                lines += [
                    wrapped(f"{{kind: {kind}, {rest}}}", 2 * INDENT, 3 * INDENT) for kind, rest in _rules() if rest
                ]
            lines.append(wrapped(f"Default: {default_text(entry)}"))
    return "\n".join(lines) + "\n"


def as_markdown() -> str:
    lines = [
        "<!-- Generated from psocli/config/ by: python -m psocli.views.settings.reference > docs/options.md -->",
        "",
        "# Options",
        "",
        "Give an option under `options:` in the config, or with `--set KEY=VALUE`. `pso options` prints this",
        "page in a terminal, and [config.md](config.md) says how values are read. An `algorithm` only sets",
        "defaults: an option that you give always wins, and one that the algorithm cannot use is an error.",
    ]
    for heading, group in _groups():
        lines += ["", f"## {heading}", "", "| Key | Type | Default | Meaning |", "|---|---|---|---|"]
        for entry in group:
            cells = (f"`{entry.name}`", entry.type, default_text(entry, "`"), entry.meaning + _only(entry))
            lines.append("| " + " | ".join(cell.replace("|", r"\|") for cell in cells) + " |")
        if any(entry.name == "inertia" for entry in group):
            lines += ["", "The inertia rules that take parameters, with their defaults:", ""]
            lines += [f"- `{{kind: {kind}, {rest}}}`" for kind, rest in _rules() if rest]
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    print(as_markdown(), end="")
