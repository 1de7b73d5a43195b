"""Evaluations and generations from the tables, where the archive lacks them: in format 1, or after damage."""

import csv
import io
import math
import shutil
from collections.abc import Iterator
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

import numpy as np

from psocli.config.formats.csv_columns import RESULT_COLUMNS, is_constraint
from psocli.config.load import Config
from psocli.config.validation.kinds import read_number
from psocli.engine.core.space import Space
from psocli.evaluation.blocks import MERGED_NUMBERS, MERGED_ROWS, Block
from psocli.objective.values import Values
from psocli.store import archive, frames, logs
from psocli.store.archive import Schema
from psocli.store.state import RunState


def stored_blocks(folder: Path, config: Config, state: RunState) -> Iterator[tuple[Schema, Block]]:
    """The evaluations of a folder of any format, as columns. Nothing is written."""
    if state.archive_bytes:
        return archive.read_blocks(folder, state)
    schema = Schema.of(config.problem)
    return ((schema, block) for block in table_blocks(folder, config, state, set()))


def _rows(path: Path) -> Iterator[list[str]]:
    """The whole lines, also after a spreadsheet has saved them with semicolons or tabs."""
    with suppress(FileNotFoundError, csv.Error), path.open(encoding="utf-8-sig", errors="replace", newline="") as file:
        top = file.readline(20)
        delimiter = next((mark for mark in top if mark in ",;\t"), ",")
        file.seek(0, io.SEEK_SET)
        yield from csv.reader((line.replace("\0", "") for line in file), delimiter=delimiter)


def _number(cell: str, empty: float = math.nan) -> float:
    return float(cell.replace(",", ".")) if cell else empty


def _output(cell: str) -> Any:
    if cell in ("True", "False"):
        return cell == "True"
    if (value := read_number(cell)) is None:
        return logs.from_text(cell)
    return int(value) if cell.lstrip("-").isdigit() and abs(value) < 2**53 else value


def table_blocks(folder: Path, config: Config, state: RunState, known: set[int]) -> Iterator[Block]:
    """The counted rows of evaluations.csv, but for those ids. Of the constraints it takes the largest violation."""
    problem, space, best = config.problem, Space(config.problem, config.options), state.counts.best
    linear, size = (len(space.aineq), len(space.aeq)), problem.size
    plain = bool(best and (len(best.c), len(best.ceq)) == linear and not state.evaluations_before_change)
    variables = list(problem.variables.values())
    width, header = 1 + size + len(RESULT_COLUMNS), None
    rows: list[tuple[Any, ...]] = []
    counted, known = state.counted(), set(known)

    def level(index: int, cell: str) -> float:
        if not (variables and variables[index].choices):
            return _number(cell or "?")
        return _number(cell or "?") if variables[index].numeric else variables[index].level(logs.from_text(cell))

    def block() -> Block:
        ids, x, seconds, f, violations = (np.array(column) for column in list(zip(*rows, strict=True))[:5])
        errors = {row: cells[5] for row, cells in enumerate(rows) if cells[5]}
        outputs = [cells[6] for cells in rows]
        raw = f if problem.objectives[0] == "f" else np.array([row.get("f", np.nan) for row in outputs], float)
        values = Values(raw, *space.linear_constraints(x), np.empty((len(f), 0)), outputs if any(outputs) else None)
        return Block(ids, x, seconds, f, violations, values, errors, linear, whole=plain)

    for cells in _rows(folder / logs.EVALUATIONS):
        header = header or [logs.from_text(name) for name in cells]
        with suppress(ValueError, IndexError):
            id, (f, violation, status, seconds, reason) = int(cells[0]), cells[1 + size : width]
            if id > 0 and id not in known and counted(id) and status in ("ok", "nonfinite", "failed"):
                x = [level(index, cell) for index, cell in enumerate(cells[1 : 1 + size])]
                numbers = _number(seconds, 0), _number(f), _number(violation, math.inf)
                outputs = {
                    name.removeprefix("output."): _output(cell)
                    for name, cell in zip(header[width:], cells[width:], strict=False)
                    if cell and (name.startswith("output.") or not is_constraint(name))
                }
                rows.append((id, x, *numbers, (logs.from_text(reason) or "failed") * (status == "failed"), outputs))
                known.add(id)
        if len(rows) >= min(MERGED_ROWS, MERGED_NUMBERS / size):
            yield block()
            rows = []
    if rows:
        yield block()


def _generations(folder: Path, after: int, last: int) -> Iterator[logs.HistoryRow]:
    for cells in _rows(folder / logs.HISTORY):
        with suppress(ValueError):
            generation, phase, funccount, best, mean, violation, seconds, *further = cells
            if after < int(generation) <= last and int(funccount) >= 0 and len(phase) < 60:
                best_f, mean_f, largest, time = map(_number, (best, mean, violation, seconds))
                row = logs.HistoryRow(after := int(generation), phase, int(funccount), best_f, mean_f, largest, time)
                if len(further) == 2 and further[0]:
                    row = row._replace(front=int(further[0]), hypervolume=_number(further[1]))
                yield row


def complete_archive(folder: Path, config: Config, state: RunState) -> list[str]:
    """Adds what the tables have beyond the whole part of the archive, and returns what the user should be told.

    Nothing counts until a checkpoint records the new length, so a kill only means that it is done again.
    """
    mark = (0, 0)
    for frame in frames.scan(folder / archive.NAME, 0, state.archive_bytes):
        mark = frame.end, frame.checksum
    ids: set[int] = set()
    for _, block in archive.read_blocks(folder, state, mark[0]):
        ids.update(() if block.reused else block.ids.tolist())
    count = len(ids)
    generations = [row.generation for row in archive.read_generations(folder, mark[0])]
    with closing(frames.Appender(folder / archive.NAME, *mark)) as file:
        file.add(archive.schema_record(Schema.of(config.problem)))
        for block in table_blocks(folder, config, state, ids):
            file.add(archive.block_record(block))
            count += len(block.ids)
        for row in _generations(folder, max(generations, default=-1), state.generation):
            file.add(archive.generation_record(row), wait=True)
            generations.append(row.generation)
        file.sync()
    state.archive_bytes, state.archive_checksum = file.length, file.checksum
    lost = {logs.HISTORY: state.generation + 1 - config.options.initial_generation - len(generations)}
    if state.evaluations_bytes:
        lost[logs.EVALUATIONS] = state.counts.funccount - count
    state.history_bytes = state.history_checksum = state.evaluations_bytes = state.evaluations_checksum = 0
    return [_note_loss(folder / name, rows) for name, rows in lost.items() if rows > 0]


def _note_loss(path: Path, rows: int) -> str:
    text = f"{path.name} lacks {rows} of its rows, which cannot be restored. The counts and the best point hold."
    copy = path.with_suffix(".old.csv")
    if path.is_file() and not copy.exists():
        shutil.copyfile(path, copy)
    return f"{text} The file as it was found is now {copy.name}." if copy.exists() else text
