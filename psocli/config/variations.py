"""`--vary KEY=a,b`: from one config to a config for each combination of values."""

import copy
import itertools
import math
import re
from dataclasses import dataclass
from typing import Any

from psocli.config.formats.yaml_reader import folded, parse
from psocli.config.load import Config, load
from psocli.config.source import SEED, Source
from psocli.config.validation.spelling import fold_key
from psocli.errors import ConfigError

FLAG = "--vary"
MAX_SETTINGS = 10_000
SECTIONS = ("problem", "options")

# A quote opens a string only at the start of a value, as in YAML: the one in `it's` does not.
_TOKEN = re.compile(r"""(?:^|(?<=[\s,:\[{]))(?:"(?:\\.|[^"\\])*"|'(?:''|[^'])*')|[\[\]{},]""")


@dataclass(frozen=True)
class Variant:
    varied: dict[str, str]  # each key and its value, as the user wrote them
    config: Config

    @property
    def label(self) -> str:
        return ", ".join(
            text if fold_key(key) in SECTIONS else f"{key}={text}" for key, text in self.varied.items()
        ) or str(self.config.options.algorithm)

    def values(self) -> dict[str, Any]:
        return {key: _value(key, text) for key, text in self.varied.items()}

    def varies(self, option: str) -> bool:
        paths = (path for key, text in self.varied.items() for path in _changes(key, text))
        return folded(("options", option)) in map(folded, paths)


def split(values: str) -> list[str]:
    """At the commas that lie outside brackets, braces and quotes."""
    depth, cuts = 0, [-1]
    for token in _TOKEN.finditer(values):
        depth += (token[0] in ("[", "{")) - (token[0] in ("]", "}"))
        if token[0] == "," and depth == 0:
            cuts.append(token.start())
    return [values[start + 1 : end].strip() for start, end in itertools.pairwise([*cuts, len(values)])]


def vary(source: Source, variations: list[str]) -> list[Variant]:
    """Every combination, checked; the last key changes fastest. All get the same seed."""
    axes = [_axis(variation) for variation in variations]
    if (count := math.prod(map(len, axes))) > MAX_SETTINGS:
        raise ConfigError(f"{FLAG} makes {count:,} settings, above the limit of {MAX_SETTINGS:,}. Vary fewer values.")
    source, settings = copy.copy(source), []
    for combination in itertools.product(*axes):
        varied = copy.copy(source)
        for key, text in combination:
            _assign(varied, key, text)
        try:
            settings.append(Variant(dict(combination), load(varied)))
        except ConfigError as error:
            where = " ".join(f"{key}={text}" for key, text in combination)
            raise ConfigError(f"{error}\nThis is in the setting {where}." if where else str(error)) from None
        if source.get(SEED) is None:
            source.put(SEED, settings[0].config.options.seed, "")
    return settings


def _axis(variation: str) -> list[tuple[str, str]]:
    key, _, values = (part.strip() for part in variation.partition("="))
    texts = split(values)
    if not key or "" in texts:
        raise ConfigError(f"{FLAG} {variation}: write KEY=a,b with no empty value, as in {FLAG} algorithm=classic,mmd.")
    if len(set(texts)) < len(texts):
        raise ConfigError(f"{FLAG} {variation}: a value is repeated. Keep one; --runs sets the number of runs.")
    return [(key, text) for text in texts]


def _path(key: str) -> tuple[str, ...]:
    parts = tuple(key.split("."))
    return parts if fold_key(parts[0]) in SECTIONS else ("options", *parts)


def _value(key: str, text: str) -> Any:
    return parse(text, f"{FLAG} {key}", _path(key))[0]


def _changes(key: str, text: str) -> dict[tuple[str, ...], Any]:
    """A mapping for a whole section changes the keys that it names, and leaves the others."""
    path, value = _path(key), _value(key, text)
    if len(path) > 1:
        return {path: value}
    if not isinstance(value, dict):
        raise ConfigError(f"{FLAG} {key}={text}: each value must be a mapping, as in {{algorithm: mmd}}.")
    return {(*path, name): item for name, item in value.items()}


def _assign(source: Source, key: str, text: str) -> None:
    for path, item in _changes(key, text).items():
        if folded(path) == SEED:
            raise ConfigError(f"{FLAG} {key}: all settings share their seeds. Use --seed and --runs.")
        if (place := source.places.get(folded(path), "")).startswith("--") and source.get(path) is not None:
            raise ConfigError(f"{FLAG} {key}: {path[-1]} is also given by {place}. Keep one of the two.")
        source.put(path, item, FLAG)
