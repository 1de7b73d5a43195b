"""Settings as the user wrote them, and where: this is what turns a bad key into a file and a line."""

import reprlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from psocli.config.fields import fold_key
from psocli.config.reader import folded, parse
from psocli.config.text import read_text
from psocli.errors import ConfigError, Key

_ABSENT = object()
_SHORT = reprlib.Repr()
_SHORT.maxstring, _SHORT.maxother, _SHORT.maxlevel = 200, 80, 2


@dataclass
class Source:
    data: Any
    path: Path | None = None
    places: dict[Key, str] = field(default_factory=dict)

    @classmethod
    def read(cls, path: Path) -> "Source":
        data, lines = parse(read_text(path), str(path))
        if not isinstance(data, dict):
            raise ConfigError(f"{path}:1: needs a `problem:` section. `pso init` writes an example.")
        return cls(data, path, {key: f"{path}:{line}" for key, line in lines.items()})

    def assign(self, assignment: str, flag: str = "--set") -> None:
        """Applies KEY=VALUE. A bare key is an option."""
        name, equals, text = assignment.partition("=")
        if not equals or not name.strip():
            raise ConfigError(f"{flag} {assignment}: write KEY=VALUE, as in {flag} generations=500.")
        key = tuple(name.strip().split("."))
        if fold_key(key[0]) not in ("problem", "options"):
            key = ("options", *key)
        self.put(key, parse(text, f"{flag} {name}", key)[0], flag)

    def put(self, key: tuple[str, ...], value: Any, place: str) -> None:
        self.data = _with(self.data, key, value, 0)
        prefix = folded(key)
        self.places = {k: where for k, where in self.places.items() if k[: len(prefix)] != prefix}
        self.places[prefix] = place

    def get(self, key: Key, default: Any = None) -> Any:
        value = self.data
        for part in key:
            if isinstance(value, Mapping):
                names = [name for name in value if fold_key(name) == fold_key(part)]
                value = value[part if part in value else names[-1]] if names else _ABSENT
            elif isinstance(value, list) and isinstance(part, int) and part < len(value):
                value = value[part]
            else:
                value = _ABSENT
        return default if value is _ABSENT else value

    def describe(self, key: Key, message: str) -> str:
        known = (self.places.get(folded(key[:length])) for length in range(len(key), 0, -1))
        place = next((where for where in known if where), str(self.path or ""))
        name = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in key).lstrip(".")
        value = self.get(key, _ABSENT)
        if value is not _ABSENT and not (len(key) <= 1 and isinstance(value, Mapping)):
            name += f" = {_SHORT.repr(value)}"
        return ": ".join(part for part in (place, name, message) if part)

    @contextmanager
    def locating(self, *root: str) -> Iterator[None]:
        """Gives errors about a key their file, line and value."""
        try:
            yield
        except ValidationError as invalid:
            lines = []
            for item in invalid.errors()[:10]:
                cause = item.get("ctx", {}).get("error")
                key = (*root, *item["loc"], *getattr(cause, "key", ()))
                lines.append(self.describe(key, str(cause or item["msg"])))
            raise ConfigError("\n".join(lines)) from None
        except ConfigError as error:
            if not error.key and not root:
                raise
            raise ConfigError(self.describe((*root, *error.key), str(error))) from None


def _with(data: Any, key: tuple[str, ...], value: Any, depth: int) -> Any:
    """A copy of `data` with `value` at `key`. YAML aliases share objects, so nothing is changed in place."""
    if depth == len(key):
        return value
    if isinstance(data, str) and fold_key(key[depth - 1]) == "inertia":
        data = {"kind": data}
    mapping = dict(data) if isinstance(data, Mapping) else {}
    users_own = (depth >= 2 and fold_key(key[1]) == "args") or (depth == 2 and fold_key(key[1]) == "variables")
    same = (name for name in mapping if not users_own and fold_key(name) == fold_key(key[depth]))
    name = next(same, key[depth])
    mapping[name] = _with(mapping.get(name), key, value, depth + 1)
    return mapping
