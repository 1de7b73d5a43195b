"""What earlier formats stored, in the terms of the present one."""

from typing import Any

_BUDGET = {"left": "evaluations_left", "fraction": "spent_share"}
_STAGES = {
    "swarm": "move_swarm",
    "cross": "differential_step",
    "widen": "global_cmaes",
    "finish": "local_cmaes",
    "separate": "coordinate_search",
    "descend": "local_search",
    "hop": "basin_hop",
    "exhaust": "enumerate_space",
}
# The keys of format 1 that have other names in format 2, by the path of their record. Parents come first.
RENAMED: dict[tuple[str, ...], dict[str, str]] = {
    (): {
        "outlook": "budget",
        "polish": "hybrid_budget",
        "marks": "improvements",
        "stale": "evaluations_before_change",
        "unseen": "callbacks_pending",
        "tally": "counts",
    },
    ("budget",): _BUDGET,
    ("hybrid_budget",): _BUDGET,
    ("search",): {"verdict": "stop_message", "private": "method"},
    ("search", "method", "schedule"): {"fruitless": "rounds_without_gain", "moved": "agreed_after_descent"},
    ("search", "method", "schedule", "round"): {
        "rival": "incumbent",
        "wide": "is_global",
        "began": "first_evaluation",
        "samples": "cma_population",
        "habits": "jade_means",
        "leader": "best",
        "opening": "initial_best_f",
        "stale": "stalled_moves",
    },
    ("search", "method", "schedule", "round", "distribution"): {
        "axes": "B",
        "lengths": "D",
        "step_path": "p_sigma",
        "shape_path": "p_c",
        "record": "best_median",
    },
}


def checkpoint(document: dict[str, Any], version: int) -> None:
    """Changes the JSON of a checkpoint in place, before it is decoded."""
    if version > 1:
        return
    for path, names in RENAMED.items():
        record: Any = document
        for key in path:
            record = record.get(key) if isinstance(record, dict) else None
        if isinstance(record, dict):
            record.update({new: record.pop(old) for old, new in names.items() if old in record})
            if "stages" in record:
                record["stages"] = [_STAGES.get(stage, stage) for stage in record["stages"]]
