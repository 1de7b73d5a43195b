"""The settings that say how a program is run."""

import re
from typing import Any

from psocli.config.validation import kinds as f
from psocli.config.validation.section import Kind
from psocli.errors import ConfigError


def _to_argument(value: Any) -> str:
    is_number = isinstance(value, int | float) and not isinstance(value, bool)
    return str(value) if is_number or (isinstance(value, str) and not value) else f.TEXT.parse(value)


def _to_command(value: Any) -> list[str]:
    if isinstance(value, str) and len(value.split()) > 1:
        words = ", ".join(word if re.fullmatch(r"[\w./=-]+", word) else f'"{word}"' for word in value.split())
        raise ConfigError(f"must be a list, since no shell splits it: [{words:.200}].")
    items = f.as_list(value)
    command = [f.TEXT.parse(value)] if items is None else f.each(_to_argument, items)
    f.each(f.FILE.parse, command[:1])
    return command


COMMAND = Kind("list of text", _to_command, {"type": ["array", "string"]})
