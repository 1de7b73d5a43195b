"""The settings that say how a program is run."""

import json
import re
import shlex
from collections.abc import Mapping
from typing import Any

from psocli.config.validation import kinds as f
from psocli.config.validation.section import Kind, under
from psocli.errors import ConfigError

Command = list[str] | list[list[str]]
SEPARATORS = ("&&", ";")
REDIRECTIONS = ("|", "||", "<", ">", ">>", "2>", "2>&1", "&")


def _to_argument(value: Any) -> str:
    is_number = isinstance(value, int | float) and not isinstance(value, bool)
    return str(value) if is_number or (isinstance(value, str) and not value) else f.TEXT.parse(value)


def as_lists(line: str) -> str:
    """A shell's command line as the config should have it."""
    try:
        words = shlex.split(re.sub(r"(?<=\w);(?=\s)", " ;", line.strip().replace("\n", " ; ")))
    except ValueError:
        words = line.split()
    if any(word in REDIRECTIONS or word.startswith(("<", ">")) for word in words):
        words = ["sh", "-c", line.strip()]
    commands: list[list[str]] = [[]]
    for word in words:
        if word in SEPARATORS:
            commands.append([])
        else:
            commands[-1].append(word if re.fullmatch(r"[\w./=-]+", word) else json.dumps(word, ensure_ascii=False))
    lists = [f"[{', '.join(command)}]" for command in commands if command]
    return f"{lists[0] if len(lists) == 1 else '[' + ', '.join(lists) + ']':.400}"


def _to_words(value: Any) -> list[str]:
    if isinstance(value, str) and len(value.split()) > 1:
        raise ConfigError(f"must be a list, since no shell splits it: {as_lists(value)}.")
    items = f.as_list(value)
    if items == []:
        raise ConfigError("is empty. Name a program, or remove it.")
    command = [f.TEXT.parse(value)] if items is None else f.each(_to_argument, items)
    f.each(f.FILE.parse, command[:1])
    return command


def _to_command(value: Any) -> Command:
    items = f.as_list(value) or []
    several = bool(items) and f.as_list(items[0]) is not None
    return f.each(_to_words, items) if several else _to_words(value)


def _to_environment(value: Any) -> dict[str, str]:
    if not isinstance(value, Mapping):
        raise ConfigError("must be a mapping, such as {OMP_NUM_THREADS: 2}.")
    environment = {}
    for name, item in value.items():
        try:
            if not isinstance(name, str) or not re.fullmatch(r"[^=:\s\0]+", name):
                raise ConfigError("is no name of an environment variable. Write `NAME: value`.")
            environment[name] = _to_argument(item)
        except ConfigError as error:
            raise under(error, str(name)) from None
    return environment


COMMAND = Kind("list of text, or of such lists", _to_command, {"type": ["array", "string"]})
ENVIRONMENT = Kind("mapping", _to_environment, {"type": "object"})
