"""Starting and resuming a run."""

from contextlib import ExitStack, closing, suppress
from pathlib import Path

from psocli.config.algorithms import stability_warnings
from psocli.config.load import Config
from psocli.errors import ConfigError, PsoError
from psocli.evaluation.backends import open_backend
from psocli.evaluation.fingerprint import fingerprint
from psocli.runner import signals
from psocli.runner.loop import Clock, Runner, initial_state
from psocli.runner.result import Result, to_json
from psocli.session import changes
from psocli.session.user_code import UserCode
from psocli.store import files, lock, logs
from psocli.store.folder import CONFIG, FAILURE, RESULT, RunFolder, create_numbered
from psocli.store.recorder import Recorder
from psocli.store.state import RunState
from psocli.views.plots import BuiltInPlots
from psocli.views.progress import Progress


class Session:
    """One process's turn at a run. `folder` is set as soon as there is something to resume."""

    def __init__(self, config: Config, progress: Progress) -> None:
        self.config, self.progress = config, progress
        self.folder: RunFolder | None = None

    def run_in_memory(self) -> Result:
        code = UserCode(self.config)
        state = initial_state(self.config)
        self._run(code, state, Clock(), None)
        return Result(self.config, state, None)

    def start(self, out: Path | None) -> Result:
        """A new run in `out`, by default under runs/. Bad input is refused before anything is written."""
        if out:
            _refuse_taken(out)
        code = UserCode(self.config)
        source = self.config.source.path
        with files.explaining(out or Path("runs")):
            path = out or create_numbered(source.stem if source else "run")
            path.mkdir(parents=True, exist_ok=True)
            with closing(lock.Lock(path)):
                _refuse_taken(path)  # another process may have been quicker
                folder = RunFolder(path)
                self._describe(folder, changes.origin(source))
                return self._record(folder, code, initial_state(self.config), 0, None)

    def resume(self, folder: RunFolder, *, force: bool) -> Result:
        with files.explaining(folder.path), closing(lock.Lock(folder.path)):
            changed = changes.Changes.since(folder.manifest(), self.config)
            if warning := changed.permit(force):
                self.progress.notice(warning)
            state, sequence, damaged = folder.checkpoint(self.config) or (initial_state(self.config), 0, [])
            if damaged:
                self.progress.notice(
                    f"Damaged checkpoint: {', '.join(damaged)}. Falling back to the newest whole one, "
                    f"of generation {max(state.generation, 0)}."
                )
            if state.finished and not changed.reopen:
                return self._conclude(folder, state)
            return self._record(folder, UserCode(self.config), state, sequence, changed)

    def _describe(self, folder: RunFolder, origin: dict[str, object]) -> None:
        folder.describe(self.config, changes.watched(self.config), fingerprint(self.config.problem), origin)

    def _record(
        self,
        folder: RunFolder,
        code: UserCode,
        state: RunState,
        sequence: int,
        changed: changes.Changes | None,
    ) -> Result:
        self.folder, clock = folder, Clock()
        try:
            with closing(Recorder(folder.path, self.config, state, sequence, clock)) as recorder:
                if changed:
                    self._adopt(folder, changed, state, recorder)
                self._run(code, state, clock, recorder)
                with signals.Deferral():
                    recorder.save(state, synced=True)
                    return self._conclude(folder, state)
        except Exception as error:
            with suppress(OSError):
                (folder.path / FAILURE).write_text(f"{error}\n", encoding="utf-8", errors="replace")
            raise

    def _adopt(self, folder: RunFolder, changed: changes.Changes, state: RunState, recorder: Recorder) -> None:
        """The checkpoint goes first: if we die in between, the same command finds the same changes."""
        changed.apply(state)
        with signals.Deferral():
            (folder.path / FAILURE).unlink(missing_ok=True)
            (folder.path / RESULT).unlink(missing_ok=True)
            if changed.void_values or (changed.of_problem and state.tally.best is None and state.tally.failures):
                recorder.journal.clear()
            if changed.reopen:
                recorder.save(state, synced=True, keep_journal=True)
            self._describe(folder, folder.manifest().origin)

    def _run(self, code: UserCode, state: RunState, clock: Clock, recorder: Recorder | None) -> None:
        config, path = self.config, self.folder.path if self.folder else None
        for warning in stability_warnings(config.options):
            self.progress.warn(warning)
        with ExitStack() as stack:
            backend = stack.enter_context(closing(open_backend(config, code.objective, path)))
            stack.enter_context(self.progress.showing(config, state, path))
            plots = BuiltInPlots(config, state, path, self.progress)
            Runner(
                config,
                state,
                backend=backend,
                callbacks=code.callbacks,
                watcher=plots if plots.names else self.progress,
                clock=clock,
                recorder=recorder,
                folder=path,
            ).run()
            plots.draw()
        state.finished = True

    def _conclude(self, folder: RunFolder, state: RunState) -> Result:
        result = Result(self.config, state, folder.path)
        files.replace(folder.path / RESULT, to_json(result.document()).encode())
        (folder.path / FAILURE).unlink(missing_ok=True)
        return result


def _refuse_taken(path: Path) -> None:
    if path.exists() and not path.is_dir():
        raise ConfigError(f"{path} is a file. Name a folder for the run.")
    if RunFolder(path).holds_run:
        if lock.is_held(path):
            raise PsoError(f"{path} is in use by another pso process. Wait for it, or choose another folder.")
        raise ConfigError(f"{path} already holds a run. Add --resume to continue it, or choose another folder.")
    for name in (CONFIG, RESULT, FAILURE, logs.HISTORY, logs.EVALUATIONS):
        if (path / name).exists() and not (path / lock.NAME).exists():
            raise ConfigError(f"{path} holds a {name} that the run would overwrite. Choose another folder.")
