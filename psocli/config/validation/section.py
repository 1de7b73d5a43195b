"""A mapping of settings, declared as a class: `name: Annotated[type, kind] = setting(default, meaning)`.

The methods are named after pydantic's. Our kinds do all the parsing, so the library would add only its import time,
which is more than NumPy's, to every worker and every call from Python.
"""

import copy
import inspect
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Self, get_args

import numpy as np

from psocli.config.validation.spelling import fold, fold_key, suggest
from psocli.errors import ConfigError


@dataclass(frozen=True, eq=False)
class Kind:
    """A type of setting: its name in the reference, its parser and its JSON Schema."""

    label: str
    parse: Callable[[Any], Any]
    schema: dict[str, Any]


class Field(NamedTuple):
    annotation: Any
    kind: Kind
    default: Any
    meaning: str


class _Setting(NamedTuple):
    default: Any
    meaning: str = ""


def setting(default: Any, meaning: str) -> Any:
    return _Setting(default, meaning)


class Faults(ConfigError):
    """All that is wrong with a section. To those who look no further, it is the first fault."""

    def __init__(self, faults: list[ConfigError]) -> None:
        super().__init__(str(faults[0]), *faults[0].key)
        self.faults = faults


def under(error: ConfigError, *key: str | int) -> ConfigError:
    """`error`, which is about a value, as seen from where that value has `key`."""
    return ConfigError(str(error), *key, *error.key)


class Section:
    """Immutable. An empty value, or MATLAB's `[]`, is the same as leaving its key out."""

    model_fields: ClassVar[dict[str, Field]] = {}
    _by_fold: ClassVar[dict[str, str]] = {}
    model_fields_set: frozenset[str]  # the names that were given

    def __init_subclass__(cls) -> None:
        cls.model_fields = dict(cls.model_fields)
        for name, annotation in inspect.get_annotations(cls).items():
            if hasattr(annotation, "__metadata__"):  # it is Annotated
                declared = getattr(cls, name)
                default, meaning = declared if isinstance(declared, _Setting) else _Setting(declared)
                python_type, kind = get_args(annotation)
                cls.model_fields[name] = Field(python_type, kind, default, meaning)
        cls._by_fold = {fold(name): name for name in cls.model_fields}

    def __init__(self, **values: Any) -> None:
        self._fill(values)

    @classmethod
    def model_validate(cls, data: Any) -> Self:
        section = cls.__new__(cls)
        section._fill(data)
        return section

    def _fill(self, data: Any) -> None:
        given, faults = self.spell(data), []
        values = vars(self)
        for name, field in self.model_fields.items():
            try:
                values[name] = field.kind.parse(given[name]) if name in given else copy.copy(field.default)
            except ConfigError as error:
                faults.append(under(error, name))
        if faults:
            raise Faults(faults)
        values["model_fields_set"] = frozenset(given)
        self.check()

    @classmethod
    def spell(cls, data: Any) -> dict[str, Any]:
        """`data` under the declared names."""
        if not isinstance(data, Mapping):
            raise ConfigError("must be a mapping of `key: value` lines. Check the colons and the indentation.")
        spelled: dict[str, Any] = {}
        for key, value in data.items():
            name = cls._by_fold.get(fold_key(key))
            if name is None:
                advice = "Put a space after the colon." if ":" in str(key) else cls.advise(key)
                raise ConfigError(f"unknown key. {advice}", str(key))
            if name in spelled:
                raise ConfigError(f"repeats {name}. Keep one of the two.", str(key))
            spelled[name] = value
        return {name: value for name, value in spelled.items() if not is_empty(value)}

    @classmethod
    def advise(cls, key: object) -> str:
        """What to do about an unknown key."""
        return suggest(key, cls.model_fields)

    def check(self) -> None:
        """Raises `ConfigError` if the values do not go together."""

    def model_copy(self, *, update: Mapping[str, Any]) -> Self:
        """A copy with other values, which are not checked."""
        section = copy.copy(self)
        vars(section).update(update, model_fields_set=self.model_fields_set.union(update))
        return section

    def __iter__(self) -> Iterator[tuple[str, Any]]:
        return ((name, getattr(self, name)) for name in self.model_fields)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Section) and type(self) is type(other) and list(self) == list(other)

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError(f"{name} cannot be changed: the settings are fixed once they are read.")

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(f'{name}={value!r}' for name, value in self)})"


def is_empty(value: Any) -> bool:
    if isinstance(value, np.ndarray):
        return not value.size
    return value is None or (isinstance(value, (list, tuple)) and not value)
