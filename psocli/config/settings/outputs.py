"""The `outputs`: where a program's results stand in its files, and what is computed from them."""

import graphlib
import re
import warnings
from collections.abc import Mapping
from typing import Annotated, Any

from psocli.config.deck import formula
from psocli.config.validation import kinds as f
from psocli.config.validation.section import Kind, Section, setting, under
from psocli.errors import ConfigError

_KINDS = ("after", "regex", "formula")
_TAKEN = {"c": "the inequalities", "ceq": "the equalities", "residuals": "the residuals"}


def _to_line(value: Any) -> str:
    if "\n" in (text := f.TEXT.parse(value)).strip() or not text.strip():
        raise ConfigError("must be some text of one line. Use `line` to go down from it.")
    return f.FILE.parse(text.strip("\n").replace("\t", " "))


def _to_pattern(value: Any) -> str:
    try:
        with warnings.catch_warnings(action="ignore"):
            groups = re.compile(text := f.TEXT.parse(value)).groups
    except (re.error, OverflowError, RecursionError) as error:
        raise ConfigError(f"is no regular expression: {error}. Put it in single quotes.") from None
    if groups != 1:
        raise ConfigError(r"needs one group around the number, as in 'mass = (\S+)'. Write other groups as (?:...).")
    return text


def _to_formula(value: Any) -> str:
    text = repr(value) if type(value) in (int, float) else f.TEXT.parse(value)
    if "{{" in text:
        raise ConfigError("takes names as they are. Remove the braces.")
    try:
        formula.parse(text)
    except formula.FormulaError as error:
        raise ConfigError(str(error)) from None
    return text


class Output(Section):
    file: Annotated[str | None, f.FILE] = setting(None, "The file to read; by default the standard output.")
    after: Annotated[str | None, Kind("text", _to_line, f.TEXT.schema)] = setting(
        None, "A text to find, as whole words."
    )
    line: Annotated[int, f.whole(0)] = setting(0, "How many lines below `after` the value stands, blank ones included.")
    field: Annotated[int, f.whole(1)] = setting(
        1, "Which number of that line; on the line of `after`, counted from it."
    )
    regex: Annotated[str | None, Kind("text", _to_pattern, f.TEXT.schema)] = setting(
        None, "In place of `after`, a regular expression with one group around the number."
    )
    match: Annotated[str, f.choice("last", "first")] = setting("last", "Which match counts.")
    formula: Annotated[str | None, Kind("text", _to_formula, {"type": ["string", "number"]})] = setting(
        None, "In place of reading, arithmetic over variables, `args` and other outputs."
    )

    @classmethod
    def spell(cls, data: Any) -> dict[str, Any]:
        if not isinstance(data, Mapping):
            raise ConfigError("must say where it comes from, as in {after: mass} or {formula: 2 * width}.")
        return super().spell(data)

    @classmethod
    def advise(cls, key: object) -> str:
        return super().advise(key) if str(key).isidentifier() else "Put a text or a formula that has commas in quotes."

    def check(self) -> None:
        given = self.model_fields_set
        if len(kinds := [kind for kind in _KINDS if kind in given]) != 1:
            raise ConfigError("needs just one of `after`, `regex` and `formula`.")
        unused = {"after": (), "regex": ("line", "field"), "formula": ("file", "line", "field", "match")}[kinds[0]]
        for key in given.intersection(unused):
            raise ConfigError(f"does not apply to `{kinds[0]}`. Remove it.", key)


def formulas(outputs: dict[str, Output]) -> dict[str, str]:
    """Each after those that it needs."""
    texts = {name: output.formula for name, output in outputs.items() if output.formula}
    needs = {name: [other for other in formula.parse(text).names if other in texts] for name, text in texts.items()}
    try:
        return {name: texts[name] for name in graphlib.TopologicalSorter(needs).static_order()}
    except graphlib.CycleError as error:
        circle = error.args[1]
        raise ConfigError(f"needs itself: {' needs '.join(circle[::-1])}. Give it another name.", circle[0]) from None


def _to_outputs(value: Any) -> dict[str, Output]:
    if not isinstance(value, Mapping) or not all(isinstance(name, str) and name.strip() for name in value):
        raise ConfigError("must have a line such as `mass: {after: total mass}` for each output.")
    outputs = {}
    for name, settings in value.items():
        try:
            if name in _TAKEN:
                raise ConfigError(f"is the name of {_TAKEN[name]}. Choose another, and limit it under `constraints`.")
            outputs[name] = Output.model_validate(settings)
        except ConfigError as error:
            raise under(error, name) from None
    formulas(outputs)
    return outputs


OUTPUTS = Kind("mapping", _to_outputs, {"type": "object"})
