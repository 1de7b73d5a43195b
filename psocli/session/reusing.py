"""The evaluations that `reuse` names, judged by today's goal and constraints."""

from collections.abc import Callable, Iterator

import numpy as np

from psocli.arrays import Floats
from psocli.config.formats.text import locate
from psocli.config.load import Config
from psocli.config.validation.spelling import listing
from psocli.engine.core.ranking import violation
from psocli.engine.core.space import Space
from psocli.errors import ConfigError, PsoError
from psocli.evaluation.blocks import Block
from psocli.evaluation.reused import point_hashes
from psocli.objective.call import Objective
from psocli.objective.goal import Goal
from psocli.objective.jobs import Job
from psocli.objective.values import NONE, Values, joined
from psocli.session.reuse_sources import Found, from_folder, from_table
from psocli.store.comparison import ComparisonFolder
from psocli.store.folder import RunFolder


def gather(config: Config, objective: Objective, *, force: bool, warn: Callable[[str], None]) -> list[Block]:
    """Each point once: the first source that has it counts. Nothing is written, and the fitness is not called."""
    judge, blocks = _Judge(config, objective), []
    for index, name in enumerate(config.options.reuse):
        with config.source.locating(), np.errstate(all="ignore"):
            try:
                blocks += judge.source(_read(name, config, force=force, warn=warn), name, warn)
            except PsoError as error:
                raise ConfigError(str(error), "options", "reuse", index) from None
    return blocks


def _read(name: str, config: Config, *, force: bool, warn: Callable[[str], None]) -> Iterator[Found]:
    path = locate(name, config.problem.config_dir)
    if not path.exists():
        raise ConfigError(f"there is no {path}. A relative path starts from {config.problem.config_dir}.")
    if not path.is_dir():
        yield from from_table(path, config.problem)
        return
    folders = [RunFolder(path)]
    if (comparison := ComparisonFolder(path)).holds_comparison:
        places = (run for entry in comparison.plan().entries for run in sorted((path / entry.folder).glob("seed-*")))
        folders = list(map(RunFolder, places))
    if not (folders := [folder for folder in folders if folder.holds_run]):
        raise ConfigError(f"{path} holds no run. Name a folder that `pso run` wrote, or a CSV file.")
    for folder in folders:
        yield from from_folder(folder, config, force=force, warn=warn)


class _Judge:
    def __init__(self, config: Config, objective: Objective) -> None:
        self._space, self._goal = Space(config.problem, config.options), Goal(config.problem)
        self._bounds, self._tolerance = np.array(config.problem.bounds()), config.options.tol_con
        self._objective = objective
        self._seen: set[int] = set()

    def source(self, every: Iterator[Found], name: str, warn: Callable[[str], None]) -> list[Block]:
        blocks, complete, lacking, foreign, names = [], 0, 0, 0, dict[str, None]()
        for found in every:
            block, needed = found.block, set(self._goal.needed) - {"f"}
            rows = block.values.outputs or [{}] * len(block.f)
            has = np.array([needed <= outputs.keys() for outputs in rows])
            if "f" in self._goal.needed:
                has &= np.isfinite(block.values.f) | ~np.isfinite(block.f)
            failed = ~np.isfinite(block.f) & np.array([not outputs for outputs in rows])
            complete, lacking = complete + int((has & ~failed).sum()), lacking + int((~has & ~failed).sum())
            names |= dict.fromkeys([*["f"] * bool(np.isfinite(block.values.f).any()), *max(rows, key=len)])
            placed = np.isfinite(block.x).all(axis=1)
            keep, foreign = (has | failed) & placed, foreign + int((~placed).sum())
            for row, key in zip(np.flatnonzero(keep).tolist(), point_hashes(block.x[keep]).tolist(), strict=True):
                keep[row] = key not in self._seen
                self._seen.add(key)
            if keep.any():
                blocks += self._judged(Found(block.where(keep), found.same_nonlcon, found.unexplained[keep]))
        wanted = listing(list(self._goal.needed))
        if lacking and not complete:
            raise ConfigError(f"has the results {listing(list(names))}, and this problem needs {wanted}.")
        if lacking:
            warn(f"{lacking} of the evaluations in {name} lack one of {wanted}, and were not reused.")
        if foreign:
            warn(f"{foreign} of the points in {name} have a word that is no choice, or infinity, and were not reused.")
        return blocks

    def _judged(self, found: Found) -> list[Block]:
        block, space = found.block, self._space
        values, own = block.returned(), block.returned().split()[1]
        if not space.has_nonlcon:
            values = own
        elif not (found.same_nonlcon and values.columns.nonlcon != NONE):
            values = joined(self._nonlcon(block.x), own)
        f, c, ceq = self._goal.derive(values)
        linear_c, linear_ceq = space.linear_constraints(block.x)
        values = values._replace(c=np.hstack([linear_c, c]), ceq=np.hstack([linear_ceq, ceq]))
        violations, linear = violation(values.c, values.ceq), (len(space.aineq), len(space.aeq))
        ids, limits = np.zeros(len(f), int), self._goal.widths
        new = Block(ids, block.x, block.seconds, f, violations, values, block.errors, linear, limits, reused=True)
        if block.whole:
            return [new]
        # Only the largest violation was kept. Where that may stem from a constraint which has since changed, the
        # row is taken to have none of the fitness's own, and is set aside if the fitness then returns some.
        holds = (block.violations <= np.maximum(violations, self._tolerance)) | found.unexplained
        partial = new._replace(violations=np.maximum(violations, block.violations), whole=False)
        return [part for part in (partial.where(holds), new.where(~holds)) if len(part.f)]

    def _nonlcon(self, x: Floats) -> Values:
        """Today's. It is not called outside the bounds, and a point where it fails is infeasible."""
        inside = ((self._bounds[0] <= x) & (x <= self._bounds[1])).all(axis=1)
        if self._space.discrete:
            inside &= np.isclose(self._space.decode(self._space.encode(x)), x, rtol=1e-12, atol=0).all(axis=1)
        outcomes = {row: self._objective(Job(0, "constraints", x[[row]], 0)) for row in np.flatnonzero(inside).tolist()}
        answers = {row: outcome.values for row, outcome in outcomes.items() if not outcome.error}
        first = next(iter(answers.values()), Values(np.zeros(1), np.zeros((1, 1))))
        c, ceq = (np.full((len(x), width), np.nan) for width in first.widths)
        for row, values in answers.items():
            if values.widths == first.widths:
                c[row], ceq[row] = values.c[0], values.ceq[0]
        return Values(np.zeros(len(x)), c, ceq, c[:, :0], None, first.columns)
