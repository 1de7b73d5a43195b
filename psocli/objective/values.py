"""The one record of what evaluations gave. It holds them as they were returned; `goal.py` derives what is ranked."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from psocli.arrays import Floats

Output = float | int | bool | str
Outputs = dict[str, Output]
Pair = tuple[int, int]  # of inequalities and of equalities

NO_COLUMNS = np.empty((1, 0))
NONE: Pair = (0, 0)
MAX_OUTPUTS = 500
MAX_NAME = 100  # characters
MAX_TEXT = 1000


class Columns(NamedTuple):
    """What the columns of `c` and `ceq` are."""

    nonlcon: Pair = NONE  # so many are nonlcon's, and come before the fitness's own
    c: tuple[str, ...] = ()  # a name or "" for each; empty if none has a name
    ceq: tuple[str, ...] = ()


UNNAMED = Columns()


class Values(NamedTuple):
    """A row for each point, in the user's sign. NaN stands for no value."""

    f: Floats
    c: Floats = NO_COLUMNS
    ceq: Floats = NO_COLUMNS
    residuals: Floats = NO_COLUMNS  # where they have been let go, it has their columns and no rows
    outputs: list[Outputs] | None = None  # None if no row has any
    columns: Columns = UNNAMED

    @classmethod
    def only(cls, f: Floats) -> "Values":
        none = np.empty((len(f), 0))
        return cls(f, none, none, none)

    @property
    def widths(self) -> Pair:
        return self.c.shape[1], self.ceq.shape[1]

    def row(self, index: int) -> "Values":
        return self.take([index])

    def take(self, rows: list[int]) -> "Values":
        outputs = [self.outputs[row] for row in rows] if self.outputs else None
        residuals = self.residuals[rows] if self.residuals.size else np.empty((len(rows), 0))
        residuals = residuals if len(self.residuals) else self.residuals
        return Values(self.f[rows], self.c[rows], self.ceq[rows], residuals, outputs, self.columns)

    def split(self, nonlcon: Pair | None = None) -> tuple["Values", "Values"]:
        """nonlcon's part and the fitness's own: the reverse of `joined`."""
        (i, e), (_, c, ceq) = nonlcon or self.columns.nonlcon, self.columns
        first = Columns(NONE, _named(c[:i]), _named(ceq[:e]))
        own = Columns(NONE, _named(c[i:]), _named(ceq[e:]))
        return (
            self._replace(c=self.c[:, :i], ceq=self.ceq[:, :e], outputs=None, columns=first),
            self._replace(c=self.c[:, i:], ceq=self.ceq[:, e:], columns=own),
        )


def _named(names: Sequence[str]) -> tuple[str, ...]:
    return tuple(names) if any(names) else ()


def joined_columns(first: Columns, first_widths: Pair, own: Columns, own_widths: Pair) -> Columns:
    if first == own == UNNAMED:
        return Columns(first_widths)
    c = (first.c or ("",) * first_widths[0]) + (own.c or ("",) * own_widths[0])
    ceq = (first.ceq or ("",) * first_widths[1]) + (own.ceq or ("",) * own_widths[1])
    return Columns(first_widths, _named(c), _named(ceq))


def joined(nonlcon: Values, fitness: Values) -> Values:
    """The values of the same points, with nonlcon's constraints first."""
    return Values(
        fitness.f,
        np.concatenate([nonlcon.c, fitness.c], 1),
        np.concatenate([nonlcon.ceq, fitness.ceq], 1),
        fitness.residuals,
        fitness.outputs,
        joined_columns(nonlcon.columns, nonlcon.widths, fitness.columns, fitness.widths),
    )
