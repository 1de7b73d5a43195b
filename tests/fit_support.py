"""Small fitting problems, and their answers from SciPy and from linear algebra."""

import numpy as np
from resume_support import run
from scipy.optimize import curve_fit

T = np.linspace(0, 5, 30)
NOISE = np.random.default_rng(0).standard_normal(len(T))
BOX = {"a": {"min": 0, "max": 10}, "k": {"min": 0.01, "max": 10, "scale": "log"}, "b": {"min": -5, "max": 5}}


def decay(t, a, k, b):
    return a * np.exp(-k * t) + b


Y = decay(T, 3, 0.8, 1) + 0.05 * NOISE


def misfit(x):
    return {"residuals": decay(T, x["a"], x["k"], x["b"]) - Y}


def fit(fitness=misfit, variables=BOX, folder=None, budget=120, options=None, **more):
    problem = {"fitness": fitness, "variables": variables} | more
    return run(folder, problem, **{"max_evaluations": budget} | (options or {}))


def reference(model, y, start, t=T):
    """The optimum, its standard errors and their correlation, from `curve_fit` in units of `start`."""
    start = np.array(start, float)
    tight = dict.fromkeys(("ftol", "xtol", "gtol"), 1e-14)
    found, covariance = curve_fit(lambda t, *u: model(t, *(u * start)), t, y, np.ones(len(start)), **tight)
    errors = np.sqrt(covariance.diagonal())
    return (
        found * start,
        errors * np.abs(start),
        covariance / np.outer(errors, errors) * np.sign(np.outer(start, start)),
    )


def closed_form(design, y, dof):
    x, (squares,), *_ = np.linalg.lstsq(design, y)
    return x, np.sqrt(np.linalg.inv(design.T @ design).diagonal() * squares / dof)


def values(result):
    return np.array(list(result["x"].values()))


def stderr(result):
    return np.array(list(result["output"]["fit"]["stderr"].values()), float)


def printed(array, digits=6):
    return np.array([float(f"{value:.{digits - 1}e}") for value in array])
