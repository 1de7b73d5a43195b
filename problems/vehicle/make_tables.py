"""Write the tables of the example's hybrid car: python make_tables.py [FOLDER]

The components are plain loss models with plausible coefficients, not measurements. To model another car,
write tables with the same names and columns, and name their folder in the config's `args.vehicle`.
"""

import sys
from pathlib import Path

import numpy as np

# The Japanese 10-15 mode test, as ramps of (seconds, km/h at the end).
TEN_MODE = [
    *[(20, 0), (7, 20), (15, 20), (7, 0)],
    *[(16, 0), (14, 40), (15, 40), (10, 20), (2, 20), (12, 40), (10, 20), (7, 0)],
]
FIFTEEN_MODE = [
    *[(65, 0), (18, 50), (12, 50), (4, 40), (4, 40), (16, 60), (10, 60), (11, 70), (10, 70)],
    *[(10, 50), (4, 50), (22, 70), (5, 70), (20, 30), (10, 0), (10, 0)],
]
RAMPS = [(24, 0), *3 * TEN_MODE, *FIFTEEN_MODE]
SHIFT_SPEEDS = (17, 30, 43, 54, 64)  # km/h from which gears 2 to 6 are used


def cycle():
    """One row per second: the mean speed over that second, its change, and the gear."""
    durations, ends = np.transpose(RAMPS)
    seconds = np.arange(durations.sum() + 1)
    km_h = np.interp(seconds, np.r_[0, durations.cumsum()], np.r_[0, ends])
    mean = (km_h[:-1] + km_h[1:]) / 2
    return {
        "t_s": seconds[:-1],
        "speed_m_s": mean / 3.6,
        "accel_m_s2": np.diff(km_h) / 3.6,
        "gear": 1 + np.digitize(mean, SHIFT_SPEEDS),
    }


def engine():
    """A two-litre Willans engine: fuel buys torque at a fixed rate, after friction has had its share."""
    speed = np.arange(100, 601, 50)
    torque_per_bar = 1e5 * 2e-3 / (4 * np.pi)  # of mean effective pressure, in a four-stroke engine
    friction_bar = 1.1 + 6e-4 * speed + 2.5e-6 * speed**2
    wall_heat_loss = 0.05 * np.sqrt(100 / speed)  # slow strokes give the heat more time
    late_burn_loss = 0.03 * (speed / 600) ** 2
    return {
        "speed_rad_s": speed,
        "drag_torque_Nm": torque_per_bar * friction_bar,
        "internal_efficiency": 0.46 - wall_heat_loss - late_burn_loss,
        "max_torque_Nm": torque_per_bar * (12 - 4 * ((speed - 380) / 300) ** 2),
    }


def motor_efficiency():
    """Copper losses grow with the square of the torque, iron and windage losses with the speed."""
    speeds = np.arange(0, 601, 40)
    table = {"speed_rad_s": speeds}
    for torque in range(0, 161, 10):
        # At zero the efficiency would vanish, and the model divides by it: use a point just inside.
        w, t = np.maximum(speeds, 15), max(torque, 4)
        losses = 0.13 * t**2 + 1.2 * w + 6e-6 * w**3 + 0.04 * w * t + 80
        table[f"T{torque}"] = np.round(100 * w * t / (w * t + losses), 1)
    return table


def motor_limit():
    """140 N m up to the corner speed, and 22 kW beyond it."""
    speed = np.arange(0, 601, 40)
    return {"speed_rad_s": speed, "max_abs_torque_Nm": 22e3 / np.maximum(speed, 22e3 / 140)}


def battery():
    """192 nickel-metal hydride cells in series. They resist discharge when empty and charge when full."""
    soc = np.linspace(0.1, 0.9, 9)
    cells = 192
    return {
        "soc": soc,
        "open_circuit_V": cells * (1.28 + 0.0257 * np.log(soc / (1 - soc))),  # Nernst
        "R_discharge_ohm": cells * 1e-3 * (1.4 + 0.3 / soc),
        "R_charge_ohm": cells * 1e-3 * (1.8 + 0.7 / (1 - soc)),
    }


TABLES = {
    "jn1015.csv": cycle,
    "hev_engine.csv": engine,
    "hev_motor_efficiency_percent.csv": motor_efficiency,
    "hev_motor_limit.csv": motor_limit,
    "hev_battery.csv": battery,
}


def write_tables(folder):
    folder.mkdir(parents=True, exist_ok=True)
    for name, make in TABLES.items():
        table = make()
        rows = np.column_stack(list(table.values()))
        np.savetxt(folder / name, rows, fmt="%.6g", delimiter=",", header=",".join(table), comments="")


if __name__ == "__main__":
    write_tables(Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).parent)
