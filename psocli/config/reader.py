"""YAML text to plain data, with the line of every key.

We build the data from the parser's events, so no tag constructs anything, the limits bite before memory
is taken, and scalars follow YAML 1.2: `1e-6` is a number, `010` is ten and `off` is a word.
"""

import re
from collections.abc import Iterator
from typing import Any

import yaml

from psocli.config.fields import NUMBER, fold_key, to_number
from psocli.errors import ConfigError, Key

MAX_DEPTH = 50
MAX_VALUES = 2_000_000  # with aliases expanded

_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_WORDS = {"": None, "~": None, "null": None, "true": True, "false": False}
_CORE_TAGS = {f"tag:yaml.org,2002:{name}" for name in ("str", "int", "float", "bool", "null", "seq", "map")}
_VERBATIM = {("problem", "command"), ("problem", "templates"), ("problem", "resultfile")}


def folded(key: Key) -> Key:
    return tuple(part if isinstance(part, int) else fold_key(part) for part in key)


def parse(text: str, name: str, root: Key = ()) -> tuple[Any, dict[Key, int]]:
    """The data in `text`, and the line of each folded key. `root` is the key that the text belongs to."""
    builder = _Builder(yaml.parse(_untab(text, name), _LOADER), name)
    try:
        return builder.document(folded(root)), builder.lines
    except yaml.MarkedYAMLError as error:
        mark = error.problem_mark or error.context_mark
        line = mark.line + 1 if mark else 1
        shown = "".join(text.split("\n")[line - 1 : line]).strip()[:100]
        raise ConfigError(
            f"{name}:{line}: not valid YAML: {error.problem} in `{shown}`. {_syntax_hint(shown)}"
        ) from None
    except (yaml.YAMLError, UnicodeError) as error:
        reason = getattr(error, "reason", error)
        raise ConfigError(f"{name}: not valid YAML: {reason}. Save it as plain text in UTF-8.") from None


def _syntax_hint(line: str) -> str:
    if "\\" in line:
        return "Inside double quotes a backslash starts an escape: use single quotes or forward slashes."
    if "{{" in line:
        return 'Put a placeholder in quotes: "{{name}}".'
    return "Check the indentation, the space after each colon, and that brackets and quotes are closed."


def _untab(text: str, name: str) -> str:
    """YAML forbids indenting with tabs, but their meaning is plain unless they are mixed with spaces."""
    tabbed = re.search(r"^ *\t[ \t]*[^#\s]", text, re.MULTILINE)
    if tabbed and re.search(r"^ [ \t]*[^#\s]", text, re.MULTILINE) and not text.lstrip().startswith("{"):
        line = text.count("\n", 0, tabbed.start()) + 1
        raise ConfigError(f"{name}:{line}: tabs and spaces are mixed in the indentation. Use spaces only.")
    return re.sub(r"^[ \t]+", lambda match: match[0].replace("\t", "  "), text, flags=re.MULTILINE)


class _Builder:
    def __init__(self, events: Iterator[Any], name: str) -> None:
        self.events = events
        self.name = name
        self.lines: dict[Key, int] = {}
        self.anchors: dict[str, tuple[Any, int, int]] = {}  # the value, its size and its depth
        self.values = 0
        self.deepest = 0

    def refuse(self, event: Any, message: str) -> ConfigError:
        return ConfigError(f"{self.name}:{event.start_mark.line + 1}: {message}")

    def document(self, root: Key) -> Any:
        data = None
        for event in self.events:
            if isinstance(event, yaml.DocumentStartEvent):
                value = self.node(next(self.events), root)
                if data is not None and value is not None:
                    raise self.refuse(event, "a second YAML document starts here. Remove the `---` line.")
                data = data if value is None else value
        return data

    def node(self, event: Any, key: Key) -> Any:
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self.anchors:
                raise self.refuse(event, f"*{event.anchor} needs a complete &{event.anchor} above it.")
            value, size, depth = self.anchors[str(event.anchor)]
            self.count(event, size, len(key) + depth)
            return value
        if event.tag and event.tag not in _CORE_TAGS:
            raise self.refuse(event, f"the YAML tag {event.tag} is not supported. Write a plain value.")
        before, deepest, self.deepest = self.values, self.deepest, 0
        self.count(event, 1, len(key))
        if isinstance(event, yaml.ScalarEvent):
            value = self.scalar(event, key)
        else:
            value = self.sequence(key) if isinstance(event, yaml.SequenceStartEvent) else self.mapping(key)
        if event.anchor:
            self.anchors[event.anchor] = value, self.values - before, self.deepest - len(key)
        self.deepest = max(self.deepest, deepest)
        return value

    def count(self, event: Any, size: int, depth: int) -> None:
        self.values += size
        self.deepest = max(self.deepest, depth)
        if depth > MAX_DEPTH:
            raise self.refuse(event, f"nested deeper than the limit of {MAX_DEPTH} levels.")
        if self.values > MAX_VALUES:
            raise self.refuse(event, f"more than the limit of {MAX_VALUES:,} values, with aliases expanded.")

    def scalar(self, event: Any, key: Key) -> Any:
        text = event.value
        if (event.style and not event.tag) or event.tag == "tag:yaml.org,2002:str":
            return text
        if text.startswith(tuple("\u201c\u201d\u201e\u2018\u2019")):
            raise self.refuse(event, f"{text} has curly quotes. Use straight ones, or none.")
        if key[:2] in _VERBATIM and (len(key) > 2 or text.lower() not in ("", "~", "null")):
            return text
        if text.lower() in _WORDS:
            return _WORDS[text.lower()]
        if re.fullmatch(r"[-+]?[0-9]+(,[0-9]+)+([eE][-+]?[0-9]+)?", text):
            raise self.refuse(
                event,
                f"{key[-1] if key else 'value'} = {text}: the comma is ambiguous. Write a number with a decimal "
                "point and no separators, a list in [brackets], or text in quotes.",
            )
        if not NUMBER.fullmatch(text):
            return text
        return int(text) if re.fullmatch(r"[-+]?[0-9_]{1,40}", text) else to_number(text)

    def sequence(self, key: Key) -> list[Any]:
        items: list[Any] = []
        while not isinstance(event := next(self.events), yaml.SequenceEndEvent):
            if not isinstance(event, yaml.ScalarEvent):
                self.lines[(*key, len(items))] = event.start_mark.line + 1
            items.append(self.node(event, (*key, len(items))))
        return items

    def mapping(self, key: Key) -> dict[str, Any]:
        own: dict[str, Any] = {}
        merged: dict[str, Any] = {}
        while not isinstance(event := next(self.events), yaml.MappingEndEvent):
            if not isinstance(event, yaml.ScalarEvent):
                raise self.refuse(event, 'a key must be a word. A placeholder needs quotes: "{{name}}".')
            name, path = event.value, (*key, fold_key(event.value))
            value = self.node(next(self.events), path)
            if name == "<<":
                for source in reversed(value) if isinstance(value, list) else [value]:
                    if not isinstance(source, dict):
                        raise self.refuse(event, "`<<` merges mappings only.")
                    merged |= source
            elif name in own:
                raise self.refuse(
                    event, f"{name} = {value!r:.60}: repeats the key on line {self.lines[path]}. Keep one."
                )
            else:
                own[name] = value
                self.lines[path] = event.start_mark.line + 1  # type: ignore[union-attr]
        return merged | own
