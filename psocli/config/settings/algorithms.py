"""An algorithm is a table of defaults, and a set of options that it has no use for."""

from typing import Any

from psocli.config.settings.options import Options
from psocli.errors import ConfigError

_PAPER = {"generations": 100}
_OURS = {
    "inertia": 0.5,
    "cognitive_attraction": 1.5,
    "social_attraction": 1.5,
    "random_factors": "rotated",
    "topology": "random",
    "tol_fun": 0.0,  # any other value would depend on the objective's scale
}
_CLASSIC = {**_PAPER, "inertia": "linear", "cognitive_attraction": 2.0, "social_attraction": 2.0}

DEFAULTS: dict[str, dict[str, Any]] = {
    "auto": _OURS,
    "swarm": _OURS,
    "ebbesen": {
        **_PAPER,
        "population_size": 24,
        "inertia": "stable",
        "cognitive_attraction": 0.5,
        "social_attraction": 1.0,
        "random_factors": "per_particle",
        "boundary_method": "penalize",
        "stall_gen_limit": 50,
    },
    "classic": {**_CLASSIC, "population_size": 40},
    "tabu": {**_CLASSIC, "population_size": 20, "boundary_method": "penalize"},
    "mmd": {**_PAPER, "population_size": 100},
    "msa": {**_PAPER, "population_size": 100, "inertia": 0.5, "social_attraction": 0.5},
}

_TABU_ONLY = {name for name in Options.model_fields if name.startswith("tabu_")}
_MMD_ONLY = {"anchors"}
_UNUSED = {
    "tabu": _MMD_ONLY,
    "mmd": _TABU_ONLY | {"inertia", "cognitive_attraction", "social_attraction", "random_factors", "topology"},
    "msa": _TABU_ONLY | _MMD_ONLY | {"cognitive_attraction", "random_factors"},
}


def unused(algorithm: str) -> set[str]:
    return _UNUSED.get(algorithm, _TABU_ONLY | _MMD_ONLY)


def resolve(given: Options) -> Options:
    """`given` with its algorithm's defaults wherever the user said nothing."""
    said = {name: value for name in given.model_fields_set if (value := getattr(given, name)) is not None}
    for name in sorted(unused(given.algorithm) & said.keys()):
        users = ", ".join(algorithm for algorithm in DEFAULTS if name not in unused(algorithm))
        raise ConfigError(
            f"does not apply to algorithm {given.algorithm}. Remove it, or use one of: {users}.",
            "options",
            name,
        )
    defaults = {**DEFAULTS[given.algorithm], "save_evaluations": not given.vectorized}
    if "max_evaluations" in said and given.has_budget:
        defaults.pop("generations", None)
    if "tol_fun" in said and "stall_time_limit" not in said:
        defaults["stall_gen_limit"] = 50
    rows = max(len(table or ()) for table in (given.initial_population, given.pop_init_best))
    if rows > defaults.get("population_size", rows):
        defaults["population_size"] = rows
    return Options.model_validate(defaults).model_copy(update=said)


def stability_warnings(options: Options) -> list[str]:
    """Ebbesen et al., eq. 5 and 6. An algorithm's own defaults pass in silence."""
    defaults = Options.model_validate(DEFAULTS[options.algorithm])
    names = ("inertia", "cognitive_attraction", "social_attraction")
    if all(getattr(options, name) == getattr(defaults, name) for name in names):
        return []
    pull = options.social_attraction
    if "cognitive_attraction" not in unused(options.algorithm):
        pull += options.cognitive_attraction
    if pull == 4 and all(getattr(options, name) == getattr(defaults, name) for name in names[1:]):
        return []  # `classic` sits on the edge by tradition
    if not 0 < pull < 4:
        return [
            f"the swarm may be unstable: cognitive_attraction + social_attraction is {pull:g}, "
            "and stability needs a sum above 0 and below 4."
        ]
    return [
        f"the swarm may be unstable: inertia is {weight:g}, and with these attractions stability needs "
        f"it above {pull / 2 - 1:g} and below 1."
        for weight in options.inertia.span()
        if not pull / 2 - 1 < weight < 1
    ][:1]
