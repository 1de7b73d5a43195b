"""The names of the columns of evaluations.csv, for those who write it and those who read it."""

import re
from collections.abc import Iterable

RESULT_COLUMNS = ("f", "maxconstraint", "status", "seconds", "reason")
RETURNED = re.compile(r"(?:constraint\.)*(c|ceq)(?:\[(\d+)\]|\.(.+))?", re.DOTALL)  # by the fitness
OTHER_CONSTRAINT = re.compile(
    r"(?:constraint\.)*(?:nonlcon\.c.+|(?:aineq|aeq)\[\d+\]|.+\.(?:min|max|equals))", re.DOTALL
)


def distinct(names: Iterable[str], taken: set[str], prefix: str, risky: Iterable[str] = ()) -> list[str]:
    """Each name, with `prefix` where it is `taken` or `risky`. They are added to `taken`."""
    names, moved = list(names), taken | set(risky)
    taken.update(names)
    columns = []
    for name in names:
        if name in moved:
            while name in taken:
                name = prefix + name
            taken.add(name)
        columns.append(name)
    return columns


def variable_columns(names: list[str]) -> list[str]:
    """A variable that is named like one of our columns gets the prefix `x.`."""
    return distinct(names, {"id", *RESULT_COLUMNS}, "x.")


def is_constraint(column: str) -> bool:
    return bool(RETURNED.fullmatch(column) or OTHER_CONSTRAINT.fullmatch(column))
