"""Everything of the user's that a run will call, imported and checked before the run begins."""

from psocli.backends.factory import check_backend
from psocli.config.load import Config
from psocli.config.validation.spelling import suggest
from psocli.errors import ConfigError
from psocli.objective.fingerprint import dependencies
from psocli.objective.loader import keywords, load_objective
from psocli.runner.callbacks import Callbacks
from psocli.session import directory


class UserCode:
    def __init__(self, config: Config) -> None:
        problem = config.problem
        with config.source.locating():
            for index, path in enumerate(dependencies(problem)):
                if not path.exists():
                    advice = f"A relative path starts from {problem.config_dir}."
                    raise ConfigError(f"there is no {path}. {advice}", "problem", "depends_on", index)
            with directory.importing(problem.config_dir, problem.fitness, problem.nonlcon):
                self.objective = load_objective(problem, config.options.vectorized)
            check_backend(config, self.objective)
            self.callbacks = Callbacks(config)
            self.warnings = [*config.warnings, *self.objective.warnings]
            if not config.problem.command:  # a program gets them all, in params.json
                self._refuse_unused(list(config.problem.args))

    def _refuse_unused(self, args: list[str]) -> None:
        taken = [keywords(function.func, 1) for function in self.objective.functions.values()]
        taken += [keywords(function.func, 3) for function in self.callbacks.functions]
        names = sorted({name for names in taken for name in names or ()})
        for name in args:
            if None not in taken and name not in names:
                advice = suggest(name, names) if names else "Remove it, or add it to the function's parameters."
                raise ConfigError(f"none of the functions takes it. {advice}", "problem", "args", name)
