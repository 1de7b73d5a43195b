"""archive.bin: every counted evaluation and every generation, once. The tables are views of it."""

import json
import struct
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from psocli.config.settings.problem import Problem
from psocli.evaluation.blocks import Block, merged
from psocli.evaluation.packing import MALFORMED, pack, unpack
from psocli.objective.goal import Goal
from psocli.store import frames
from psocli.store.codec import decode
from psocli.store.logs import HistoryRow
from psocli.store.state import RunState

NAME = "archive.bin"
SCHEMA, EVALUATIONS, GENERATION, ENDS = 1, 2, 3, 4  # the kinds of record; a reader passes over others

# kind, reused, whole, repeat, variables, and the numbers of linear and of named inequalities and equalities
_BLOCK = struct.Struct("<B??IIIIII")
_ROW = struct.Struct("<BQQddddB")  # kind, generation, funccount, best, mean, violation, seconds, length of the phase
_END = np.dtype([("id", "<i8"), ("seconds", "<f8")])


@dataclass
class Schema:
    """What the numbers of the blocks that follow it stand for. A forced change of the problem writes a new one."""

    names: list[str]
    whole: list[str]
    choices: dict[str, Any]  # for each variable that has them, pairs of the number and the choice
    inequalities: list[str]  # the limits on outputs
    equalities: list[str]

    @classmethod
    def of(cls, problem: Problem) -> "Schema":
        variables, goal = problem.variables.items(), Goal(problem)
        return cls(
            problem.names,
            [name for name, variable in variables if variable.type == "int"],
            {name: [*map(list, zip(v.levels, v.choices, strict=True))] for name, v in variables if v.choices},
            [limit.label for limit in goal.inequalities],
            [limit.label for limit in goal.equalities],
        )

    def cells(self, name: str, column: list[float]) -> list[Any]:
        """The user's own values of that variable."""
        if name in self.choices:
            return list(map(dict(self.choices[name]).get, column))
        return list(map(int, column)) if name in self.whole else column


def schema_record(schema: Schema) -> bytes:
    return bytes([SCHEMA]) + json.dumps(asdict(schema)).encode()


def block_record(block: Block) -> bytes:
    ids, x, seconds, f, violations, values, errors, linear, limits, repeat, reused, whole = block
    head = _BLOCK.pack(EVALUATIONS, reused, whole, repeat, x.shape[1], *linear, *limits)
    packed = pack(values, {"errors": errors} if errors else {})
    return b"".join((head, packed, ids.tobytes(), seconds.tobytes(), f.tobytes(), violations.tobytes(), x.tobytes()))


def generation_record(row: HistoryRow) -> bytes:
    """JSON may follow the phase, for further columns."""
    generation, phase, funccount, best, mean, violation, seconds = row[:7]
    name = phase.encode()
    tail = b"" if row.front is None else json.dumps({"front": row.front, "hypervolume": row.hypervolume}).encode()
    return _ROW.pack(GENERATION, generation, funccount, best, mean, violation, seconds, len(name)) + name + tail


def ends_record(ends: list[tuple[int, float]]) -> bytes:
    return bytes([ENDS]) + np.array(ends, _END).tobytes()


def _block(body: bytes) -> Block:
    _, reused, whole, repeat, size, linear_c, linear_ceq, limits_c, limits_ceq = _BLOCK.unpack_from(body)
    values, tail, offset = unpack(body, _BLOCK.size)
    rows, (inequalities, equalities) = len(values.f), values.widths
    if linear_c + limits_c > inequalities or linear_ceq + limits_ceq > equalities:
        raise ValueError("its parts do not agree")
    ids = np.frombuffer(body, "<i8", rows, offset)
    numbers = np.frombuffer(body, "<f8", rows * (3 + size), offset + 8 * rows)
    seconds, f, violations = numbers[:rows], numbers[rows : 2 * rows], numbers[2 * rows : 3 * rows]
    errors = {int(row): str(error) for row, error in dict(tail["errors"]).items()} if "errors" in tail else {}
    x, linear, limits = numbers[3 * rows :].reshape(rows, size), (linear_c, linear_ceq), (limits_c, limits_ceq)
    return Block(ids, x, seconds, f, violations, values, errors, linear, limits, repeat, reused, whole)


def read_blocks(folder: Path, state: RunState, length: float | None = None) -> Iterator[tuple[Schema, Block]]:
    """The evaluations that `state` knows, or those within `length` bytes, as columns of up to 2,000 rows."""
    scan = frames.scan(folder / NAME, 0, state.archive_bytes if length is None else length)
    schemas: list[Schema] = []

    def up_to_next_schema() -> Iterator[Block]:
        for frame in scan:
            try:
                if frame.body[0] == SCHEMA:
                    schemas.append(decode(Schema, json.loads(frame.body[1:]), b""))
                    return
                if frame.body[0] == EVALUATIONS:
                    yield _block(frame.body)
            except MALFORMED:
                return

    next(up_to_next_schema(), None)
    while schemas:
        schema = schemas.pop()
        for block in merged(up_to_next_schema()):
            for first, last in state.counts.bare:
                block = block.without_bare(first, last)
            if block.x.shape[1] == len(schema.names):
                yield schema, block


def read_generations(folder: Path, length: float) -> Iterator[HistoryRow]:
    for body, *_ in frames.scan(folder / NAME, 0, length):
        if body[0] == GENERATION and len(body) >= _ROW.size:
            _, generation, funccount, best, mean, violation, seconds, size = _ROW.unpack_from(body)
            phase = body[_ROW.size :][:size].decode(errors="replace")
            row = HistoryRow(generation, phase, funccount, best, mean, violation, seconds)
            if tail := body[_ROW.size + size :]:
                with suppress(*MALFORMED):
                    further = json.loads(tail)
                    row = row._replace(front=int(further["front"]), hypervolume=float(further["hypervolume"]))
            yield row


def read_ends(folder: Path, length: float) -> dict[int, float]:
    """By id, the running time at which each evaluation on a worker ended. A kill may leave a few without."""
    ends: dict[int, float] = {}
    for body, *_ in frames.scan(folder / NAME, 0, length):
        if body[0] == ENDS and len(body) % _END.itemsize == 1:
            ends.update(np.frombuffer(body, _END, offset=1).tolist())
    return ends
