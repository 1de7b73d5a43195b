"""Joining the `outputs` that were read or are computed to what a function or a program returned."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from psocli.config.deck import formula
from psocli.config.deck.formula import FormulaError
from psocli.config.validation.spelling import listing
from psocli.objective.returns import BadReturn


def merged(result: Any, outputs: Mapping[str, Any]) -> dict[str, Any]:
    """`result` is a number, a mapping, or None if there is none."""
    returned = dict(result) if isinstance(result, Mapping) else {} if result is None else {"f": result}
    for name in returned.keys() & outputs.keys():
        raise BadReturn(f"The result has {name}, and so has `outputs`. Rename one of the two.", fatal=True)
    return returned | dict(outputs)


@dataclass(frozen=True)
class Formulas:
    """Like the user's functions, they get those of the `args` that they name."""

    texts: dict[str, str]  # each after those that it needs

    @property
    def names(self) -> set[str]:
        return {name.partition("[")[0] for text in self.texts.values() for name in formula.parse(text).names}

    def __call__(self, result: Any, point: dict[str, Any], /, **args: Any) -> Any:
        """`result` with their values."""
        returned = merged(result, {})
        values = {name: _plain(value) for name, value in (returned | args | point).items()}
        if not isinstance(result, Mapping) and isinstance(f := values.get("f"), float) and math.isnan(f):
            return result  # a bare NaN stands for a whole result
        for name, text in self.texts.items():
            try:
                if unknown := formula.parse(text).unknown(values):
                    raise FormulaError(
                        f"needs {unknown[0]}, but the result has {listing(map(str, returned)) or 'none'}."
                    )
                values[name] = formula.parse(text)(values)
            except FormulaError as error:
                raise BadReturn(f"The formula of {name} {error}") from None
        return merged(returned, {name: values[name] for name in self.texts})


def row_by_row(compute: Callable[[Any, dict[str, Any]], Any], result: Any, points: list[dict[str, Any]]) -> Any:
    """For a vectorized fitness. A result of the wrong shape is left for the reader to refuse."""
    returned = merged(result, {})
    columns = {
        name: list(item)
        for name, item in returned.items()
        if (isinstance(item, list | tuple) or np.ndim(item)) and len(item) == len(points)
    }
    if "f" in returned and "f" not in columns:
        return result
    rows = [
        compute(returned | {name: column[row] for name, column in columns.items()}, point)
        for row, point in enumerate(points)
    ]
    return returned | {name: np.array([row[name] for row in rows]) for name in rows[0] if name not in returned}


def _plain(value: Any) -> Any:
    """What is masked or None is NaN."""
    if isinstance(value, np.ma.MaskedArray) and value.dtype.kind in "fiub":
        value = np.ma.filled(value.astype(float), np.nan)
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return math.nan if value is None else value.tolist() if isinstance(value, np.ndarray | np.generic) else value
