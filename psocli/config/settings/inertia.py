"""The parameters of the inertia rules. Their formulas are in engine/swarm/inertia.py, under the same `kind`."""

from collections.abc import Mapping
from typing import Annotated, Any, ClassVar

from psocli.config.validation.kinds import SWITCH, choice, number, to_number
from psocli.config.validation.section import Kind, Section
from psocli.config.validation.spelling import fold
from psocli.errors import ConfigError

Number = Annotated[float, number()]


class Inertia(Section):
    kind: ClassVar[str]

    def span(self) -> tuple[float, ...]:
        """The weights that the user fixed, for the stability check."""
        return ()


class Constant(Inertia):
    kind = "constant"
    value: Number = 0.7298

    def span(self) -> tuple[float, ...]:
        return (self.value,)


class Stable(Inertia):
    """Ebbesen et al., eq. 7 and 8: from the top of the stable range to its bottom."""

    kind = "stable"
    margin: Annotated[float, number(0)] = 1e-12  # the paper's epsilon


class Linear(Inertia):
    """Eq. 5 of the text "Particle Swarm Optimization", which the rules below come from too."""

    kind = "linear"
    start: Number = 0.9
    end: Number = 0.4

    def span(self) -> tuple[float, ...]:
        return self.start, self.end


class Nonlinear(Linear):
    """Eq. 9, after Chatterjee and Siarry."""

    kind = "nonlinear"
    exponent: Annotated[float, number(0, strict=True)] = 1.2


class Random(Inertia):
    """Eq. 6, read so that its mean is the stated 0.75."""

    kind = "random"


class Gaussian(Inertia):
    """Eq. 7, after Pant et al."""

    kind = "gaussian"


class Adaptive(Inertia):
    """Eq. 10 to 13, after Suresh et al.: the farther a particle is from the best point, the less inertia it keeps."""

    kind = "adaptive"
    position_update: Annotated[bool, SWITCH] = False  # scales the position, so it depends on the origin


RULES = {rule.kind: rule for rule in (Constant, Stable, Linear, Nonlinear, Random, Gaussian, Adaptive)}
_NAME = choice(*RULES)


def _parse(value: Any) -> Inertia:
    if isinstance(value, Inertia):
        return value
    if isinstance(value, Mapping):
        kinds = [item for key, item in value.items() if fold(key) == "kind"]
        if len(kinds) != 1:
            raise ConfigError("needs one `kind`, as in {kind: linear, start: 0.9, end: 0.4}.")
        parameters = {key: item for key, item in value.items() if fold(key) != "kind"}
        rule = RULES[_NAME.parse(kinds[0])]
        if parameters and not rule.model_fields:
            raise ConfigError(f"the {rule.kind} rule takes no parameters. Keep `kind` alone.")
        return rule.model_validate(parameters)
    try:
        return Constant(value=to_number(value))
    except ConfigError:
        return RULES[_NAME.parse(value)]()


_PARAMETERS = {
    name: {"type": "boolean" if field.annotation is bool else "number"}
    for rule in RULES.values()
    for name, field in rule.model_fields.items()
}
_MAPPING = {"type": "object", "required": ["kind"], "properties": {"kind": _NAME.schema, **_PARAMETERS}}
INERTIA = Kind(f"number | {_NAME.label}", _parse, {"anyOf": [{"type": "number"}, _NAME.schema, _MAPPING]})
