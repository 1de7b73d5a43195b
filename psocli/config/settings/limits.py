"""The limits that `constraints` sets on named outputs."""

from collections.abc import Mapping
from typing import Annotated, Any

from psocli.config.validation import kinds as f
from psocli.config.validation.section import Kind, Section, setting, under
from psocli.errors import ConfigError


class Limits(Section):
    min: Annotated[float | None, f.number()] = setting(None, "The output must be at least this.")
    max: Annotated[float | None, f.number()] = setting(None, "The output must be at most this.")
    equals: Annotated[float | None, f.number()] = setting(None, "The output must be this, within `tol_con`.")

    @classmethod
    def spell(cls, data: Any) -> dict[str, Any]:
        if not isinstance(data, Mapping):
            raise ConfigError("must be limits, such as {max: 0.002}, {min: 19, max: 21} or {equals: 20}.")
        return super().spell(data)

    def check(self) -> None:
        if not self.model_fields_set:
            raise ConfigError("needs `min`, `max` or `equals`.")
        if self.equals is not None and len(self.model_fields_set) > 1:
            raise ConfigError("takes either `equals` or `min` and `max`, not both.")
        if self.min is not None and self.max is not None and self.min > self.max:
            raise ConfigError(f"is above max ({self.max:g}). Swap the two.", "min")


def _to_limits(value: Any) -> dict[str, Limits]:
    if not isinstance(value, Mapping) or not all(isinstance(name, str) for name in value):
        raise ConfigError("must have a line such as `tip: {max: 0.002}` for each output. A function goes in `nonlcon`.")
    limits = {}
    for name, settings in value.items():
        try:
            limits[name] = Limits.model_validate(settings)
        except ConfigError as error:
            raise under(error, name) from None
    return limits


_NUMBERS = {name: field.kind.schema for name, field in Limits.model_fields.items()}
LIMITS = Kind(
    "mapping", _to_limits, {"type": "object", "additionalProperties": {"type": "object", "properties": _NUMBERS}}
)
