"""The inertia rules. A rule is one class: its parameters and its formula. List it in `RULES`."""

from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray

from psocli.config.fields import SWITCH, choice, number, to_number
from psocli.config.names import fold
from psocli.config.section import Kind, Section
from psocli.errors import ConfigError

Weight = float | NDArray[np.float64]
Number = Annotated[float, number()]


class Moment(NamedTuple):
    """What a rule may look at."""

    fraction: float  # of the run that lies behind: (k - 1) / K before move k of K
    attraction: float  # cognitive plus social
    positions: NDArray[np.float64]
    best: NDArray[np.float64]
    rng: np.random.Generator


class Inertia(Section):
    kind: ClassVar[str]

    def weight(self, moment: Moment) -> Weight:
        """One weight for the swarm, or a column with one for each particle."""
        raise NotImplementedError

    def span(self) -> tuple[float, ...]:
        """The weights that the user fixed, for the stability check."""
        return ()

    def origin(self, moment: Moment) -> NDArray[np.float64]:
        """The positions that the new velocities are added to."""
        return moment.positions


class Constant(Inertia):
    kind = "constant"
    value: Number = 0.7298

    def weight(self, moment: Moment) -> Weight:
        return self.value

    def span(self) -> tuple[float, ...]:
        return (self.value,)


class Stable(Inertia):
    """Ebbesen et al., eq. 7 and 8: from the top of the stable range to its bottom."""

    kind = "stable"
    margin: Annotated[float, number(0)] = 1e-12  # the paper's epsilon

    def weight(self, moment: Moment) -> Weight:
        start, end = 1 - self.margin, moment.attraction / 2 - 1 + self.margin
        return start + (end - start) * moment.fraction


class Linear(Inertia):
    """Eq. 5 of the text "Particle Swarm Optimization", which the rules below come from too."""

    kind = "linear"
    start: Number = 0.9
    end: Number = 0.4

    def weight(self, moment: Moment) -> Weight:
        return self.start + (self.end - self.start) * moment.fraction

    def span(self) -> tuple[float, ...]:
        return self.start, self.end


class Nonlinear(Linear):
    """Eq. 9, after Chatterjee and Siarry."""

    kind = "nonlinear"
    exponent: Annotated[float, number(0, strict=True)] = 1.2

    def weight(self, moment: Moment) -> Weight:
        return (1 - moment.fraction) ** self.exponent * (self.start - self.end) + self.end


class Random(Inertia):
    """Eq. 6, read so that its mean is the stated 0.75."""

    kind = "random"

    def weight(self, moment: Moment) -> Weight:
        return 0.5 + moment.rng.random() / 2


class Gaussian(Inertia):
    """Eq. 7, after Pant et al."""

    kind = "gaussian"

    def weight(self, moment: Moment) -> Weight:
        return abs(moment.rng.standard_normal()) / 2


class Adaptive(Inertia):
    """Eq. 10 to 13, after Suresh et al.: the farther a particle is from the best point, the less inertia it keeps."""

    kind = "adaptive"
    position_update: Annotated[bool, SWITCH] = False  # scales the position, so it depends on the origin

    def weight(self, moment: Moment) -> Weight:
        offsets = moment.positions - moment.best
        offsets /= np.abs(offsets).max(initial=0) or 1  # or their squares may leave the range of floats
        distance = np.linalg.norm(offsets, axis=1, keepdims=True)
        return moment.rng.uniform(0.5, 1) * (1 - distance / (distance.max() or 1))

    def origin(self, moment: Moment) -> NDArray[np.float64]:
        if not self.position_update:
            return moment.positions
        return (1 - moment.rng.uniform(-0.25, 0.25, (len(moment.positions), 1))) * moment.positions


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
