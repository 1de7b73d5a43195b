"""The columns and the rows of evaluations.csv."""

import functools
import math
from typing import Any

from psocli.config.formats.csv_columns import RESULT_COLUMNS, distinct, is_constraint, variable_columns
from psocli.evaluation.blocks import Block
from psocli.objective.values import MAX_OUTPUTS, Columns, Pair
from psocli.store.archive import Schema
from psocli.store.logs import cell, number, number_rows


@functools.lru_cache(16)
def _labels(widths: Pair, linear: Pair, limits: Pair, columns: Columns) -> tuple[list[str], list[str]]:
    """Of the linear and the returned constraints. Numbers run on from nonlcon's to the fitness's, as in the summary."""
    labels: tuple[list[str], list[str]] = [], []
    for side, (matrix, kind, names) in enumerate((("aineq", "c", columns.c), ("aeq", "ceq", columns.ceq))):
        labels[side].extend(f"{matrix}[{index}]" for index in range(linear[side]))
        for index in range(widths[side] - linear[side] - limits[side]):
            label = f"{kind}.{names[index]}" if names[index : index + 1] > ("",) else f"{kind}[{index}]"
            labels[side].append(f"nonlcon.{label}" if index < columns.nonlcon[side] else label)
    return labels


def _constraints(schema: Schema, block: Block) -> list[str]:
    c, ceq = _labels(block.values.widths, block.linear, block.limits, block.values.columns)
    return [*c, *schema.inequalities[: block.limits[0]], *ceq, *schema.equalities[: block.limits[1]]]


class EvaluationColumns:
    """Outputs and constraints get their columns in the order in which they first appear."""

    def __init__(self, names: list[str]) -> None:
        self._names = names
        self._outputs: dict[str, None] = {}
        self._constraints: dict[str, None] = {}
        self.overflowed = False  # some outputs have no column

    def learn(self, schema: Schema, block: Block) -> bool:
        """Whether `block` needs further columns."""
        values, before = block.values, len(self._outputs) + len(self._constraints)
        if values.c.size or values.ceq.size:
            self._constraints.update(dict.fromkeys(_constraints(schema, block)))
        for outputs in values.outputs or ():
            if not outputs.keys() <= self._outputs.keys():
                new = [name for name in outputs if name not in self._outputs]
                room = MAX_OUTPUTS - len(self._outputs)
                self._outputs.update(dict.fromkeys(new[:room]))
                self.overflowed |= len(new) > room
        return len(self._outputs) + len(self._constraints) > before

    def header(self) -> str:
        fixed = ["id", *variable_columns(self._names), *RESULT_COLUMNS]
        taken = set(fixed)
        outputs = distinct(self._outputs, taken, "output.", filter(is_constraint, self._outputs))
        return ",".join(map(cell, [*fixed, *outputs, *distinct(self._constraints, taken, "constraint.")])) + "\n"

    def lines(self, schema: Schema, block: Block) -> str:
        points, errors, lines = self._points(schema, block), block.errors, []
        ends = self._further(schema, block) if self._outputs or self._constraints else [""] * len(points)
        columns = block.ids.tolist(), points, block.f.tolist(), block.violations.tolist(), block.seconds.tolist(), ends
        for row, (id, x, f, violation, seconds, end) in enumerate(zip(*columns, strict=True)):
            if row in errors:
                lines.append(f"{id},{x},,,failed,{seconds:.6f},{cell(errors[row])}{end}\n")
            elif math.isfinite(f):
                lines.append(f"{id},{x},{f!r},{number(violation)},ok,{seconds:.6f},{end}\n")
            else:  # a bare NaN may have stood for the constraints too
                lines.append(f"{id},{x},{f!r},,nonfinite,{seconds:.6f},{end}\n")
        return "".join(lines)

    def _points(self, schema: Schema, block: Block) -> list[str]:
        if not (schema.whole or schema.choices) and (schema.names is self._names or schema.names == self._names):
            return number_rows(block.x)
        stored, none = dict(zip(schema.names, block.x.T.tolist(), strict=True)), [None] * len(block.x)
        columns = [schema.cells(name, stored[name]) if name in stored else none for name in self._names]
        return [",".join(map(cell, cells)) for cells in zip(*columns, strict=True)]

    def _further(self, schema: Schema, block: Block) -> list[str]:
        labels, values, ends = _constraints(schema, block), block.values, []
        every = values.outputs or [dict[str, Any]()] * len(block.f)
        for outputs, c, ceq in zip(every, values.c.tolist(), values.ceq.tolist(), strict=True):
            constraints = dict(zip(labels, c + ceq, strict=False))
            cells = [cell(output) if (output := outputs.get(name)) == output else "" for name in self._outputs]
            cells += [number(constraints.get(label, math.nan)) for label in self._constraints]
            ends.append("," + ",".join(cells))
        return ends
