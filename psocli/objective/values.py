"""The one record of what evaluations gave. It holds them as they were returned; `goal.py` derives what is ranked."""

from typing import NamedTuple

import numpy as np

from psocli.arrays import Floats

Output = float | int | bool | str
Outputs = dict[str, Output]

NO_COLUMNS = np.empty((1, 0))


class Values(NamedTuple):
    """A row for each point, in the user's sign. NaN stands for no value."""

    f: Floats
    c: Floats = NO_COLUMNS
    ceq: Floats = NO_COLUMNS
    residuals: Floats = NO_COLUMNS
    outputs: list[Outputs] | None = None  # None if no row has any

    @classmethod
    def only(cls, f: Floats) -> "Values":
        none = np.empty((len(f), 0))
        return cls(f, none, none, none)

    def row(self, index: int) -> "Values":
        part = slice(index, index + 1)
        return Values(
            self.f[part], self.c[part], self.ceq[part], self.residuals[part], self.outputs and self.outputs[part]
        )
