"""Reading what `reuse` names, a run folder or a table, as raw values at points in today's variables."""

import math
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from psocli.arrays import Floats, Mask
from psocli.config.formats.csv_results import read_results
from psocli.config.load import Config
from psocli.config.settings.problem import Problem
from psocli.config.settings.variable import Variable
from psocli.config.validation.spelling import listing
from psocli.engine.core.ranking import violation
from psocli.engine.core.space import Space
from psocli.errors import ConfigError
from psocli.evaluation.blocks import MERGED_ROWS, Block, merged
from psocli.objective.fingerprint import data_fingerprint, fingerprint
from psocli.objective.goal import Goal
from psocli.objective.values import MAX_NAME, MAX_OUTPUTS, MAX_TEXT, NONE, Columns, Values
from psocli.session import changes
from psocli.store import journal, salvage
from psocli.store.archive import Schema
from psocli.store.folder import RunFolder
from psocli.store.state import RunState


class Found(NamedTuple):
    """Its block has today's variables, and the constraints of the source."""

    block: Block
    same_nonlcon: bool  # the columns that nonlcon gave still hold
    unexplained: Mask  # for a block that is not whole: the rows whose violation is surely the fitness's


def from_table(path: Path, problem: Problem) -> Iterator[Found]:
    table = read_results(path, problem, Goal(problem).needed)
    variables, names = list(problem.variables.values()), (table.c_names, table.ceq_names)
    columns = Columns(NONE, *(kind if any(kind) else () for kind in names))
    for start in range(0, len(table.rows), MERGED_ROWS):
        rows = table.rows[start : start + MERGED_ROWS]
        cells = [row.x for row in rows]
        x = np.array([list(map(_level, variables, row)) for row in cells] if variables else cells, float)
        f, c, ceq = (np.array([getattr(row, name) for row in rows], float) for name in ("f", "c", "ceq"))
        outputs = [{} if row.error else _within_limits(row.outputs) for row in rows]
        errors = {index: row.error for index, row in enumerate(rows) if row.error}
        f[list(errors)] = np.nan
        largest = np.nan_to_num(np.array([row.violation or 0.0 for row in rows]), nan=math.inf, posinf=math.inf)
        values = Values(f, c, ceq, c[:, :0], outputs if any(outputs) else None, columns)
        ids, whole = np.zeros(len(f), int), rows[0].violation is None
        block = Block(ids, x, np.zeros(len(f)), f, largest, values, errors, whole=whole)
        yield Found(block, same_nonlcon=False, unexplained=np.ones(len(f), bool))


def _within_limits(outputs: dict[str, Any]) -> dict[str, Any]:
    fitting = [item for item in outputs.items() if len(item[0]) <= MAX_NAME and len(str(item[1])) <= MAX_TEXT]
    return dict(fitting[-MAX_OUTPUTS:])  # the needed ones stand last


def _level(variable: Variable, value: Any) -> float:
    """The number that stands for `value` today; NaN for a word that is not among the choices."""
    try:
        if variable.choices and not variable.numeric:
            return variable.level(value)
        number = float(value)
    except (ValueError, TypeError):
        return math.nan
    try:
        return variable.snapped(number) if variable.step and variable.min <= number <= variable.max else number
    except ConfigError:
        return number


def from_folder(folder: RunFolder, config: Config, *, force: bool, warn: Callable[[str], None]) -> Iterator[Found]:
    former, problem = folder.config(), config.problem
    if sorted(former.problem.names) != sorted(problem.names):
        raise ConfigError(
            f"has the variables {listing(former.problem.names)}, and this problem has {listing(problem.names)}. "
            "A point can be reused only with the same names."
        )
    edited, same_nonlcon = _compare(folder, former, config, force=force, warn=warn)
    if (loaded := folder.checkpoint(former)) is None:
        return
    state, count = loaded.state, 0
    for schema, block in _folder_blocks(folder, former, state):
        if sorted(schema.names) != sorted(problem.names):
            continue
        count += int(np.count_nonzero(block.ids))
        if edited:  # the edit may have mended what failed
            block = block.where(np.isfinite(block.f) | np.isfinite(block.values.f))
        block = block._replace(x=_in_todays_terms(block.x, schema, problem))
        stale = block.ids <= state.evaluations_before_change if state.evaluations_before_change else block.ids < 0
        for part, same in ((block.where(stale), False), (block.where(~stale), same_nonlcon)):
            if len(part.f):
                known = violation(*(np.nan_to_num(values) for values in (part.values.c, part.values.ceq)))
                yield Found(part, same, (part.violations > known * (1 + 1e-9)) & (same or not former.problem.nonlcon))
    if count < state.counts.funccount:
        warn(f"{folder.path.name} kept {count} of its {state.counts.funccount} evaluations, and its best point.")


def _folder_blocks(folder: RunFolder, former: Config, state: RunState) -> Iterator[tuple[Schema, Block]]:
    """The counted evaluations, those that wait in the journal, and the best point, which is kept in any case."""
    problem, counts, has_best = former.problem, state.counts, False
    for schema, block in salvage.stored_blocks(folder.path, former, state):
        has_best |= counts.best_id in block.ids
        yield schema, block
    schema, goal, space = Schema.of(problem), Goal(problem), Space(problem, former.options)

    def waiting() -> Iterator[Block]:
        counted = state.counted()
        for (_, _, id, outcome, x), _, _ in journal.read(folder.path):
            if not counted(id) and x is not None and len(x) == problem.size and not outcome.error:
                values = outcome.values.split()[1]
                seconds, f = np.array([outcome.seconds]), goal.derive(values)[0]
                yield Block(np.array([id]), x[None], seconds, f, np.zeros(1), values, {})

    if not state.finished:
        yield from ((schema, block) for block in merged(waiting()))
    if not has_best and counts.best and (x := counts.best_x(space)) is not None and math.isfinite(counts.best.f):
        f = np.array([problem.sign * counts.best.f])
        c, ceq = space.linear_constraints(x[None])
        raw = f if problem.objectives == ["f"] else np.full(1, np.nan)
        values = Values(raw, c, ceq, c[:, :0], [counts.outputs] if counts.outputs else None)
        violations = np.array([counts.best.violation])
        yield (
            schema,
            Block(np.zeros(1, int), x[None], np.zeros(1), f, violations, values, {}, values.widths, whole=False),
        )


def _in_todays_terms(x: Floats, schema: Schema, problem: Problem) -> Floats:
    places = {name: index for index, name in enumerate(schema.names)}
    x = x[:, [places[name] for name in problem.names]]
    for column, name in enumerate(problem.names):
        if (variable := problem.variables.get(name)) and (name in schema.choices or variable.choices or variable.step):
            distinct, rows = np.unique(x[:, column], return_inverse=True)
            x[:, column] = np.array([_level(variable, cell) for cell in schema.cells(name, distinct.tolist())])[rows]
    return x


def _compare(
    folder: RunFolder, former: Config, config: Config, *, force: bool, warn: Callable[[str], None]
) -> tuple[bool, bool]:
    """Whether the fitness differs from the folder's, and whether nonlcon is the same. Files go by their content."""
    manifest, problem, name = folder.manifest(), config.problem, folder.path.name
    settings, then = changes.watched(config), changes.UNSET | manifest.settings
    hashes, known = fingerprint(problem), set(manifest.sources.values())
    own = fingerprint(problem.model_copy(update={"nonlcon": None}))
    recorded = {Path(path).name for path in manifest.sources}
    differences = [
        f"{path} differs"
        for path, digest in own.items()
        if digest not in known and (Path(path).name in recorded or not changes.is_dependency(path, problem))
    ]
    differences += [
        f"{key} was {then.get(key)} and is now {settings[key]}"
        for key in changes.OBJECTIVE
        if then.get(key, settings[key]) != settings[key] and not _same_but_for_place(key, former.problem, problem)
    ]
    if differences and not force:
        raise ConfigError(
            f"was evaluated with another fitness: {'; '.join(differences)}. Add --force if its values still hold."
        )
    if differences:
        warn(f"The values of {name} were reused although the fitness has changed: {'; '.join(differences)}.")
    data = data_fingerprint(problem)
    changed = [key for key, digest in data.items() if manifest.data.get(key, digest) != digest]
    for key in changed:
        if key != changes.NONLCON_OBJECT:
            warn(f"{key} has changed since {name} was run. The values reused from it may no longer hold.")
    same = (
        then.get("nonlcon") == settings["nonlcon"]
        and (not callable(problem.nonlcon) or changes.NONLCON_OBJECT in manifest.data.keys() - changed)
        and known.issuperset(hashes.values())
        and not differences
    )
    return bool(differences), same


def _same_but_for_place(key: str, former: Problem, problem: Problem) -> bool:
    """Another config may name the same files by other paths."""
    if key not in ("fitness", "templates", "command"):
        return False

    def names(value: Any) -> Any:
        return (
            [*map(names, value)] if isinstance(value, list) else Path(value).name if isinstance(value, str) else value
        )

    return names(getattr(former, key)) == names(getattr(problem, key))
