"""Checking the placeholders of a problem before anything is run: what would fail, and what may mislead."""

import itertools
import math
import re
from collections import defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from psocli.config.deck.formula import NAME, FormulaError, is_known
from psocli.config.deck.placeholders import PLACEHOLDER, FormatError, Placeholder, recognise
from psocli.config.settings.problem import Problem
from psocli.config.templates import Text, rounding_in
from psocli.config.validation.spelling import listing, suggest
from psocli.errors import ConfigError

COARSE = 1e-4  # a rounding of more than this share of a value or a range is worth a warning
MAX_WARNINGS = 5  # of one kind
MAX_LEVELS = 1000  # of a discrete variable that are tried in a format
_LIKE_A_NAME = re.compile(r"[^\W\d][\w.-]*")  # other text in double braces, such as {{1, 2}}, is the file's own


class Use(NamedTuple):
    placeholder: Placeholder
    text: Text
    position: int
    variables: list[str]

    def __str__(self) -> str:
        return f"{{{{{self.placeholder}}}}}"


def _where(text: Text, position: int) -> str:
    line = len(re.findall(r"\r\n|\r|\n", text.content[:position])) + 1
    return f"in line {line} of {text.file}, " if text.file else ""


def check_placeholders(problem: Problem, texts: list[Text], file_names: list[Text]) -> list[str]:
    """The warnings. `texts` carry values to the program; `file_names` are those of its results."""
    values, uses, strays = problem.example(), [], []
    variables = set(problem.names)
    for text in texts + file_names:
        seen = set()
        for match in PLACEHOLDER.finditer(text.content):
            if match[1] in seen:
                continue
            seen.add(match[1])
            try:
                placeholder = recognise(match[1], values)
            except FormulaError as error:
                strays += _stray(text, match, values, error)
            else:
                uses.append(Use(placeholder, text, match.start(), [n for n in placeholder.names if n in variables]))
    if problem.model_copy(update={"rounding": rounding_in(problem, texts)}).roundings != problem.roundings:
        raise ConfigError(
            "is not how the placeholders round the variables now. Remove it; in a resume, add "
            "--set problem.rounding=null.",
            *("problem", "rounding"),
        )
    by_variable = defaultdict(list)
    for use in uses:
        for name in use.variables:
            by_variable[name].append(use)
    trials = _Trials(problem)
    kinds = [strays, trials.misfits(uses), trials.full_length(uses), trials.imprecise(by_variable)]
    return [warning for kind in kinds for warning in list(kind)[:MAX_WARNINGS]]


def _stray(text: Text, match: re.Match[str], values: dict[str, Any], error: FormulaError) -> list[str]:
    """Text in double braces that is no placeholder."""
    inside, where = match[1].strip(" \t"), _where(text, match.start()) if len(match[1]) < 200 else ""
    if _LIKE_A_NAME.fullmatch(inside):
        raise ConfigError(f"{where}{match[0]} is not a variable or one of args. {suggest(inside, values)}", *text.key)
    names = re.findall(rf"(?<![\w.]){NAME}", inside.partition(":")[0])
    formatted = re.fullmatch(rf"({NAME}) *:[ +-]?\d*\.\d+[efgEFG]", inside)
    if not (formatted or any(is_known(name.partition("[")[0], values) for name in names)):
        return []
    advice = f" {suggest(formatted[1], values)}" if formatted else ""
    message = f"{where}{match[0]:.100} reaches the program as it stands, since it {error}{advice}"
    return [message[0].upper() + message[1:]]


class _Trials:
    """Fills placeholders in at a typical point, with one variable at a time moved through its range."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._places = {name: index for index, name in enumerate(problem.names)}
        self._low, self._high = problem.bounds()
        self._typical = problem.example([self._within(name) for name in problem.names])

    def _within(self, name: str) -> Any:
        """A value with many digits, if the variable has such."""
        if not self._problem.is_real(name):
            return self._extremes(name)[-1]
        low, high = self._low[index := self._places[name]], self._high[index]
        value = low + (high - low) / math.e if math.isfinite(high - low) else min(max(1 / math.e, low), high)
        return rounding.nearest([value])[0] if (rounding := self._problem.roundings.get(index)) else value

    def _extremes(self, name: str) -> list[Any]:
        """The ends of a real variable; and every value of a discrete one, or those near its ends."""
        index, variable = self._places[name], self._problem.variables.get(name)
        ends = [self._low[index], self._high[index]]
        if variable is None or self._problem.is_real(name):
            return [end for end in ends if abs(end) < 1e300]
        if variable.choices:
            return sorted(variable.choices) if variable.numeric else variable.choices
        count = variable.steps if variable.step else int(ends[1] - ends[0])
        near = np.arange(min(count, MAX_LEVELS // 2) + 1.0)
        k = np.union1d(near, count - near)
        return [variable.present(value) for value in (variable.on_grid(k) if variable.step else ends[0] + k).tolist()]

    def _written(self, use: Use, name: str | None) -> Iterator[tuple[Any, str]]:
        """Each value of the placeholder and its text. Where the arithmetic fails, only that point will."""
        values = dict(self._typical) if len(self._typical) < 100 else self._needed(use)
        for value in self._extremes(name) if name else [None]:
            try:
                values |= {name: value} if name else {}
                yield use.placeholder.value(values), use.placeholder.text(values)
            except FormulaError as error:
                if isinstance(error, FormatError) or not use.variables or "needs a number" in str(error):
                    raise ConfigError(f"{_where(use.text, use.position)}{use} {error}", *use.text.key) from None

    def _needed(self, use: Use) -> dict[str, Any]:
        names = (each for name in use.placeholder.names for each in (name, name.partition("[")[0]))
        return {name: self._typical[name] for name in names if name in self._typical}

    def misfits(self, uses: list[Use]) -> Iterator[str]:
        """Raises for a value that its format cannot hold. Warns where a format alters one that it cannot move."""
        for use in uses:
            if use.placeholder.is_name and not use.placeholder.format:
                continue
            name = use.variables[0] if len(use.variables) == 1 else None
            try:
                pairs = list(self._written(use, name))
                pairs += self._written(use, None) if name else ()
            except ConfigError:
                if len(use.variables) < 2:
                    raise
                continue  # the typical point may be one that the constraints rule out
            if not use.placeholder.precision or self._problem.rounded_by(use.placeholder, self._blank(use)):
                continue
            for value, text in pairs:
                if isinstance(value, int | float) and abs(_read(use.placeholder, value) - value) > COARSE * abs(value):
                    yield (
                        f"{use} writes {value:.10g} as {text.strip()}, so the program sees other values than those "
                        "reported. Give it more digits, or write round(...) if that is meant."
                    )
                    break

    def _blank(self, use: Use) -> dict[str, Any]:
        return self._needed(use) | dict.fromkeys(use.variables)

    def full_length(self, uses: list[Use]) -> Iterator[str]:
        by_file = defaultdict(list)
        for use in uses:
            if use.text.file and use.variables and not use.placeholder.format:
                names: list[str | None] = [None, *use.variables[:1]]
                pairs = itertools.chain.from_iterable(self._written(use, name) for name in names)
                if any(isinstance(value, float) and len(text) > 15 for value, text in pairs) or (
                    use.placeholder.is_name and self._is_unrounded(use.variables[0])
                ):
                    by_file[use.text.file].append(use)
        for file, found in by_file.items():
            yield (
                f"{file} gets {listing(map(str, found))} at full length, such as 2.891995270207405e-05. A program "
                f"that reads a field of fixed width cuts that without a word. Give a format: "
                f"{{{{{found[0].placeholder}:.6e}}}}, or .17g to keep every digit."
            )

    def _is_unrounded(self, name: str) -> bool:
        index = self._places[name]
        free = self._low[index] < self._high[index]
        return free and self._problem.is_real(name) and index not in self._problem.roundings

    def imprecise(self, by_variable: dict[str, list[Use]]) -> Iterator[str]:
        problem, start = self._problem, self._problem.start
        for name, uses in by_variable.items():
            index = self._places[name]
            if not problem.is_real(name):
                self._refuse_merged(name, uses)
            if not (rounding := problem.roundings.get(index)):
                continue
            if start and abs((seen := rounding.nearest([start[index]])[0]) - start[index]) > COARSE * abs(seen):
                yield f"The start of {name}, {start[index]!r}, is evaluated as {seen!r}, since its format rounds it."
            spacing = rounding.spacing(self._typical[name])
            alone = [use for use in uses if len(use.variables) == 1]
            differ = len(rounding.formats) > 1 or any(not use.placeholder.precision for use in alone)
            if differ and spacing > COARSE * (self._high[index] - self._low[index]) > 0:
                yield (
                    f"{name} is written as {listing(dict.fromkeys(map(str, alone)))}. So that all get the same value, "
                    f"the search keeps to the coarsest, in steps of {spacing:.3g}. Give that one more digits, or "
                    "write round(...) in its place to leave the variable free."
                )

    def _refuse_merged(self, name: str, uses: list[Use]) -> None:
        """Two values of a discrete variable that give the same input would be paid for twice."""
        if not all(use.variables == [name] and use.placeholder.precision for use in uses):
            return
        columns = [list(self._written(use, name)) for use in uses]
        if {len(column) for column in columns} != {len(levels := self._extremes(name))}:
            return
        for (one, first), (other, second) in itertools.pairwise(zip(levels, zip(*columns, strict=True), strict=True)):
            if first != second and [text for _, text in first] == [text for _, text in second]:
                raise ConfigError(
                    f"{_where(uses[0].text, uses[0].position)}{uses[0]} writes {name} = {one!r} and {other!r} alike. "
                    "Give it more digits, or the variable fewer values.",
                    *uses[0].text.key,
                )


def _read(placeholder: Placeholder, value: float) -> float:
    """`value` as the program reads it."""
    precision = placeholder.precision
    assert precision
    return float(f"{value:.{precision.digits}{'g' if precision.significant else 'f'}}")
