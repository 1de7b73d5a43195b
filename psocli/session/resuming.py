"""The settings that a resumed run goes on with."""

from pathlib import Path

from psocli.config.load import Config, load
from psocli.config.settings.algorithms import DEFAULTS
from psocli.config.source import SEED, Source
from psocli.session.changes import origin
from psocli.store.folder import RunFolder
from psocli.views.formatting import shell_word


def with_stored_seed(source: Source, folder: RunFolder) -> Config:
    """The user's settings, for a run that drew its seed when it began."""
    if source.get(SEED) is None:
        source.put(SEED, folder.source().get(SEED), str(folder.path))
    return load(source)


def lift_default_generations(before: Source, after: Source) -> None:
    """As in a new run, a budget of evaluations takes the place of the algorithm's default `generations`."""
    budget, generations = ("options", "max_evaluations"), ("options", "generations")
    default = DEFAULTS.get(str(before.get(("options", "algorithm"))), {}).get("generations")
    newly_given = before.get(budget) == float("inf") != after.get(budget)
    untouched = after.places.get(generations) == before.places.get(generations)
    if newly_given and untouched and before.get(generations) == default:
        after.put(generations, None, "--set")


def edited_origin(folder: RunFolder) -> str | None:
    """A note, if the config file that the run began with has been edited since."""
    recorded = folder.manifest().origin
    for name in recorded:
        if origin(Path(name)) not in ({}, recorded):
            command = f"pso run {shell_word(Path(name))} --out {shell_word(folder.path)} --resume"
            return (
                f"{name} was edited after this run began; the run keeps its own config.yaml. To take the edits, "
                f"use:\n  {command}"
            )
    return None
