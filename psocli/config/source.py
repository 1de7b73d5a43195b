"""Settings as the user wrote them, and where: this is what turns a bad key into a file and a line."""

import reprlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from psocli.config.formats.text import read_text
from psocli.config.formats.yaml_reader import child, dotted, folded, parse
from psocli.config.validation.section import Faults
from psocli.config.validation.spelling import fold_key
from psocli.errors import ConfigError, Key

SEED = ("options", "seed")
_ABSENT = object()
_SHORT = reprlib.Repr()
_SHORT.maxstring, _SHORT.maxother, _SHORT.maxlevel = 200, 80, 2


@dataclass
class Source:
    data: Any
    path: Path | None = None
    places: dict[Key, str] = field(default_factory=dict)  # by folded key: `file:line`, or the flag that set it

    @classmethod
    def read(cls, path: Path) -> "Source":
        text = read_text(path)
        data, lines = parse(text.content, str(path), guessed=text.guessed)
        if not isinstance(data, dict):
            found = "is empty" if data is None else f"holds {_SHORT.repr(data)}"
            raise ConfigError(f"{path}:1: {found}, and needs a `problem:` section. `pso init` writes an example.")
        return cls(data, path, {key: f"{path}:{line}" for key, line in lines.items()})

    def assign(self, assignment: str, flag: str = "--set") -> None:
        """Applies KEY=VALUE. A bare key is an option."""
        name, equals, text = assignment.partition("=")
        key = tuple(part.strip() for part in name.split("."))
        if not equals or not all(key):
            raise ConfigError(f"{flag} {assignment}: write KEY=VALUE, as in {flag} generations=500.")
        if fold_key(key[0]) not in ("problem", "options"):
            key = ("options", *key)
        self.put(key, parse(text or "null", f"{flag} {name}", key)[0], flag)

    def put(self, key: tuple[str, ...], value: Any, place: str) -> None:
        prefix = folded(key)
        made = [prefix[:length] for length in range(1, len(key)) if self.get(key[:length]) is None]
        try:
            self.data = _with(self.data, key, value, 0)
        except ConfigError as error:
            asker = f" for {place} {dotted(key)}" if place else ""
            raise ConfigError(self.describe(error.key, f"has no keys to set{asker}. Give its whole value.")) from None
        self.places = {k: where for k, where in self.places.items() if k[: len(prefix)] != prefix}
        self.places |= dict.fromkeys([*made, prefix], place)

    def get(self, key: Key, default: Any = None) -> Any:
        value = self.data
        for depth, part in enumerate(key):
            if isinstance(value, Mapping):
                value = value.get(_spelling(value, key[:depth], part), _ABSENT)
            elif isinstance(value, list | tuple) and isinstance(part, int) and part < len(value):
                value = value[part]
            else:
                return default
        return default if value is _ABSENT else value

    def describe(self, key: Key, message: str) -> str:
        known = (self.places.get(folded(key[:length])) for length in range(len(key), 0, -1))
        place = next((where for where in known if where), f"{self.path}:1" if self.path else "")
        name, value = dotted(key), self.get(key, _ABSENT)
        if value is not _ABSENT and not (len(key) <= 1 and isinstance(value, Mapping)):
            name += f" = {_shown(value)}"
        return ": ".join(part for part in (place, name, message) if part)

    @contextmanager
    def locating(self, *root: str) -> Iterator[None]:
        """Gives errors about a key their file, line and value."""
        try:
            yield
        except ConfigError as error:
            if not error.key and not root:
                raise
            faults = error.faults if isinstance(error, Faults) else [error]
            raise ConfigError("\n".join(self.describe((*root, *fault.key), str(fault)) for fault in faults)) from None


def _shown(value: Any) -> str:
    if value is None or isinstance(value, bool):
        return "(empty)" if value is None else str(value).lower()
    return _SHORT.repr(value)


def _spelling(mapping: Mapping[Any, Any], parent: Key, name: str | int) -> Any:
    """How `mapping`, which lies at `parent`, spells `name`."""
    if name in mapping:
        return name
    parent = folded(parent)
    wanted = child(parent, name)
    return next((other for other in mapping if child(parent, str(other)) == wanted), name)


def _with(data: Any, key: tuple[str, ...], value: Any, depth: int) -> Any:
    """A copy of `data` with `value` at `key`. Others may hold `data`, so nothing is changed in place."""
    if depth == len(key):
        return value
    if isinstance(data, str) and folded(key[:depth]) == ("options", "inertia"):
        data = {"kind": data}
    if not isinstance(data, Mapping) and data is not None and not (isinstance(data, list) and not data):
        raise ConfigError("is not a mapping.", *key[:depth])
    mapping = dict(data or {})
    name = _spelling(mapping, key[:depth], key[depth])
    mapping[name] = _with(mapping.get(name), key, value, depth + 1)
    return mapping
