"""Values as bytes: the one form that the journal, the archive and the point cache share."""

import json
import struct
from typing import Any

import numpy as np

from psocli.objective.jobs import Outcome
from psocli.objective.values import UNNAMED, Columns, Values

# rows; columns of c, ceq and residuals; nonlcon's share of c and of ceq; bytes of the tail
_HEAD = struct.Struct("<IIIIiiI")
_JSON = json.JSONEncoder(separators=(",", ":"), check_circular=False)
MALFORMED = (ValueError, TypeError, LookupError, OverflowError, RecursionError, struct.error)


def pack(values: Values, tail: dict[str, Any]) -> bytes:
    """`tail` holds what is rare. Outputs and names are added to it."""
    f, c, ceq, residuals, outputs, (nonlcon, c_names, ceq_names) = values
    if outputs:
        tail["outputs"] = outputs
    if c_names or ceq_names:
        tail["names"] = c_names, ceq_names
    if not len(residuals):
        tail["residuals"], residuals = residuals.shape[1], residuals[:, :0]
    text = _JSON.encode(tail).encode() if tail else b""
    head = _HEAD.pack(len(f), c.shape[1], ceq.shape[1], residuals.shape[1], *nonlcon, len(text))
    return b"".join((head, f.tobytes(), c.tobytes(), ceq.tobytes(), residuals.tobytes(), text))


def row_count(data: bytes, offset: int) -> int:
    return _HEAD.unpack_from(data, offset)[0]


def unpack(data: bytes, offset: int) -> tuple[Values, dict[str, Any], int]:
    """The values, the tail, and where they end. Raises one of `MALFORMED`."""
    rows, inequalities, equalities, residuals, first, second, length = _HEAD.unpack_from(data, offset)
    offset += _HEAD.size
    numbers = np.frombuffer(data, "<f8", rows * (1 + inequalities + equalities + residuals), offset)
    offset += numbers.nbytes
    tail = dict(json.loads(data[offset : offset + length])) if length else {}
    c_names, ceq_names = (tuple(map(str, names)) for names in tail["names"]) if "names" in tail else ((), ())
    outputs = [dict(row) for row in tail["outputs"]] if "outputs" in tail else None
    if not rows or first > inequalities or second > equalities or (outputs and len(outputs) != rows):
        raise ValueError("its parts do not agree")
    middle, end = rows * (1 + inequalities), rows * (1 + inequalities + equalities)
    values = Values(
        numbers[:rows],
        numbers[rows:middle].reshape(rows, inequalities),
        numbers[middle:end].reshape(rows, equalities),
        np.empty((0, int(tail["residuals"]))) if "residuals" in tail else numbers[end:].reshape(rows, residuals),
        outputs,
        Columns((first, second), c_names, ceq_names),
    )
    return values, tail, offset + length


def pack_outcome(outcome: Outcome) -> bytes:
    """Without its seconds. Of an error, the first line is kept."""
    f, c, ceq, residuals, outputs, columns = outcome.values
    if c is ceq is residuals and not (c.size or outputs or outcome.error or outcome.warnings) and columns == UNNAMED:
        return _HEAD.pack(len(f), 0, 0, 0, 0, 0, 0) + f.tobytes()  # the same bytes, at half the cost
    tail: dict[str, Any] = {"error": outcome.error.partition("\n")[0] or "failed"} if outcome.error else {}
    if outcome.warnings:
        tail["warnings"] = outcome.warnings
    return pack(outcome.values, tail)


def unpack_outcome(data: bytes, offset: int, seconds: float) -> tuple[Outcome, int]:
    values, tail, end = unpack(data, offset)
    warnings = tuple(map(str, tail.get("warnings", ())))
    return Outcome(values, seconds, str(tail.get("error", "")), warnings=warnings), end
