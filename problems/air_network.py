"""How much air a fan drives through a T-shaped duct, and how it divides. SI units, per metre of depth.

The legs are, in order: the inlet, the channel straight on, and the branch. Friction and heat transfer follow
correlations for fully developed flow, which are rough for ducts this short.
"""

from dataclasses import dataclass

import numpy as np

DENSITY = 1.16
SPECIFIC_HEAT = 1007.0
VISCOSITY = 1.85e-5
CONDUCTIVITY = 0.0263
PRANDTL = VISCOSITY * SPECIFIC_HEAT / CONDUCTIVITY

# The fan's pressure falls along a parabola, from FAN_PRESSURE at no flow to nothing at FAN_FLOW.
FAN_PRESSURE = 1500.0
FAN_FLOW = 3.0

# Losses, in dynamic pressures.
ENTRY_LOSS = 0.5
OUTLET_LOSS = 4.0  # the jet and a grille
RUN_LOSS = 0.4  # straight through the tee, times the square of the branch's share


@dataclass(frozen=True)
class Airflow:
    """One value per leg."""

    flows: np.ndarray  # m^2/s
    film_coefficients: np.ndarray  # W/(m^2 K)

    @property
    def capacity_rates(self):
        return DENSITY * SPECIFIC_HEAT * self.flows


def solve_airflow(lengths, main_width, branch_width):
    """Find the flows at which the fan's pressure is used up on the way to either outlet."""
    diameters = 2 * np.array([main_width, main_width, branch_width])
    friction = np.full(3, 0.02)
    for _ in range(100):
        flows = _flows(friction * lengths / diameters, main_width, branch_width)
        reynolds = 2 * DENSITY * flows / VISCOSITY
        previous, friction = friction, np.maximum(0.3164 * reynolds**-0.25, 96 / reynolds)  # Blasius
        if np.abs(friction - previous).max() < 1e-13:
            nusselt = np.maximum(0.023 * reynolds**0.8 * PRANDTL**0.4, 7.54)  # Dittus and Boelter
            return Airflow(flows, nusselt * CONDUCTIVITY / diameters)
    raise RuntimeError(f"the friction factors did not settle for widths {main_width} and {branch_width}")


def _flows(friction_losses, main_width, branch_width):
    """The flows if the friction losses did not depend on them.

    On the inlet's dynamic pressure, a share r turning off loses 1 + branch * r^2, and the rest loses
    RUN_LOSS * r^2 + straight * (1 - r)^2. Both end at the same pressure, which is a quadratic in r.
    """
    straight = OUTLET_LOSS + friction_losses[1]
    branch = (1 + OUTLET_LOSS + friction_losses[2]) * (main_width / branch_width) ** 2
    r = (straight - 1) / (straight + np.sqrt(straight**2 - (straight + RUN_LOSS - branch) * (straight - 1)))
    loss = ENTRY_LOSS + friction_losses[0] + 1 + branch * r**2
    total = np.sqrt(FAN_PRESSURE / (FAN_PRESSURE / FAN_FLOW**2 + DENSITY * loss / (2 * main_width**2)))
    return total * np.array([1, 1 - r, r])
