"""Finding the `outputs` in a program's files. Each file is read once, however many come from it."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from psocli.objective import logs, numerals
from psocli.objective.logs import Window, shown
from psocli.objective.numerals import Unreadable

SHOWN_LINES = 3
_WORD = "[A-Za-z0-9_]"


class Rule(NamedTuple):
    """An output that is read, as plain data."""

    name: str
    file: str
    after: str | None
    regex: str | None
    line: int
    field: int
    first: bool

    def pattern(self) -> re.Pattern[str]:
        """`after` matches whole words, or R1 would find R10; and any run of blanks, since columns are padded."""
        if not self.after:
            return re.compile(self.regex or "", re.MULTILINE)
        head, *others = map(re.escape, words := self.after.split())
        # The look behind comes after the first word, so that the engine can skip ahead to that.
        before = f"(?<!{_WORD}{head})" if re.match(_WORD, words[0]) else ""
        behind = f"(?!{_WORD})" if re.match(_WORD, words[-1][-1]) else ""
        return re.compile(r"[^\S\n]+".join([head + before, *others]) + behind)


class Reading(NamedTuple):
    value: float
    file: str
    number: int  # of the line, from 1
    line: str


class Missing(Exception):
    """The first line of its text names the output and the file."""


class _Search:
    """Follows one rule through the windows of a file."""

    def __init__(self, rule: Rule) -> None:
        self.rule, self._pattern = rule, rule.pattern()
        self._resume = 0  # where in the file the last match ended
        self._matched = 0  # the number of its line
        self._to_skip = 0  # line ends between here and the value
        self._number, self._line, self._part, self._following = 0, "", "", ""

    @property
    def done(self) -> bool:
        return self.rule.first and bool(self._number)

    def feed(self, window: Window) -> None:
        text, position = window.text, window.start
        if match := None if self.rule.first and self._matched else self._match(window):
            begin = max(match.start(1), match.start()) if self.rule.regex else match.start()
            self._matched = window.line + text.count("\n", 0, begin)
            self._to_skip, self._number, position = self.rule.line, 0, match.start()
            if self.rule.regex:
                self._take(window, begin, self._matched)
                self._part, self._following = match[1] or "", text[match.end(1) : match.end(1) + 3]
            elif not self.rule.line:
                self._take(window, match.end(), self._matched)
        if not self._to_skip:
            return
        if (count := text.count("\n", position, window.stop)) < self._to_skip:
            self._to_skip -= count
            return
        for _ in range(self._to_skip):
            position = text.index("\n", position) + 1
        self._to_skip = 0
        if position < len(text):
            self._take(window, position, self._matched + self.rule.line)

    def _match(self, window: Window) -> re.Match[str] | None:
        found = None
        for match in self._pattern.finditer(window.text, max(window.start, self._resume - window.offset)):
            if match.start() >= window.stop:
                break
            found = match
            if self.rule.first:
                break
        if found:
            self._resume = window.offset + found.end()
        return found

    def _take(self, window: Window, position: int, number: int) -> None:
        text, end = window.text, window.text.find("\n", position)
        self._number, self._line = number, logs.line_at(text, position)
        self._part = text[position:end] if end >= 0 else text[position:]
        if end < 0 and not window.last:  # so long a line that the window ends within it, perhaps within a number
            self._part = self._part[: max(self._part.rfind(" "), 0)]

    def reading(self, path: Path, file: str) -> Reading:
        """`file` is how a message names `path`."""
        rule = self.rule
        sought = f"'{rule.after or rule.regex:.100}'"
        if not self._matched:
            what = f"no line has the words {sought}" if rule.after else f"nothing matches {sought}"
            raise Missing(f"{rule.name} was not found in {file}: {what}.\n{_nearest(path, rule)}")
        if not self._number:
            raise Missing(
                f"{rule.name} was not found in {file}: it ends less than {rule.line} lines after the {sought} "
                f"of line {self._matched}.\n{_around(path, self._matched, self._matched + SHOWN_LINES)}"
            )
        csv = path.suffix.lower() == ".csv" and not re.search(r'[;\t]|"[-+\d.]+,\d', self._line)
        try:
            if rule.after:
                value = numerals.read_field(self._part, rule.field, csv=csv)
            elif _is_cut(self._part, self._following, csv=csv):
                raise Unreadable(r"has a number of which the pattern takes only a part. Write its group as (\S+)")
            else:
                value = numerals.read_number(self._part)
        except Unreadable as error:
            lines = _around(path, max(self._matched, self._number - SHOWN_LINES), self._number + 1)
            raise Missing(f"{rule.name} was not read from {file}: line {self._number} {error}.\n{lines}") from None
        return Reading(value, file, self._number, shown(self._line))


def _is_cut(part: str, following: str, *, csv: bool) -> bool:
    """Whether the number goes on after the pattern's group, as 1.5E+03 does after `([\\d.]+)`."""
    if not re.search(r"\d\.?$", part):
        return False
    rest = r"[eEdD][-+]?\d" + (r"|\.\d" + r"|,\d" * (not csv)) * ("." not in part)
    return bool(re.match(rest, following))


def extract(path: Path, file: str, rules: list[Rule]) -> Iterator[tuple[str, Reading | Missing]]:
    """What each of the `rules` finds in `path`, which messages call `file`."""
    searches = [_Search(rule) for rule in rules]
    for window in logs.windows(path):
        for search in searches:
            search.feed(window)
        if all(search.done for search in searches):
            break
    for search in searches:
        try:
            yield search.rule.name, search.reading(path, file)
        except Missing as error:
            yield search.rule.name, error


def _around(path: Path, first: int, last: int) -> str:
    lines: dict[int, str] = {}
    for window in logs.windows(path):
        if window.line > last:
            break
        if window.line + window.text.count("\n") >= first:
            numbered = enumerate(window.text.removesuffix("\n").split("\n"), window.line)
            for number, line in numbered:
                if first <= number <= last:
                    lines[number] = max(lines.get(number, ""), shown(line), key=len)
    return "The lines there:" + "".join(f"\n  {number}: {line}".rstrip() for number, line in lines.items())


def _nearest(path: Path, rule: Rule) -> str:
    """Of the file's end, the lines with a word most like those that were sought; or else its last lines."""
    import difflib

    lines = list(dict.fromkeys(filter(None, map(shown, logs.tail(path, logs.MARGIN).split("\n")))))
    if not lines:
        return "It is empty."
    sought = re.findall(r"\w{2,}", (rule.after or re.sub(r"\\.|\[.*?\]", " ", rule.regex or "")).lower())
    words = {line: set(re.findall(r"[^\W\d]\w+", line.lower())) for line in lines}
    vocabulary = set().union(*words.values())
    scores = dict.fromkeys(lines, 0.0)
    for word in sought[:5]:
        close = difflib.get_close_matches(word, vocabulary, SHOWN_LINES, 0.5)
        likeness = {other: difflib.SequenceMatcher(None, word, other).ratio() for other in close}
        for line in lines:
            scores[line] += max((likeness[other] for other in words[line].intersection(likeness)), default=0)
    nearest = sorted(filter(scores.__getitem__, reversed(lines)), key=scores.__getitem__, reverse=True)[:SHOWN_LINES]
    heading = "The nearest lines:" if nearest else "Its last lines:"
    return heading + "".join(f"\n  {line}" for line in nearest or lines[-SHOWN_LINES:])
