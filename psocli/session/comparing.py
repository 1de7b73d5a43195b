"""Starting and continuing a comparison: an ordinary run for each setting and seed."""

import math
from collections.abc import Callable
from contextlib import closing
from dataclasses import replace
from pathlib import Path

from psocli.backends.sharing import BackendCache
from psocli.config.load import Config, load
from psocli.config.variations import Variant
from psocli.errors import ConfigError, PsoError, UserCodeError
from psocli.objective.fingerprint import fingerprint
from psocli.runner import signals
from psocli.runner.callbacks import BUILT_IN_PLOTS
from psocli.session import directory
from psocli.session.changes import Changes, edited_files
from psocli.session.comparing_fronts import refuse_other_objectives, value_fronts
from psocli.session.reusing import gather
from psocli.session.running import Session
from psocli.session.user_code import UserCode
from psocli.store import files, lock
from psocli.store.comparison import PLOT, TABLE, TRIALS, ComparisonFolder, Plan, Trial, read_trial
from psocli.store.folder import RUNS, RunFolder, create_numbered
from psocli.views.progress.comparison import ComparisonProgress
from psocli.views.results import comparison
from psocli.views.results.comparison import VariantSummary

SHORT_SECONDS = 1.0  # after a run as short as this, the next one of its setting is not synced to the disk
MAX_INITIAL_FAILED_RUNS = 3  # failed ones, before any has finished
RAISABLE = ("generations", "max_evaluations", "time_limit")
# Options that do not change the result of a run that has finished.
FREE = (
    *("workers", "scheduler", "on_error", "retries", "eval_timeout", "keep_folders", "save_evaluations"),
    *("display", "plot_fcns", "config_dir"),
)


class Comparison:
    """One process's turn at a comparison. Paths are made absolute first: the user's code may change directory."""

    def __init__(
        self,
        settings: list[Variant],
        runs: int,
        board: ComparisonProgress,
        on_folder: Callable[[], None] = lambda: None,
    ) -> None:
        """`on_folder` is called once `path` is known, before the first evaluation."""
        refuse_other_objectives(settings)
        self.settings, self.runs, self.board, self._on_folder = settings, runs, board, on_folder
        self.path: Path | None = None  # the folder as it is best typed, as soon as there is something to resume
        self._first_seed = settings[0].config.options.seed or 0
        self._home = self._began = Path.cwd()
        self._force = True  # to reuse the runs of another fitness; a resume was allowed that at the start
        self._workers = BackendCache()

    def start(self, out: Path | None, *, force: bool = False) -> list[VariantSummary]:
        """In `out`, by default under runs/. Bad input in any setting is refused before anything is written."""
        source = self.settings[0].config.source.path
        self._force = force
        with files.explaining(out or RUNS):
            if out:
                _refuse_taken(out)
            self._check_code()
            name = f"{source.stem}-compare" if source else "compare"
            path = self._home / out if out else create_numbered(name, self._home / RUNS)
            path.mkdir(parents=True, exist_ok=True)
            with closing(lock.Lock(path)):
                _refuse_taken(path, locked=True)  # another process may have been quicker
                return self._carry_out(ComparisonFolder(path))

    def resume(self, folder: ComparisonFolder, *, force: bool) -> list[VariantSummary]:
        folder = ComparisonFolder(self._home / folder.path)
        with files.explaining(folder.path), closing(lock.Lock(folder.path)):
            plan = folder.plan()
            self._refuse_other_settings(folder, plan)
            if edited := self._edited_files(plan):
                effect = "finished runs and evaluations keep their values"
                if not force:
                    raise ConfigError(f"Edited since this comparison began: {edited}. Add --force to go on: {effect}.")
                self.board.warn(f"going on although {edited} changed; {effect}.")
            stored = (folder.path / plan.entries[0].config_dir).resolve()
            beside = stored == Path(self.settings[0].config.problem.config_dir)
            began = directory.locate(plan.directory, folder.path, moved_along=beside, warn=self.board.warn)
            self._began = began or self._home
            with directory.working_in(self._began):
                self._check_code()
                return self._carry_out(folder)

    def _check_code(self) -> None:
        for setting in self.settings:
            with directory.working_in(self._began):
                code = UserCode(setting.config)
                if setting.config.options.reuse and not self._force:
                    gather(setting.config, code.objective, force=False, warn=lambda text: None)

    def _edited_files(self, plan: Plan) -> str:
        pairs = zip(self.settings, plan.entries, strict=True)
        return ", ".join(
            sorted({name for new, entry in pairs for name in edited_files(entry.sources, new.config.problem)})
        )

    def _refuse_other_settings(self, folder: ComparisonFolder, plan: Plan) -> None:
        """A row whose runs had different settings would mean nothing. A larger budget extends them all."""
        advice = "Undo that, or start a new comparison in another folder."
        if [[*entry.varied.items()] for entry in plan.entries] != [[*new.varied.items()] for new in self.settings]:
            raise ConfigError(f"The comparison in {folder.path} began with another --vary. {advice}")
        for setting, entry in zip(self.settings, plan.entries, strict=True):
            before, now = (
                {name: value for section in config.settings().values() for name, value in section.items()}
                for config in (load(folder.source(entry)), setting.config)
            )
            for name in before | now:
                old, new = before.get(name), now.get(name)
                harmless = name in FREE or (name in RAISABLE and now[name] > before[name])
                if old != new and (not harmless or setting.varies(name)):
                    raise ConfigError(
                        f"A comparison cannot go on with this change: {name} was {old!s:.80} and is now "
                        f"{new!s:.80}. {advice}"
                    )

    def _carry_out(self, folder: ComparisonFolder) -> list[VariantSummary]:
        with signals.Deferral():
            sources = [fingerprint(setting.config.problem) for setting in self.settings]
            plan = folder.describe(self.settings, sources, self.runs, directory.describe(self._began, folder.path))
            self.path = self._as_typed(folder.path)
        self._on_folder()
        results = [VariantSummary(setting, []) for setting in self.settings]
        seeds = range(self._first_seed, self._first_seed + self.runs)
        hopeless = 0.0
        with self.board.watching(len(results), seeds, self.path), closing(self._workers):
            for seed in seeds:  # seed by seed, so that a setting that cannot run shows at once
                for standing, entry in zip(results, plan.entries, strict=True):
                    run = folder.run(entry, seed)
                    retried = run.holds_run
                    standing.trials.append(trial := self._trial(standing, run, seed))
                    hopeless += -math.inf if trial.status != "failed" else not retried
                    if hopeless >= MAX_INITIAL_FAILED_RUNS:
                        raise UserCodeError(f"{MAX_INITIAL_FAILED_RUNS} runs have failed, and none has finished.")
        value_fronts(results)
        self._conclude(folder, plan, results)
        return results

    def _as_typed(self, path: Path) -> Path:
        return path.relative_to(self._home) if path.is_relative_to(self._home) else path

    def _trial(self, standing: VariantSummary, run: RunFolder, seed: int) -> Trial:
        config = _for_one_run(standing.setting.config, seed)
        trial = read_trial(run, config)
        if trial and not _extended(run, config):
            self.board.passed()
            return trial
        short = bool(standing.trials) and standing.trials[-1].seconds < SHORT_SECONDS
        session = Session(config, self.board)
        session.open_backend = self._workers.open
        with self.board.running(standing.setting.label, seed), files.unsynced(2 * SHORT_SECONDS if short else 0):
            try:
                if run.holds_run:
                    session.resume(run, force=True)  # the changes were checked for the comparison as a whole
                else:
                    session.start(run.path, force=True)
            except UserCodeError as error:
                self._workers.close()  # some may be in the middle of a job
                self.board.failed(self._as_typed(run.path), error)
                return Trial(seed, run.path, "failed")
            except PsoError as error:
                if session.path is None and run.holds_run and not lock.is_held(run.path):
                    raise PsoError(f"{error}\nOr delete {run.path}: the comparison then repeats that run.") from None
                raise
        if trial := read_trial(run, config):
            return trial
        raise PsoError(f"The result of {run.path} cannot be read. Delete that folder to repeat the run.")

    def _conclude(self, folder: ComparisonFolder, plan: Plan, results: list[VariantSummary]) -> None:
        files.replace(folder.path / TABLE, comparison.summary_csv(results).encode(errors="replace"))
        files.replace(folder.path / TRIALS, comparison.trials_csv(results, folder.path).encode(errors="replace"))
        from psocli.views.charts.comparison import png

        files.replace(folder.path / PLOT, png(results))
        folder.write(replace(plan, finished=not any(standing.count("failed") for standing in results)))


def _for_one_run(config: Config, seed: int) -> Config:
    """The built-in plots take longer to draw than most runs of a comparison take, and `pso report` has them."""
    plots = [function for function in config.options.plot_fcns if function not in BUILT_IN_PLOTS]
    return replace(config, options=config.options.model_copy(update={"seed": seed, "plot_fcns": plots}))


def _extended(run: RunFolder, config: Config) -> bool:
    try:
        return Changes.since(run.manifest(), config).reopen
    except PsoError:
        return True  # resuming it will say what is wrong


def _refuse_taken(path: Path, *, locked: bool = False) -> None:
    if path.exists() and not path.is_dir():
        raise ConfigError(f"{path} is a file. Name a folder for the comparison.")
    if RunFolder(path).holds_run:
        raise ConfigError(f"{path} holds a single run. Choose another folder for the comparison.")
    if ComparisonFolder(path).holds_comparison:
        if not locked and lock.is_held(path):
            raise PsoError(f"{path} is in use by another pso process. Wait for it, or choose another folder.")
        raise ConfigError(f"{path} already holds a comparison. Add --resume to continue it, or choose another folder.")
    for name in (TABLE, TRIALS, PLOT):
        if (path / name).exists():
            raise ConfigError(f"{path} holds a {name} that the comparison would overwrite. Choose another folder.")
    for run in path.glob("[0-9]*/seed-*"):
        raise ConfigError(f"{run} is left from another comparison. Delete it, or choose another folder.")
