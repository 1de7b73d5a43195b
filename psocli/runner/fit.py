"""A least-squares fit in the user's terms: `output.fit` and residuals.csv."""

from typing import Any, NamedTuple

import numpy as np

from psocli.arrays import Floats
from psocli.config.settings.problem import Problem
from psocli.engine.core.fit_state import Uncertainty
from psocli.engine.core.space import Space
from psocli.store.state import RunState


class Fit(NamedTuple):
    """With an entry for every variable, fixed ones too. NaN stands for none."""

    residuals: int
    dof: int
    reduced_chi_square: float
    stderr: Floats
    correlation: Floats
    measured: Uncertainty | None

    @classmethod
    def of(cls, state: RunState, space: Space) -> "Fit | None":
        """None unless the fitness returns residuals."""
        residuals, best = state.counts.residuals, state.counts.best
        if residuals is None or best is None:
            return None
        measured = state.closing.fit if state.closing else None
        dof = residuals.count - space.n_free + (measured.equalities if measured else len(best.ceq))
        variance = best.f / dof if dof > 0 and np.isfinite(best.f) else np.nan
        stderr, correlation = np.full(space.nvars, np.nan), np.full((space.nvars, space.nvars), np.nan)
        if measured:
            stderr[space.free] = measured.errors * np.sqrt(variance)
            correlation[np.ix_(space.free, space.free)] = measured.correlation
        return cls(residuals.count, dof, variance, stderr, correlation, measured)

    def document(self, problem: Problem, x: Any) -> dict[str, Any]:
        """`x` is the result's, whose shape `stderr` takes."""

        def listed(values: Floats) -> list[Any]:
            return np.where(np.isfinite(values), values, None).tolist()  # type: ignore[call-overload]

        flat = listed(self.stderr)
        errors = iter(flat)
        stderr: Any = flat
        if problem.variables:
            stderr = {name: [next(errors) for _ in one] if np.ndim(one) else next(errors) for name, one in x.items()}
        return {
            "stderr": stderr,
            "correlation": listed(self.correlation),
            "dof": self.dof,
            "reduced_chi_square": listed(np.array([self.reduced_chi_square]))[0],
        }


def residuals_table(state: RunState) -> bytes | None:
    """The content of residuals.csv, if the residuals at the best point are known."""
    values = state.counts.residuals.at(state.counts.best) if state.counts.residuals else None
    if values is None:
        return None
    return "".join(["index,residual\n", *map("{},{!r}\n".format, range(len(values)), values.tolist())]).encode()
