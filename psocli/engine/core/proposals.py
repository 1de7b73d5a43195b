"""Points that a method has asked for, and whose answers may come in any order."""

from dataclasses import dataclass

import numpy as np

from psocli.arrays import Floats, Indices, Mask

NOBODY = 0  # the tag of a point that the method did not ask for, or has forgotten
REPEAT = -1  # of a point that is to be evaluated although it is known


@dataclass
class Proposals:
    positions: Floats
    tags: Indices  # the method's own note on each, such as whose move it is

    def __len__(self) -> int:
        return len(self.tags)

    def take(self, rows: Indices | Mask | slice) -> "Proposals":
        return Proposals(self.positions[rows], self.tags[rows])

    def plus(self, other: "Proposals") -> "Proposals":
        return Proposals(np.vstack([self.positions, other.positions]), np.concatenate([self.tags, other.tags]))

    @classmethod
    def tagged(cls, positions: Floats, tags: Indices | int = NOBODY) -> "Proposals":
        return cls(positions, np.zeros(len(positions), np.int64) + tags)

    @classmethod
    def none(cls, n_free: int) -> "Proposals":
        return cls.tagged(np.empty((0, n_free)))
