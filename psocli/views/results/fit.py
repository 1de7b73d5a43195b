"""What the data say about the fitted variables, in words."""

import math
from collections.abc import Iterator

import numpy as np

from psocli.engine.calibration import uncertainty
from psocli.engine.core import fit_state
from psocli.engine.core.space import Space
from psocli.runner.fit import Fit
from psocli.views.formatting import counted, figure, label, listing

ENTANGLED = 0.99  # a correlation
ROUGH = 0.05  # the relative error of a standard error
MAX_DIGITS = 10
REASONS = {
    fit_state.DISCRETE: "discrete",
    fit_state.ON_BOUND: "on a bound",
    fit_state.PINNED: "set by a constraint",
    fit_state.UNDETERMINED: "not determined by the data",
    fit_state.UNMEASURED: "points close by failed, or were infeasible",
}


def known_digits(value: float, error: float) -> str:
    """Both are rounded to the second digit of the error."""
    if not error or error < abs(value) * 10**-MAX_DIGITS:
        return f"{figure(value, MAX_DIGITS + 2)} +- {figure(error, 2)}"
    place = math.floor(math.log10(float(f"{error:.1e}"))) - 1
    power = math.floor(math.log10(max(abs(value), error)))
    if power >= -4 and power < 6:
        value, error, decimals = round(value, -place) + 0.0, round(error, -place), max(0, -place)
        return f"{value:.{decimals}f} +- {error:.{decimals}f}"
    value, error = (round(each / 10.0**power, power - place) + 0.0 for each in (value, error))
    return f"{value:.{power - place}f}e{power:+03d} +- {error:.{power - place}f}e{power:+03d}"


def no_error_because(fit: Fit, space: Space, index: int) -> str:
    """Empty if the variable has a standard error, is fixed, or shares the reason with all others."""
    if fit.measured is None or index not in space.free:
        return ""
    return REASONS.get(fit.measured.reasons[int(np.searchsorted(space.free, index))], "")


def fit_in_words(fit: Fit, space: Space, names: list[str], *, finished: bool) -> str:
    head = counted(fit.residuals, "residual")
    if fit.dof <= 0:
        return f"{head} for {counted(space.n_free, 'variable')}: standard errors need more residuals than variables."
    head += f", {counted(fit.dof, 'degree')} of freedom, reduced chi-square {figure(fit.reduced_chi_square, 4)}."
    return " ".join([head, *(_remarks(fit, space, [*map(label, names)]) if finished else ())])


def _remarks(fit: Fit, space: Space, names: list[str]) -> Iterator[str]:
    if (measured := fit.measured) is None:
        least = uncertainty.least_budget(int(space.continuous.sum()))
        yield (
            "The run ended before standard errors could be measured. Resume with a larger budget; they need "
            f"max_evaluations of at least {least}."
        )
        return
    for group in measured.groups[:5]:
        yield (
            f"The data cannot tell apart {listing([names[space.free[column]] for column in group])}: "
            "other values fit as well. Fix one of them, or add other data."
        )
    close = np.argwhere(np.triu(np.abs(fit.correlation) > ENTANGLED, 1))
    if pairs := [f"{names[a]} and {names[b]} ({fit.correlation[a, b]:.4f})" for a, b in close.tolist()]:
        yield f"The data can hardly tell apart, by their correlation: {listing(pairs, 5)}."
    if not np.isfinite(fit.stderr).any():
        return
    if measured.held or {fit_state.DISCRETE, fit_state.ON_BOUND} & {*measured.reasons}:
        yield "The errors take discrete variables, active bounds and active constraints as given."
    if measured.accuracy > ROUGH:
        yield f"Noise or rounding in the residuals leaves the errors uncertain by up to {measured.accuracy:.0%}."
    if measured.shortfall > fit.reduced_chi_square > 0 and not _is_exact(fit, space):
        yield "The best fit seems to lie more than a standard error away: the search had not converged."


def _is_exact(fit: Fit, space: Space) -> bool:
    """The residuals are then the arithmetic's own errors."""
    return bool(np.nanmax(fit.stderr[space.free] / space.scale) < 1e-8)
