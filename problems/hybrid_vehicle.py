"""Which six gear ratios let a hybrid car drive the Japanese 10-15 cycle on the least fuel?

After section IV-B of Ebbesen, Kiwitz and Guzzella, "A Generic Particle Swarm Optimization Matlab Function".
A gearbox is judged with the best possible control, so each evaluation solves a dynamic programme.

`vehicle` names a folder of tables; a relative path starts at this file's folder. The tables in vehicle/ are
not the authors', so they do not give the paper's figures.
"""

from functools import cache
from pathlib import Path

import numpy as np
from powertrain import Vehicle
from torque_split import SOC_END, SPLITS, Policy


@cache
def load(vehicle):
    return Vehicle(Path(__file__).parent / Path(vehicle).expanduser())


def best_policy(ratios, car):
    return Policy(car.battery, *car.demands(ratios, SPLITS))


def fuel_consumption(ratios, vehicle="vehicle"):
    """The fitness, in L/100 km; infinite if the car cannot follow the cycle. Ratios include the final drive.

    This is the dynamic programme's own value at the start. It is smoother in the ratios than the fuel that a
    simulated drive adds up, and needs no second pass.
    """
    car = load(vehicle)
    return car.litres_per_100_km(best_policy(ratios, car).least_fuel)


def state_of_charge(options, state, flag, vehicle="vehicle"):
    """Draw the cycle, when the engine runs, and the battery's state of charge with the best gearbox."""
    if flag != "done" or not np.isfinite(state.fval):
        return None
    from matplotlib.figure import Figure

    car = load(vehicle)
    soc, fuel = best_policy(state.x, car).drive()
    seconds, speed = np.arange(len(soc)), 3.6 * car.speed

    figure = Figure(figsize=(9, 6), layout="constrained")
    top, middle, bottom = figure.subplots(3, sharex=True, height_ratios=(3, 1.3, 3))
    ratios = ", ".join(f"{ratio:.2f}" for ratio in state.x)
    top.set(title=f"{state.fval:.4f} L/100 km with ratios {ratios}", ylabel="Speed (km/h)")
    top.plot(seconds[:-1] + 0.5, speed, color="black", linewidth=1)
    top.stairs(speed * (fuel > 0), seconds, fill=True, color="tab:orange", label="engine burns fuel")
    top.legend(loc="upper left")
    middle.stairs(car.gear, seconds, baseline=None, color="tab:gray")
    middle.set(ylabel="Gear", yticks=range(1, len(state.x) + 1))
    bottom.axhspan(*SOC_END, color="tab:green", alpha=0.2, label="where it must end")
    bottom.plot(seconds, soc)
    bottom.set(xlabel="Time (s)", ylabel="State of charge", xlim=(0, seconds[-1]))
    bottom.legend(loc="best")
    return figure
