"""Dynamic programming for the torque split that takes a hybrid car through a cycle on the least fuel.

The state is the battery's state of charge, which must end where it began. At each step the grid spans just
the states from which that end can still be reached. A fixed grid would have to interpolate between reachable
and unreachable states, and would smear the penalty of the latter over the solution.
"""

import numpy as np

SPLITS = np.arange(-10, 11) / 10  # holds exactly 1, at which the engine is decoupled
STATES = 61
SOC_LIMITS = (0.4, 0.7)
SOC_START = 0.55
SOC_END = (0.55, 0.56)

_PENALTY = 1000.0  # kg; finite, so that it can be interpolated
_SLACK = 1e-9  # the grid's end points land on the next grid's, up to rounding
_BLOCK = 12  # steps whose transitions are computed together: few NumPy calls, on arrays that fit the cache


class Policy:
    """The least fuel from every step and state of charge to the end of the cycle.

    `fuel` and `power` have a row per step and a column per split; NaN power rules a split out.
    `least_fuel` is the result from the start, in kg, and infinite if the cycle cannot be driven.
    """

    def __init__(self, battery, fuel, power):
        self._battery = battery
        # At a standstill there is nothing to decide.
        self._active = np.any((fuel != 0) | (power != 0), axis=1)
        self._fuel, self._power = fuel[self._active], power[self._active]
        self.least_fuel = np.inf

        windows = _windows(battery, self._power)
        if windows is None or not windows[0, 0] <= SOC_START <= windows[0, 1]:
            return
        states = np.linspace(*windows.T, STATES, axis=1)
        self._grids = states + np.linspace(-_SLACK, _SLACK, STATES)
        self._to_go = np.zeros_like(states)
        for end in range(len(self._power), 0, -_BLOCK):
            steps = np.arange(max(end - _BLOCK, 0), end)[::-1]
            soc = states[steps, np.newaxis, :]
            landings = soc - battery.drain(soc, self._power[steps, :, np.newaxis])
            for step, after in zip(steps.tolist(), landings, strict=True):
                self._to_go[step] = np.fmin.reduce(self._costs(step, after), initial=_PENALTY)
        self.least_fuel = float(np.interp(SOC_START, self._grids[0], self._to_go[0]))

    def _costs(self, step, after):
        """The fuel to the end if each split (rows) leads to the states `after`; NaN where they are NaN."""
        to_go = np.interp(after, self._grids[step + 1], self._to_go[step + 1], _PENALTY, _PENALTY)
        return self._fuel[step, :, np.newaxis] + to_go

    def drive(self):
        """Follow the policy. Gives the state of charge before and after each step, and each step's fuel."""
        if np.isinf(self.least_fuel):
            raise ValueError("no sequence of torque splits completes the cycle")
        soc, burnt = [SOC_START], []
        for step, power in enumerate(self._power):
            after = soc[-1] - self._battery.drain(soc[-1], power)
            best = np.nanargmin(self._costs(step, after[:, np.newaxis]))
            soc.append(after[best])
            burnt.append(self._fuel[step, best])
        fuel = np.zeros(len(self._active))
        fuel[self._active] = burnt
        return np.array(soc)[np.r_[0, np.cumsum(self._active)]], fuel


def _windows(battery, power):
    """The lowest and highest state of charge from which the end can be reached, per step; None if none.

    Each edge follows from the next step's by the split that charges, or discharges, the most. What that split
    does depends a little on the edge itself, so all the edges are corrected together until they settle.
    """
    lowest, highest = SOC_LIMITS
    windows = np.tile(SOC_END, (len(power) + 1, 1))
    for _ in range(30):
        least = np.fmin.reduce(battery.drain(windows[:-1, :1], power), axis=1)
        most = np.fmax.reduce(battery.drain(windows[:-1, 1:], power), axis=1)
        if np.isnan(least).any() or np.isnan(most).any():
            return None
        lows, highs = _walk_back(SOC_END[0], least, lowest), -_walk_back(-SOC_END[1], -most, -highest)
        previous, windows = windows, np.column_stack([lows, highs])
        if np.abs(windows - previous).max() < _SLACK / 10:
            break
    return windows if np.all(windows[:, 0] <= windows[:, 1]) else None


def _walk_back(end, drains, floor):
    """The sequence with soc[-1] = end and soc[k] = max(soc[k + 1] + drains[k], floor)."""
    free = end + np.r_[0, np.cumsum(drains[::-1])]
    return (free + np.maximum.accumulate(np.maximum(floor - free, 0)))[::-1]
