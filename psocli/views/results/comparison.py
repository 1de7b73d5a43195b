"""The statistics of a comparison, as rows, a table and CSV."""

import csv
import io
import math
import statistics
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from psocli.config.variations import Variant
from psocli.store.comparison import Trial
from psocli.store.logs import as_text
from psocli.views.formatting import digits_for, duration, figure, label

VALUES = ("best", "worst", "mean", "median")
CELL_WIDTH = 40


@dataclass
class VariantSummary:
    """A setting and its runs."""

    setting: Variant
    trials: list[Trial]
    reference: dict[str, float] | None = None  # of the hypervolumes, which are the values of fronts

    @property
    def sign(self) -> float:
        """Turns the values of the runs into ones to minimize."""
        problem = self.setting.config.problem
        return -1.0 if problem.several_objectives else problem.sign

    def count(self, status: str) -> int:
        return sum(trial.status == status for trial in self.trials)

    def figures(self) -> dict[str, Any]:
        """The value of an infeasible run says nothing, so only feasible ones count. The cost of both does."""
        sign = self.sign
        values = sorted((t.fval for t in self.trials if t.status == "feasible"), key=lambda value: sign * value)
        middle = values[(len(values) - 1) // 2 : len(values) // 2 + 1]
        return {
            "best": values[0] if values else None,
            "worst": values[-1] if values else None,
            "mean": _mean(values),
            "median": _mean(middle),
            "variance": _variance(values),
            "evaluations": _mean([trial.evaluations for trial in self.trials]),
            "time": _mean([trial.seconds for trial in self.trials]),
            "feasible": len(values) / len(self.trials),
            "failed": self.count("failed"),
            "runs": len(self.trials),
        }

    def row(self) -> dict[str, Any]:
        return (
            _spelled(self.setting.values()) | self.figures() | ({"reference": self.reference} if self.reference else {})
        )


def _mean(values: list[float]) -> float | None:
    """`statistics` sums exactly: equal values have that mean, and a variance of 0."""
    known = [value for value in values if math.isfinite(value)]
    return float(statistics.mean(known)) if known else None


def _variance(values: list[float]) -> float | None:
    try:
        return statistics.variance(values)
    except (statistics.StatisticsError, OverflowError):
        return None


def _spelled(value: Any) -> Any:
    """JSON has no infinity, and null would read as a setting left out."""
    if isinstance(value, dict):
        return {key: _spelled(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_spelled(item) for item in value]
    return str(value) if isinstance(value, float) and math.isinf(value) else value


def table(results: list[VariantSummary]) -> str:
    keys = list(results[0].setting.varied)
    rows = [standing.figures() for standing in results]
    columns = {key: _shortened([standing.setting.varied[key] for standing in results]) for key in keys}
    digits = _digits([row[name] for row in rows for name in VALUES if row[name] is not None])
    figures = {name.capitalize(): [figure(row[name], digits) for row in rows] for name in VALUES} | {
        "Variance": [figure(row["variance"], 3) for row in rows],
        "Evaluations": ["-" if row["evaluations"] is None else f"{row['evaluations']:.0f}" for row in rows],
        "Time": ["-" if row["time"] is None else duration(row["time"]) for row in rows],
        "Feasible": [f"{standing.count('feasible')}/{len(standing.trials)}" for standing in results],
    }
    if any(row["failed"] for row in rows):
        figures["Failed"] = [str(row["failed"]) for row in rows]
    aligned = [_aligned([name, *cells], "<") for name, cells in columns.items()]
    aligned += [_aligned([name, *cells], ">") for name, cells in figures.items()]
    lines = ["  ".join(cells) for cells in zip(*aligned, strict=True)]
    if reference := results[0].reference:
        corner = ", ".join(f"{label(name)} = {figure(value)}" for name, value in reference.items())
        lines += [
            "Values are hypervolumes, as shares of one box for all runs. More is better.",
            f"Reference point: {corner}",
        ]
    if any(row["feasible"] < 1 for row in rows):
        lines.append("Best to variance are of the feasible runs alone.")
    return "\n".join(lines) + "\n"


def _shortened(texts: list[str]) -> list[str]:
    """As far as they still differ."""
    width = CELL_WIDTH
    while len({label(text, width) for text in texts}) < len(set(texts)) and width < max(map(len, texts)):
        width *= 2
    return [label(text, width) for text in texts]


def _digits(values: list[float]) -> int:
    """Enough to show where values that lie close together differ."""
    size, span = max(map(abs, values), default=0), max(values, default=0) - min(values, default=0)
    return digits_for(size, span, 5, 12) if 0 < span < size else 4 if span else 6


def _aligned(cells: list[str], side: str) -> list[str]:
    width = max(map(len, cells))
    return [f"{cell:{side}{width}}" for cell in cells]


def summary_csv(results: list[VariantSummary]) -> str:
    return _csv([_varied(standing.setting) | standing.figures() for standing in results])


def trials_csv(results: list[VariantSummary], folder: Path) -> str:
    names = ("seed", "status", "fval", "maxconstraint", "evaluations", "seconds", "exitflag")
    headings = {"fval": "hypervolume"} if results[0].setting.config.problem.several_objectives else {}
    return _csv(
        [
            _varied(standing.setting)
            | {headings.get(name, name): getattr(trial, name) for name in names}
            | {"folder": trial.path.relative_to(folder)}
            for standing in results
            for trial in standing.trials
        ]
    )


def _varied(setting: Variant) -> dict[str, Any]:
    return {
        key: value if type(value) in (int, float) else as_text(setting.varied[key])
        for key, value in setting.values().items()
    }


def _csv(rows: list[dict[str, Any]]) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(rows[0])
    for row in rows:
        writer.writerow("" if isinstance(cell, float) and math.isnan(cell) else cell for cell in row.values())
    return text.getvalue()
