"""Starting and resuming a run."""

import errno
import os
from collections.abc import Callable
from contextlib import ExitStack, closing, suppress
from pathlib import Path

from psocli.backends.factory import open_backend
from psocli.config.load import Config
from psocli.config.settings.algorithms import stability_warnings
from psocli.engine.closing import reserve
from psocli.engine.core.context import BudgetSnapshot
from psocli.engine.core.space import Space
from psocli.evaluation.blocks import Block
from psocli.evaluation.tally import add_warning
from psocli.objective.fingerprint import data_fingerprint, file_fingerprint, fingerprint
from psocli.runner import budget, signals
from psocli.runner.clock import Clock
from psocli.runner.fit import residuals_table
from psocli.runner.loop import run_to_end
from psocli.runner.result import Result, to_json
from psocli.runner.run import Run
from psocli.session import changes, directory
from psocli.session.user_code import UserCode
from psocli.store import abandoned, checkpoint, files, lock, recovery
from psocli.store.checkpoint import Loaded
from psocli.store.folder import CONFIG, FAILURE, RUNS, Manifest, RunFolder, create_numbered
from psocli.store.logs import FRONT
from psocli.store.recorder import Recorder
from psocli.store.state import RunState, initial_state
from psocli.version import __version__
from psocli.views.plots import BuiltInPlots
from psocli.views.progress.plain import Progress

READ_ONLY = (errno.EACCES, errno.EPERM, errno.EROFS)


class Session:
    """One process's turn at a run. Paths are made absolute first, since the user's code may change directory."""

    def __init__(self, config: Config, progress: Progress, on_folder: Callable[[], None] = lambda: None) -> None:
        """`on_folder` is called once `path` is known, before the first evaluation."""
        self.config, self.progress, self._on_folder = config, progress, on_folder
        self.open_backend = open_backend  # a comparison lends its workers to one run after another
        self._folder: RunFolder | None = None
        self._home = directory.current()
        self._warnings: list[str] = []  # to be kept with the run

    @property
    def path(self) -> Path | None:
        """The run folder as it is best typed, as soon as there is something to resume."""
        if self._folder is None:
            return None
        path = self._folder.path
        return path.relative_to(self._home) if self._home and path.is_relative_to(self._home) else path

    def run_in_memory(self, *, force: bool = False) -> Result:
        state = initial_state(self.config)
        with directory.working_in(self._home):
            code = UserCode(self.config)
            self._run(code, state, Clock(), None, self._reused(code, state, force=force))
        return Result(self.config, state, None)

    def start(self, out: Path | None, *, force: bool = False) -> Result:
        """A new run in `out`, by default under runs/. Bad input is refused before anything is written."""
        source, state = self.config.source.path, initial_state(self.config)
        with files.explaining(out or RUNS):
            place, origin = (out or RUNS).absolute(), changes.origin(source)
            if out:
                RunFolder(out).refuse_taken(fronts=self.config.problem.several_objectives)
        with directory.working_in(self._home):
            text, data, code = self.config.to_yaml(), data_fingerprint(self.config.problem), UserCode(self.config)
            reused = self._reused(code, state, force=force)
            with files.explaining(out or RUNS):
                folder = RunFolder(place if out else create_numbered(source.stem if source else "run", place))
                folder.path.mkdir(parents=True, exist_ok=True)
                with closing(lock.Lock(folder.path)):
                    folder.refuse_taken(locked=True)  # another process may have been quicker
                    folder.describe(text, self._manifest(folder, origin, data, self._home))
                    return self._record(folder, code, state, 0, reused, None)

    def resume(self, folder: RunFolder, *, force: bool) -> Result:
        with files.explaining(folder.path), ExitStack() as stack:
            folder, refusal = RunFolder(folder.path.absolute()), None
            try:
                stack.enter_context(closing(lock.Lock(folder.path)))
            except OSError as error:
                if error.errno not in READ_ONLY:
                    raise
                refusal = error  # a finished run can still be shown
            manifest, source = folder.manifest(), self.config.source.path
            own = source is None or source.absolute() == folder.path / CONFIG
            origin = manifest.origin if own else changes.origin(source)
            changed = changes.Changes.since(manifest, self.config)
            changed.refuse_fixed()
            loaded = self._restore(folder)
            state, warning = loaded.state, changed.permit(loaded.state, self.config, force)
            beside = (folder.path / manifest.config_dir).resolve() == Path(self.config.problem.config_dir)
            ended = state.finished and not (changed.reopen or changed.reopen_search(state))
            tell = (lambda text: None) if ended else self._warnings.append
            began = directory.locate(manifest.directory, folder.path, moved_along=beside, warn=tell)
            stack.enter_context(directory.working_in(began))
            data, warnings = changes.changed_data(manifest, self.config.problem)
            self._warnings += warnings
            if ended:
                return self._show_finished(folder, state, writable=refusal is None)
            if refusal:
                raise refusal
            if warning:
                self.progress.notice(warning)
            code = UserCode(self.config)
            state = self._go_on_from(folder, loaded, changed)
            reused = [] if state.archive_bytes else self._reused(code, state, force=True)  # checked at the start
            adopted = changed, self._manifest(folder, origin, data, began)
            return self._record(folder, code, state, loaded.sequence, reused, adopted)

    def _restore(self, folder: RunFolder) -> Loaded:
        loaded = folder.checkpoint(self.config) or Loaded(initial_state(self.config), 0, [], [], False)
        if loaded.damaged:
            self.progress.notice(
                f"Damaged checkpoint: {', '.join(loaded.damaged)}. Falling back to the newest whole one, "
                f"of generation {max(loaded.state.generation, 0)}."
            )
        return loaded

    def _go_on_from(self, folder: RunFolder, loaded: Loaded, changed: changes.Changes) -> RunState:
        state = loaded.state
        if (
            state.generation >= 0
            and state.fruitless
            and not state.evaluations_before_change
            and (state.stop or changed.of_problem)
        ):
            self.progress.notice("No evaluation has given a number so far, so the run begins anew.")
            folder.forget_evaluations()
            return initial_state(self.config)
        if not loaded.sequence:
            return state
        algorithm = self.config.options.algorithm
        dropped = loaded.dropped and self.config.options.in_rounds and not (state.hybrid_budget and state.stop)
        former = folder.config() if changed.settings else self.config
        replays = not (changed.void_values or dropped)
        state = recovery.recover(folder.path, former, loaded, self.progress.notice, replays=replays)
        if dropped:
            self.progress.notice(
                f"This run was written by another release of pso, whose `{algorithm}` worked differently. It goes on "
                "with a new round. The tables and the best point are kept; the unfinished generation is lost."
            )
            state.step, state.budget = state.step + (state.budget is not None), None
        return state

    def _show_finished(self, folder: RunFolder, state: RunState, *, writable: bool) -> Result:
        self._folder = folder
        self.progress.notice("This run has finished. To go on, give a larger budget with --set.")
        self._keep_warnings(state, self._warnings)
        if writable:
            recovery.mend_tables(folder.path, folder.config(), state, self.progress.notice)
        return self._conclude(folder, state, writable=writable)

    def _reused(self, code: UserCode, state: RunState, *, force: bool) -> list[Block]:
        if not self.config.options.reuse:
            return []
        from psocli.session.reusing import gather  # few runs need it

        blocks = gather(self.config, code.objective, force=force, warn=self._warnings.append)
        state.counts.reused = sum(len(block.f) for block in blocks)
        return blocks

    def _keep_warnings(self, state: RunState, texts: list[str]) -> None:
        for text in dict.fromkeys(texts):
            add_warning(state.counts, text)
            self.progress.warn(text)

    def _manifest(
        self, folder: RunFolder, origin: dict[str, str], data: dict[str, str], began: Path | None
    ) -> Manifest:
        problem = self.config.problem
        beside = os.path.relpath(problem.config_dir, folder.path.resolve())
        settings, place = changes.watched(self.config), directory.describe(began, folder.path)
        return Manifest(checkpoint.VERSION, __version__, settings, fingerprint(problem), beside, origin, data, place)

    def _record(
        self,
        folder: RunFolder,
        code: UserCode,
        state: RunState,
        sequence: int,
        reused: list[Block],
        resumed: tuple[changes.Changes, Manifest] | None,
    ) -> Result:
        self._folder, clock = folder, Clock()
        self._on_folder()
        self._keep_warnings(state, self._first_warnings(code))
        try:
            notify = self.progress.notice
            with closing(Recorder(folder.path, self.config, state, sequence, clock, notify, reused)) as recorder:
                reused.clear()  # the archive has them now
                if resumed:
                    with signals.Deferral():
                        self._adopt(folder, state, recorder, *resumed)
                recorder.journal.after_first = lambda: self._ignore_own_files(folder)
                self._run(code, state, clock, recorder, [])
                with signals.Deferral():
                    recorder.save(state)
                    return self._conclude(folder, state)
        except Exception as error:
            signals.check()  # the user's code may have turned the signal into an error
            with suppress(OSError):
                (folder.path / FAILURE).write_text(f"{error}\n", encoding="utf-8", errors="replace")
            raise

    def _ignore_own_files(self, folder: RunFolder) -> None:
        """A file in `args` that an evaluation has just changed is a log, and no input."""
        if self.config.problem.args:
            manifest = folder.manifest()
            began = Path(manifest.directory[0]) if manifest.directory else None
            now = file_fingerprint(self.config.problem, began)
            if written := [name for name, digest in now.items() if manifest.data.get(name, digest) != digest]:
                manifest.data = {name: digest for name, digest in manifest.data.items() if name not in written}
                folder.describe(self.config.to_yaml(), manifest)

    def _first_warnings(self, code: UserCode) -> list[str]:
        return [*stability_warnings(self.config.options), *code.warnings, *self._warnings]

    def _adopt(
        self, folder: RunFolder, state: RunState, recorder: Recorder, changed: changes.Changes, manifest: Manifest
    ) -> None:
        """The checkpoint goes first: if we die in between, the same command finds the same changes."""
        text = self.config.to_yaml()
        half_done = recorder.journal.paid > state.counts.funccount and not (state.stop or state.pending)
        if half_done and (changed.reopen_search(state) or self.config.options.asynchronous):
            state.budget = state.budget or _former_budget(folder, state)
        if changed.void_values and state.pending:
            abandoned.write_off(recorder, state, folder.config())
        folder.forget_outcome(fitted=state.counts.residuals is not None)
        changed.apply(state, self.config)
        if changed.void_values:
            recorder.journal.clear(state.counts.funccount)
            recorder.note_schema()
            if folder.config().problem.several_objectives and not self.config.problem.several_objectives:
                (folder.path / FRONT).unlink(missing_ok=True)
        elif Space(self.config.problem, self.config.options).discrete:
            recovery.refill(recorder, state, self.config)
        recorder.rebase(state)
        folder.describe(text, manifest)

    def _run(
        self, code: UserCode, state: RunState, clock: Clock, recorder: Recorder | None, reused: list[Block]
    ) -> None:
        config, progress, path = self.config, self.progress, self._folder.path if self._folder else None
        if recorder:
            progress.follow(lambda: recorder.journal.paid)
        else:
            self._keep_warnings(state, self._first_warnings(code))
        with (
            closing(self.open_backend(config, code.objective, path, progress.notice)) as backend,
            progress.showing(config, state, self.path),
        ):
            plots = BuiltInPlots(config, state, path, progress)
            run = Run(
                config,
                state,
                backend=backend,
                callbacks=code.callbacks,
                watcher=plots if plots.names else progress,
                clock=clock,
                recorder=recorder,
                folder=path,
                reused=reused,
            )
            run_to_end(run)
            plots.draw()
        state.finished = True

    def _conclude(self, folder: RunFolder, state: RunState, *, writable: bool = True) -> Result:
        result = Result(self.config, state, self.path, folder.path)
        if writable:
            folder.record_residuals(residuals_table(state))
            folder.record_result(to_json(result.document()))
        return result


def _former_budget(folder: RunFolder, state: RunState) -> BudgetSnapshot | None:
    """A half-finished step ends under the budget that it began with, so that it asks for the same points."""
    former = folder.config()
    if former.options.asynchronous:
        return None
    size = Space(former.problem, former.options).n_free
    limit = budget.search_limit(former.options, size) - reserve(state.search, former.options, state.counts.residuals)
    return budget.snapshot(state, former.options, limit, size)
