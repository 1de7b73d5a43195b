"""A JSON Schema of the config file, for editors. It knows each key's type, but not how keys depend on each other."""

import re
from typing import Any

from psocli.config.settings.options import Options
from psocli.config.settings.problem import Problem
from psocli.config.settings.variable import Variable
from psocli.config.validation.section import Section
from psocli.config.validation.spelling import ALIASES
from psocli.views.settings.reference import default_text, entries

_EMPTY = [{"type": "null"}, {"type": "array", "maxItems": 0}]


def schema() -> dict[str, Any]:
    problem = _section(Problem)
    problem["properties"]["variables"]["anyOf"][0] = {"type": "object", "additionalProperties": _section(Variable)}
    document = _mapping({"problem": problem, "options": _section(Options)}, "#")
    document["patternProperties"][r"^(x-|\.|\$schema)"] = {}
    return {"$schema": "http://json-schema.org/draft-07/schema#", "title": "A pso config", **document}


def _section(section: type[Section]) -> dict[str, Any]:
    properties = {}
    for entry in entries(section):
        field = section.model_fields[entry.name]
        default = "" if section is Variable else f" Default: {default_text(entry)}."
        properties[entry.name] = {"description": entry.meaning + default, "anyOf": [field.kind.schema, *_EMPTY]}
    places: dict[type[Section], str] = {
        Problem: "#/properties/problem",
        Options: "#/properties/options",
        Variable: "#/properties/problem/properties/variables/anyOf/0/additionalProperties",
    }
    return _mapping(properties, places[section]) | {"type": ["object", "null"]}


def _mapping(properties: dict[str, Any], place: str) -> dict[str, Any]:
    """Editors offer the `properties`. The patterns let other spellings pass, such as `PopulationSize`."""
    spellings = {name: name for name in properties} | {
        alias: name for alias, name in ALIASES.items() if name in properties
    }
    patterns = {_pattern(word, name): {"$ref": f"{place}/properties/{name}"} for word, name in spellings.items()}
    return {"type": "object", "properties": properties, "patternProperties": patterns, "additionalProperties": False}


def _pattern(word: str, name: str) -> str:
    """Matches `word` in any case, but not `name` itself, whose faults would be reported twice."""
    letters = re.sub("[a-z]", lambda letter: f"[{letter[0]}{letter[0].upper()}]", word).replace("_", "[-_ ]?")
    return f"^(?!{name}$){letters}$"
