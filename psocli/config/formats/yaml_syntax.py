"""YAML text to a tree whose scalars are still text.

The tree is built from the parser's events, so no tag constructs anything, and the limits bite before memory is taken.
"""

import re
from dataclasses import dataclass, field
from typing import Any

import yaml

MAX_DEPTH = 50
MAX_VALUES = 4_000_000  # with aliases expanded
TEXT_PER_VALUE = 32  # characters of a long text that count as one more value

_TOO_DEEP = f"nested deeper than the limit of {MAX_DEPTH} levels. Flatten it."
_CORE_TAGS = {f"tag:yaml.org,2002:{name}" for name in ("str", "int", "float", "bool", "null", "seq", "map")}
_WIDE = "\u00a0\u2002-\u200a\u202f\u3000"  # spaces that YAML takes for letters
_HIDDEN = "\u200b\u2060\ufeff"
_DOUBLE, _SINGLE = "\u201c\u201d\u201e\u00ab\u00bb", "\u2018\u2019\u201a"  # quotes from a word processor
_PASTED = re.compile(rf"^[{_DOUBLE}{_SINGLE}{_WIDE}]|[:-][{_WIDE}]|[{_WIDE}](#|$)|[{_HIDDEN}]")
_QUOTATION = re.compile(
    rf"""((?<![^\s:,\[{{])(?:["{_DOUBLE}](?:[^"{_DOUBLE}\\\n]|\\.)*+["{_DOUBLE}]"""
    rf"""|['{_SINGLE}][^'{_SINGLE}\n]*+['{_SINGLE}]))"""
)
_CONTROL = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\x7f-\x84\x86-\x9f\ud800-\udfff\ufffe\uffff]")
_COMMENTS = ("//", "/*", "%", ";")  # of other languages
_SURROGATE = re.compile(r"\\u[dD][89a-fA-F]")


class Fault(Exception):
    """Something is wrong on `line` of the text."""

    def __init__(self, line: int, message: str) -> None:
        super().__init__(message)
        self.line = line


class _Pasted(Fault):
    """Valid YAML, but only because it takes curly quotes and odd spaces for letters."""


class Quoted(str):
    """A scalar that is text, whatever it looks like. A plain scalar is a `str`."""

    __slots__ = ()


@dataclass(slots=True)
class Collection:
    is_mapping: bool  # then keys and values take turns in `items`
    items: list["Node"] = field(default_factory=list)
    lines: list[int] = field(default_factory=list)  # of each item
    comma: str = ""  # two items as written, if the comma between them may be part of one number


Node = str | Collection


def compose(text: str, depth: int = 0) -> Node:
    """The tree of `text`, which stands `depth` levels down. Valid YAML is taken as it is; the rest may be mended."""
    if crowded(text):
        raise Fault(1, f"has more commas and lines than the limit of {MAX_VALUES:,} values. Is it the right file?")
    if found := _CONTROL.search(text):
        raise Fault(_line_at(text, found), f"holds the unprintable character {found[0]!r}. Remove it.")
    try:
        return _Composer(text).document(depth)
    except (yaml.MarkedYAMLError, ValueError, OverflowError, _Pasted):
        mended = _untabbed(_straightened(text))
    try:
        return _Composer(mended).document(depth)
    except yaml.MarkedYAMLError as error:
        raise _explain(error, text) from None
    except (ValueError, OverflowError) as error:  # an escape or a tag that is no character
        raise Fault(1, f"not valid YAML: {error}. Check the backslashes in double quotes.") from None


def crowded(text: str) -> bool:
    """Whether `text` can be refused without parsing it."""
    return text.count(",") + text.count("\n") > MAX_VALUES


def weight(scalar: str) -> int:
    """How many values a scalar counts for."""
    return 1 + len(scalar) // TEXT_PER_VALUE


def _line_at(text: str, match: re.Match[str]) -> int:
    return text.count("\n", 0, match.start()) + 1


def _straightened(text: str) -> str:
    """Undoes what a word processor or a web page does to spaces and quotes, but not to the text within quotes."""
    parts = _QUOTATION.split(text)
    parts[::2] = [re.sub(f"[{_WIDE}]", " ", re.sub(f"[{_HIDDEN}]", "", part)) for part in parts[::2]]
    for index in range(1, len(parts), 2):
        if parts[index][0] in _DOUBLE + _SINGLE:
            quote = '"' if parts[index][0] in _DOUBLE else "'"
            parts[index] = quote + parts[index][1:-1] + quote
    return "".join(parts)


def _untabbed(text: str) -> str:
    """YAML forbids indenting with tabs, but their meaning is plain unless they are mixed with spaces."""
    tabbed = re.search(r"^ *+\t[ \t]*+[^#\s]", text, re.MULTILINE)
    spaced = re.search(r"^ [ \t]*+[^#\s]", text, re.MULTILINE)
    if tabbed and spaced and not text.lstrip().startswith("{"):
        raise Fault(_line_at(text, tabbed), "tabs and spaces are mixed in the indentation. Use spaces only.")
    return re.sub(r"^[ \t]+", lambda match: match[0].replace("\t", "  "), text, flags=re.MULTILINE)


def _explain(error: yaml.MarkedYAMLError, text: str) -> Fault:
    lines = text.rstrip().split("\n")
    unfinished = "flow" in str(error.context) or "scalar" in str(error.context) or "key" in str(error.context)
    mark = error.context_mark if unfinished and error.context_mark else error.problem_mark
    number = min(mark.line + 1 if mark else 1, len(lines))
    if error.problem_mark and error.problem_mark.line > number + 1 and str(error.problem).endswith("}'"):
        number = min(error.problem_mark.line + 1, len(lines))  # the start of a long JSON object says little
    line, above = lines[number - 1].strip(), "".join(lines[max(number - 2, 0) : number - 1]).strip()
    if "nesting" in str(error.problem):  # libyaml looks ahead, and has a limit of its own
        return Fault(number, _TOO_DEEP)
    if "escape" in str(error.problem) or "hexdecimal" in str(error.problem):
        hint = "Inside double quotes a backslash starts an escape: use single quotes or forward slashes."
    elif "{{" in line:
        hint = 'Put a placeholder in quotes: "{{name}}".'
    elif re.search(f"[{_DOUBLE}{_SINGLE}]", line):
        hint = "Replace the curly quotes with straight ones."
    elif re.fullmatch(r"\w+(:\S|\s*=|\s+[^\s:]).*|\w+", above) and ": " not in above:
        number, line, hint = number - 1, above, "Write `key: value`, with a space after the colon."
    elif line.startswith("```"):
        hint = "Remove the Markdown fences."
    elif line.startswith(_COMMENTS) or above.startswith(_COMMENTS):
        number, line = (number - 1, above) if above.startswith(_COMMENTS) else (number, line)
        hint = "A comment starts with #."
    else:
        hint = "Check the indentation, the space after each colon, and that brackets and quotes are closed."
    return Fault(number, f"not valid YAML at `{line:.100}`: {error.problem}. {hint}")


class _Composer:
    def __init__(self, text: str) -> None:
        # libyaml refuses the escapes in which JSON writes an emoji, and we an undecodable byte of a file name.
        loader = yaml.SafeLoader if _SURROGATE.search(text) else getattr(yaml, "CSafeLoader", yaml.SafeLoader)
        self.events = yaml.parse(text, loader)
        self.anchors: dict[str, tuple[Node, int, int]] = {}  # the node, its size and its height
        self.values = 0
        self.deepest = 0

    def document(self, depth: int) -> Node:
        tree: Node = ""
        for event in self.events:
            if isinstance(event, yaml.DocumentStartEvent):
                node = self.node(next(self.events), depth)
                if tree and node:
                    raise Fault(_line(event), "a second YAML document starts here. Remove the `---` line.")
                tree = tree if node == "" and not isinstance(node, Quoted) else node
        return tree

    def node(self, event: Any, depth: int) -> Node:
        if type(event) is yaml.ScalarEvent and not (event.anchor or event.tag):  # by far the most common
            self.count(event, weight(event.value), depth)
            return _scalar(event)
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self.anchors:
                raise Fault(_line(event), f"*{event.anchor} needs a complete &{event.anchor} above it, or quotes.")
            node, size, height = self.anchors[event.anchor]
            self.count(event, size, depth + height)
            return node
        if event.tag and event.tag not in _CORE_TAGS:
            raise Fault(_line(event), f"the YAML tag {event.tag} is not supported. Write a plain value.")
        before, deepest, self.deepest = self.values, self.deepest, 0
        is_scalar = isinstance(event, yaml.ScalarEvent)
        self.count(event, weight(event.value) if is_scalar else 1, depth)
        node = _scalar(event) if is_scalar else self.collection(event, depth)
        if event.anchor:
            self.anchors[event.anchor] = node, self.values - before, self.deepest - depth
        self.deepest = max(self.deepest, deepest)
        return node

    def count(self, event: Any, size: int, depth: int) -> None:
        self.values += size
        if depth > self.deepest:
            self.deepest = depth
            if depth > MAX_DEPTH:
                raise Fault(_line(event), _TOO_DEEP)
        if self.values > MAX_VALUES:
            raise Fault(
                _line(event),
                f"more than the limit of {MAX_VALUES:,} values, with aliases expanded. "
                "Let the function read large data from a file.",
            )

    def collection(self, start: Any, depth: int) -> Collection:
        node = Collection(isinstance(start, yaml.MappingStartEvent))
        tight, spaced, end = [], False, None
        while not isinstance(event := next(self.events), yaml.CollectionEndEvent):
            mark: Any = event.start_mark
            if start.flow_style and end and end.line == mark.line:
                if mark.column - end.column == 1:
                    tight.append(len(node.items))
                else:
                    spaced = True
            node.lines.append(mark.line + 1)
            node.items.append(self.node(event, depth + 1))
            end = event.end_mark if isinstance(event, yaml.ScalarEvent) else None
        for index in tight:
            node.comma = node.comma or _one_number(node.items[index - 1], node.items[index], spaced)
        return node


def _line(event: Any) -> int:
    return event.start_mark.line + 1


def _scalar(event: Any) -> str:
    text = event.value
    if (event.style and not event.tag) or event.tag == "tag:yaml.org,2002:str":
        return Quoted(text.encode("utf-16", "surrogatepass").decode("utf-16", "surrogatepass"))  # joins the pairs
    if not text.isascii() and _PASTED.search(text):
        raise _Pasted(_line(event), f"{text!r:.100} has curly quotes or an unusual space. Type it again, plainly.")
    return text


def _one_number(left: Node, right: Node, spaced: bool) -> str:
    """`[1,5]` is two numbers. In `[1,5, 2,5]`, where other commas are `spaced`, or in `[1,000]`, it may be one."""
    if type(left) is not str or type(right) is not str or not (spaced or re.match(r"0\d", right)):
        return ""
    joined = f"{left},{right}"
    return joined if re.fullmatch(r"[-+\u2212]?\d+((\.\d{3})*,\d+([eE][-+]?\d+)?|,\d{3}\.\d+)", joined) else ""
