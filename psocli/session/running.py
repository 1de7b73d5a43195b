"""Starting and resuming a run."""

import errno
from collections.abc import Callable
from contextlib import ExitStack, closing, suppress
from pathlib import Path

from psocli.backends.factory import open_backend
from psocli.config.load import Config
from psocli.config.settings.algorithms import stability_warnings
from psocli.engine.core.context import BudgetSnapshot
from psocli.engine.core.space import Space
from psocli.objective.fingerprint import fingerprint
from psocli.runner import budget, signals
from psocli.runner.loop import Clock, Runner, initial_state
from psocli.runner.result import Result, to_json
from psocli.session import changes
from psocli.session.user_code import UserCode
from psocli.store import files, lock
from psocli.store.folder import CONFIG, FAILURE, RUNS, RunFolder, create_numbered
from psocli.store.recorder import Recorder
from psocli.store.state import RunState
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

    @property
    def path(self) -> Path | None:
        """The run folder as it is best typed, as soon as there is something to resume."""
        if self._folder is None:
            return None
        try:
            return self._folder.path.relative_to(Path.cwd())
        except (ValueError, OSError):
            return self._folder.path

    def run_in_memory(self) -> Result:
        state = initial_state(self.config)
        self._run(UserCode(self.config), state, Clock(), None)
        return Result(self.config, state, None)

    def start(self, out: Path | None) -> Result:
        """A new run in `out`, by default under runs/. Bad input is refused before anything is written."""
        source = self.config.source.path
        with files.explaining(out or RUNS):
            place, origin = (out or RUNS).absolute(), changes.origin(source)
            if out:
                RunFolder(out).refuse_taken()
        text, code = self.config.to_yaml(), UserCode(self.config)
        with files.explaining(out or RUNS):
            folder = RunFolder(place if out else create_numbered(source.stem if source else "run", place))
            folder.path.mkdir(parents=True, exist_ok=True)
            with closing(lock.Lock(folder.path)):
                folder.refuse_taken(locked=True)  # another process may have been quicker
                self._describe(folder, text, origin)
                return self._record(folder, code, initial_state(self.config), 0, None)

    def resume(self, folder: RunFolder, *, force: bool) -> Result:
        with files.explaining(folder.path), ExitStack() as stack:
            folder, refusal = RunFolder(folder.path.absolute()), None
            try:
                stack.enter_context(closing(lock.Lock(folder.path)))
            except OSError as error:
                if error.errno not in READ_ONLY:
                    raise
                refusal = error  # a finished run can still be shown
            changed = changes.Changes.since(folder.manifest(), self.config)
            changed.refuse_fixed()
            state, sequence = self._restore(folder)
            warning = changed.permit(state, self.config, force)
            if state.finished and not (changed.reopen or changed.reopen_search(state)):
                self._folder = folder
                self.progress.notice("This run has finished. To go on, give a larger budget with --set.")
                return self._conclude(folder, state, writable=refusal is None)
            if refusal:
                raise refusal
            if warning:
                self.progress.notice(warning)
            source = self.config.source.path
            own = source is None or source.absolute() == folder.path / CONFIG
            origin = folder.manifest().origin if own else changes.origin(source)
            code = UserCode(self.config)
            if (
                state.generation >= 0
                and state.fruitless
                and not state.evaluations_before_change
                and (state.stop or changed.of_problem)
            ):
                self.progress.notice("No evaluation has given a number so far, so the run begins anew.")
                state = initial_state(self.config)
                folder.forget_evaluations()
            return self._record(folder, code, state, sequence, (changed, origin))

    def _restore(self, folder: RunFolder) -> tuple[RunState, int]:
        state, sequence, damaged = folder.checkpoint(self.config) or (initial_state(self.config), 0, [])
        if damaged:
            self.progress.notice(
                f"Damaged checkpoint: {', '.join(damaged)}. Falling back to the newest whole one, "
                f"of generation {max(state.generation, 0)}."
            )
        return state, sequence

    def _describe(self, folder: RunFolder, text: str, origin: dict[str, str]) -> None:
        problem = self.config.problem
        folder.describe(text, problem.config_dir, changes.watched(self.config), fingerprint(problem), origin)

    def _record(
        self,
        folder: RunFolder,
        code: UserCode,
        state: RunState,
        sequence: int,
        resumed: tuple[changes.Changes, dict[str, str]] | None,
    ) -> Result:
        self._folder, clock = folder, Clock()
        self._on_folder()
        try:
            with closing(Recorder(folder.path, self.config, state, sequence, clock)) as recorder:
                if resumed:
                    with signals.Deferral():
                        self._adopt(folder, state, recorder, *resumed)
                self._run(code, state, clock, recorder)
                with signals.Deferral():
                    recorder.save(state)
                    return self._conclude(folder, state)
        except Exception as error:
            signals.check()  # the user's code may have turned the signal into an error
            with suppress(OSError):
                (folder.path / FAILURE).write_text(f"{error}\n", encoding="utf-8", errors="replace")
            raise

    def _adopt(
        self, folder: RunFolder, state: RunState, recorder: Recorder, changed: changes.Changes, origin: dict[str, str]
    ) -> None:
        """The checkpoint goes first: if we die in between, the same command finds the same changes."""
        text = self.config.to_yaml()
        if changed.reopen_search(state) and recorder.journal.paid > state.counts.funccount and not state.stop:
            state.budget = state.budget or _former_budget(folder, state)
        changed.apply(state, self.config)
        folder.forget_outcome()
        if changed.void_values:
            recorder.journal.clear(state.counts.funccount)
        recorder.rebase(state)
        self._describe(folder, text, origin)

    def _run(self, code: UserCode, state: RunState, clock: Clock, recorder: Recorder | None) -> None:
        config, progress, path = self.config, self.progress, self._folder.path if self._folder else None
        for warning in stability_warnings(config.options):
            progress.warn(warning)
        if recorder:
            progress.follow(lambda: recorder.journal.paid)
        with (
            closing(self.open_backend(config, code.objective, path, progress.notice)) as backend,
            progress.showing(config, state, self.path),
        ):
            plots = BuiltInPlots(config, state, path, progress)
            Runner(
                config,
                state,
                backend=backend,
                callbacks=code.callbacks,
                watcher=plots if plots.names else progress,
                clock=clock,
                recorder=recorder,
                folder=path,
            ).run()
            plots.draw()
        state.finished = True

    def _conclude(self, folder: RunFolder, state: RunState, *, writable: bool = True) -> Result:
        result = Result(self.config, state, self.path)
        if writable:
            folder.record_result(to_json(result.document()))
        return result


def _former_budget(folder: RunFolder, state: RunState) -> BudgetSnapshot:
    """A half-finished step ends under the budget that it began with, so that it asks for the same points."""
    former = folder.config()
    size = Space(former.problem, former.options).n_free
    return budget.snapshot(state, former.options, budget.search_limit(former.options, size), size)
