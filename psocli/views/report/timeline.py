"""What the workers did, over the running time."""

import heapq
from collections.abc import Iterator

import numpy as np
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from psocli.arrays import Floats, Indices
from psocli.store import archive
from psocli.views.charts import canvas
from psocli.views.report.markup import Content, note, picture
from psocli.views.report.run import Run

MAX_BARS, MAX_ROWS = 1000, 48  # beyond which only the number of busy workers is drawn
BINS = 200
UNITS = ((3600, "h"), (60, "min"), (1, "s"))


def section(run: Run) -> Iterator[Content]:
    workers = run.state.workers
    if not workers or not len(spans := read_spans(run)):
        return
    unit, name = next((one for one in UNITS if spans[:, 1].max() >= 3 * one[0]), UNITS[-1])
    single = len(spans) <= MAX_BARS and workers.count <= MAX_ROWS

    def draw(figure: Figure) -> None:
        figure.set_figheight(3)
        plot, times = figure.subplots(), spans[:, :2] / unit
        if single:
            rows = packed(times) + 1
            corners = np.stack([times[:, [0, 1, 1, 0]], rows[:, None] + [-0.4, -0.4, 0.4, 0.4]], axis=2)
            colours = np.where(spans[:, 2], canvas.RED, canvas.BLUE).tolist()
            plot.add_collection(PolyCollection(list(corners), facecolors=colours, edgecolors="white", linewidths=0.3))
            plot.set(ylabel="Worker", ylim=(0.4, max(workers.count, rows.max()) + 0.6))
        else:
            edges = np.linspace(0, times.max(), BINS + 1)
            plot.stairs(mean_busy(times, edges), edges, fill=True, color=canvas.BLUE)
            plot.axhline(workers.count, color=canvas.GREY, lw=1)
            plot.set(ylabel="Busy workers")
        plot.set(xlabel=f"Running time ({name})", xlim=(0, times.max()))
        plot.yaxis.set_major_locator(MaxNLocator(6, integer=True))

    yield picture(draw, "The evaluations over the running time.")
    words = "Each bar is an evaluation, in the lowest free row." if single else "The line is the number of workers."
    words += " Red ones failed." * bool(single and spans[:, 2].any())
    if workers.share < 0.5 and run.config.options.in_rounds and not run.config.options.asynchronous:
        words += " If the evaluations are slow, asynchronous: true fills the gaps."
    yield note(words)


def read_spans(run: Run) -> Floats:
    """For each evaluation whose end was noted: its start, its end, and whether it failed."""
    ends = archive.read_ends(run.folder, run.state.archive_bytes)
    rows = [
        (ends[id] - seconds, ends[id], failed)
        for _, block in (archive.read_blocks(run.folder, run.state) if ends else ())
        for id, seconds, failed in zip(
            block.ids.tolist(), block.seconds.tolist(), np.isnan(block.f).tolist(), strict=True
        )
        if id in ends
    ]
    spans = np.array(rows, float).reshape(-1, 3)
    return spans[np.isfinite(spans).all(axis=1) & (spans[:, 1] > 0)]


def packed(times: Floats) -> Indices:
    """For each start and end, the lowest row that is free at the start."""
    rows = np.zeros(len(times), int)
    free: list[int] = []
    busy: list[tuple[float, int]] = []
    for index in np.argsort(times[:, 0], kind="stable").tolist():
        while busy and busy[0][0] <= times[index, 0]:
            heapq.heappush(free, heapq.heappop(busy)[1])
        rows[index] = row = heapq.heappop(free) if free else len(busy)
        heapq.heappush(busy, (times[index, 1], row))
    return rows


def mean_busy(times: Floats, edges: Floats) -> Floats:
    """How many are under way, on average between each two `edges`."""
    worked = [(np.minimum(times[:, 1], edge) - np.minimum(times[:, 0], edge)).sum() for edge in edges]
    return np.diff(worked) / np.diff(edges)
