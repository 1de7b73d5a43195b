"""A batch fermenter: Monod growth with death. measured.csv is synthetic: this model plus Gaussian noise."""

from pathlib import Path

import numpy as np
from scipy.integrate import solve_ivp

HOURS, BIOMASS, SUBSTRATE = np.loadtxt(Path(__file__).with_name("measured.csv"), delimiter=",", skiprows=1).T
FIRST_SUBSTRATE = 20  # g/l


def simulate(p):
    def slopes(_, state):
        biomass, substrate = state[0], max(state[1], 0)
        growth = p["mu"] * substrate / (p["Ks"] + substrate)
        return [(growth - p["kd"]) * biomass, -growth * biomass / p["Y"]]

    return solve_ivp(slopes, (0, HOURS[-1]), [p["X0"], FIRST_SUBSTRATE], t_eval=HOURS, rtol=1e-6, atol=1e-9).y


def misfit(p):
    """Each difference is divided by the error of its measurement."""
    biomass, substrate = simulate(p)
    return {"residuals": np.concatenate([(biomass - BIOMASS) / 0.15, (substrate - SUBSTRATE) / 0.3])}
