"""Plain data to YAML text that `yaml_reader.py` reads back exactly."""

from collections.abc import Iterator
from typing import Any

import yaml

from psocli.config.formats import yaml_syntax
from psocli.config.formats.text import MAX_BYTES
from psocli.errors import ConfigError

_RESERVED = {"inf", "infinity", "true", "false", "null", "yes", "no", "on", "off"}  # ours and YAML 1.1's


def dump(data: dict[str, Any]) -> str:
    """Events are streamed: `yaml.dump` would take a gigabyte for the largest tables."""
    try:
        text = _emit(data, getattr(yaml, "CSafeDumper", yaml.SafeDumper))
    except UnicodeError:  # libyaml cannot escape the undecodable bytes of a file name
        text = _emit(data, yaml.SafeDumper)
    if yaml_syntax.crowded(text) or len(text.encode()) > MAX_BYTES:
        raise _too_large()
    return text


def _too_large() -> ConfigError:
    return ConfigError(
        f"The settings are too large to be stored: the limits are {yaml_syntax.MAX_VALUES:,} values and "
        f"{MAX_BYTES >> 20} MB. Use fewer start points, or let the function read its data from a file."
    )


def _emit(data: dict[str, Any], dumper: Any) -> str:
    def document() -> Iterator[yaml.Event]:
        yield from (yaml.StreamStartEvent(), yaml.DocumentStartEvent())
        values = 0
        for event in _events(data):
            if isinstance(event, yaml.NodeEvent):
                values += yaml_syntax.weight(event.value) if isinstance(event, yaml.ScalarEvent) else 1
            if values > yaml_syntax.MAX_VALUES:
                raise _too_large()
            yield event
        yield from (yaml.DocumentEndEvent(), yaml.StreamEndEvent())

    return yaml.emit(document(), Dumper=dumper, allow_unicode=True, width=2**30)


def _events(value: Any) -> Iterator[yaml.Event]:
    if isinstance(value, dict):
        yield yaml.MappingStartEvent(None, None, True, flow_style=False)
        for name, item in value.items():
            yield _scalar(name)
            yield from _events(item)
        yield yaml.MappingEndEvent()
    elif isinstance(value, list):
        flat = not any(isinstance(item, list | dict) for item in value)
        yield yaml.SequenceStartEvent(None, None, True, flow_style=flat)
        yield from map(_scalar, value) if flat else (event for item in value for event in _events(item))
        yield yaml.SequenceEndEvent()
    else:
        yield _scalar(value)


def _scalar(value: Any) -> yaml.ScalarEvent:
    if isinstance(value, str):
        word = value.isascii() and value.isidentifier() and value.lower() not in _RESERVED
        return yaml.ScalarEvent(None, None, (True, True), value, style=None if word else '"')
    text = "null" if value is None else repr(value).lower()
    if isinstance(value, float) and "." not in text:  # as YAML 1.1 spells them, for the sake of other readers
        text = text.replace("inf", ".inf").replace("nan", ".nan").replace("e", ".0e")
    return yaml.ScalarEvent(None, None, (True, True), text)
