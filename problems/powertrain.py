"""A quasi-static model of a parallel hybrid car, in steps of one second. SI units.

The structure and the constants below follow the example in Ebbesen, Kiwitz and Guzzella, "A Generic Particle
Swarm Optimization Matlab Function". The engine, motor, battery and driving cycle come from a folder of
tables; vehicle/make_tables.py shows their format.
"""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.interpolate import RegularGridInterpolator, make_interp_spline

MASS = 1800.0
WHEEL_RADIUS = 0.3
ROLLING_FORCE = 144.0
AERODYNAMIC_FACTOR = 0.48  # N s^2/m^2
GEARBOX_EFFICIENCY = 0.95
ENGINE_INERTIA = 0.14
MOTOR_INERTIA = 0.03
IDLE_SPEED = 100.0  # rad/s
HEATING_VALUE = 42.5e6  # J/kg
FUEL_DENSITY = 0.75  # kg/L
CAPACITY = 6 * 3600.0  # A s
MAX_DISCHARGE_CURRENT = 100.0
MAX_CHARGE_CURRENT = 125.0
CHARGE_EFFICIENCY = 0.9


@dataclass(frozen=True)
class Battery:
    """A voltage source behind a resistance, tabulated over the state of charge."""

    soc: np.ndarray
    voltage: np.ndarray
    discharge_resistance: np.ndarray
    charge_resistance: np.ndarray

    def drain(self, soc, power):
        """The state of charge lost by giving `power` for a second, or NaN where the battery cannot."""
        voltage = np.interp(soc, self.soc, self.voltage)
        discharging = power > 0
        resistance = np.where(
            discharging,
            np.interp(soc, self.soc, self.discharge_resistance),
            np.interp(soc, self.soc, self.charge_resistance),
        )
        with np.errstate(invalid="ignore"):  # more power than the battery has at any current
            root = np.sqrt(voltage**2 - 4 * power * resistance)
        current = np.where(discharging, 2, 2 * CHARGE_EFFICIENCY) * power / (voltage + root)
        allowed = (current <= MAX_DISCHARGE_CURRENT) & (current >= -MAX_CHARGE_CURRENT)
        return np.where(allowed, current / CAPACITY, np.nan)


class Vehicle:
    """The components and the driving cycle that a folder of tables describes."""

    def __init__(self, folder):
        folder = Path(folder)
        _, self.speed, self.acceleration, gear = _columns(folder / "jn1015.csv")
        self.gear = gear.astype(int)
        self.battery = Battery(*_columns(folder / "hev_battery.csv"))

        speeds, drag, efficiency, limit = _columns(folder / "hev_engine.csv")
        self._engine_drag = speeds, drag
        self._engine_efficiency = make_interp_spline(speeds, efficiency, k=1)  # these extrapolate
        self._engine_limit = make_interp_spline(speeds, limit, k=1)
        self._motor_limit = make_interp_spline(*_columns(folder / "hev_motor_limit.csv"), k=1)

        motor_map = folder / "hev_motor_efficiency_percent.csv"
        torques = [float(name.removeprefix("T")) for name in motor_map.read_text().split()[0].split(",")[1:]]
        columns = _columns(motor_map)
        self._motor_efficiency = RegularGridInterpolator(
            (columns[0], torques), columns[1:].T / 100, bounds_error=False, fill_value=np.nan
        )

    def demands(self, ratios, splits):
        """Fuel (kg) and electric power (W) for each second (rows) and torque split (columns).

        A split is the motor's share of the torque: 1 is electric with the engine decoupled, 0 is the engine
        alone, and below 0 the engine also charges the battery. The power is NaN where a split is impossible.
        """
        ratio = np.asarray(ratios, dtype=float)[self.gear - 1, np.newaxis]
        v, a = self.speed[:, np.newaxis], self.acceleration[:, np.newaxis]
        omega, omega_rate = ratio * v / WHEEL_RADIUS, ratio * a / WHEEL_RADIUS

        wheel = WHEEL_RADIUS * (ROLLING_FORCE + AERODYNAMIC_FACTOR * v**2 + MASS * a)
        gearbox = np.where(wheel > 0, wheel / GEARBOX_EFFICIENCY, wheel * GEARBOX_EFFICIENCY) / ratio
        engine_burden = ENGINE_INERTIA * omega_rate + np.interp(omega, *self._engine_drag)
        torque = (gearbox + MOTOR_INERTIA * omega_rate + (splits != 1) * engine_burden) * (omega > 0)
        motor = splits * torque
        engine = (1 - splits) * np.maximum(torque, 0)  # the brakes take what the motor leaves

        fuel = engine * omega / (self._engine_efficiency(omega) * HEATING_VALUE)
        efficiency = self._motor_efficiency((omega, np.abs(motor)))  # NaN off the map
        power = omega * np.where(motor >= 0, motor / efficiency, motor * efficiency)
        impossible = (
            ((engine > 0) & (omega < IDLE_SPEED))
            | ((torque < 0) & (motor > 0))
            | (engine > self._engine_limit(omega))
            | (np.abs(motor) > self._motor_limit(omega))
        )
        return fuel, np.where(impossible, np.nan, power)

    def litres_per_100_km(self, kilograms):
        return kilograms / FUEL_DENSITY / self.speed.sum() * 1e5


def _columns(path):
    return np.loadtxt(path, delimiter=",", skiprows=1, ndmin=2).T.copy()
