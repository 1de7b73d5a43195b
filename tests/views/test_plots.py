"""The built-in plots, and what their axes and lines show."""

import itertools
import math
from types import SimpleNamespace

import matplotlib
import numpy as np
import pytest
from matplotlib.figure import Figure
from support import table

import psocli
from psocli.api import solve
from psocli.views import plots
from psocli.views.charts import canvas, convergence, scales, swarm
from psocli.views.charts.series import COLUMNS, History

SPHERE = {"fitness": lambda x: float(x @ x), "lb": [-1, -1], "ub": [1, 1]}
SHORT = {"algorithm": "classic", "seed": 1, "generations": 3, "population_size": 6}


def test_plots_are_written_and_change_neither_the_run_nor_the_users_settings(tmp_path):
    psocli.pso(SPHERE, options={**SHORT, "out": tmp_path / "plain"})
    with matplotlib.rc_context({"text.usetex": True}):
        psocli.pso(SPHERE, options={**SHORT, "out": tmp_path / "drawn", "plot_fcns": ["psoplotbestf", "swarm"]})
        assert matplotlib.rcParams["text.usetex"]
    for name in ("bestf.png", "swarm.png"):
        assert (tmp_path / "drawn" / name).read_bytes().startswith(b"\x89PNG")
    for name in ("history.csv", "evaluations.csv"):
        assert table(tmp_path / "drawn" / name) == table(tmp_path / "plain" / name)


def test_without_a_folder_there_is_a_warning():
    with pytest.warns(RuntimeWarning, match="without a run folder, bestf"):
        psocli.pso(SPHERE, options={**SHORT, "plot_fcns": ["bestf"]})


def test_a_plot_that_cannot_be_saved_does_not_end_the_run(tmp_path):
    (tmp_path / "swarm.png").mkdir()
    with pytest.warns(RuntimeWarning, match="swarm.png was not drawn"):
        psocli.pso(SPHERE, options={**SHORT, "out": tmp_path, "plot_fcns": ["swarm"]})
    assert (tmp_path / "result.json").exists()


def test_redrawing_keeps_to_its_share_of_the_time(tmp_path, monkeypatch):
    """On a false clock, a generation takes 6 s and a drawing 2 s."""
    now, drawn = [0], []

    def second(x):
        now[0] += 1
        return 0

    def slow_render(*_):
        drawn.append(now[0])
        now[0] += 2
        return b""

    monkeypatch.setattr(plots, "time", SimpleNamespace(monotonic=lambda: now[0]))
    monkeypatch.setattr(canvas, "render", slow_render)
    options = {**SHORT, "generations": 39, "out": tmp_path, "plot_fcns": ["bestf"]}
    psocli.pso({**SPHERE, "fitness": second}, options=options)
    assert drawn == [12, 116, 220, 246]


@pytest.mark.parametrize(
    "values",
    [
        [0],
        [-7, -7],
        [1, 2, 3],
        [0, 1e-30, 1, 1e4],
        [-1e9, -5, -1e-3],
        [-3, -2.9, 1e-9, 5, 1e8],
        [1e9, 1e9 + 1e-4],
        [-1.7e308, 1.7e308],
        [0, 5e-324, 1.7e308],
    ],
    ids=str,
)
def test_a_scale_keeps_order_and_its_labels_tell_the_truth(values):
    with np.errstate(over="ignore"):
        scale = scales.fitting(np.array([*values, math.nan]))
        places, labels = scale.ticks(6)
    placed = scale.place(np.array(values, float))
    assert placed.min() >= 0
    assert placed.max() <= 1
    assert all(a < b for a, b in itertools.pairwise(scale.place(np.unique(values).astype(float))))
    assert 2 <= len(set(labels)) == len(labels) <= 9
    assert scale.place(np.array([float(label) for label in labels])) == pytest.approx(places, abs=0.01)


def test_only_a_wide_range_is_shown_in_decades():
    assert scales.fitting(np.array([1, 10, 1e4])).place(np.array([100.0])) == pytest.approx(0.5)
    assert scales.fitting(np.array([1, 10, 21.0])).place(np.array([11.0])) == pytest.approx(0.5)


def history_of(tmp_path, rows, **options):
    (tmp_path / "history.csv").write_text("header\n" + "".join(rows))
    return History.read(tmp_path, solve(SPHERE, {**SHORT, **options}).config, 10**9)


def test_a_long_history_is_thinned_without_losing_a_spike_or_a_short_phase(tmp_path):
    count, odd = 60_000, 31_234
    rows = (f"{i},{'bfgs' if i == odd else 'swarm'},{i},{-i},{9 if i == odd else 1},0.0,1\n" for i in range(count + 1))
    history = history_of(tmp_path, rows)
    kept = history.outline(history.mean)
    assert {0, odd, count} <= {*kept}
    assert len(kept) <= 4 * COLUMNS
    assert history.phase_spans() == {"swarm": [(0, count)], "bfgs": [(31_200, 100)]}


def test_missing_and_damaged_rows_leave_gaps(tmp_path):
    rows = ["0,swarm,6,,,,1\n", "1,swarm,12,8.0,9.0,0.5,1\n", "\0\0,x\n", "2,slsqp,18,4.0,,0.0,1\n", "3,swarm,24,1"]
    history = history_of(tmp_path, rows)
    convergence.draw(figure := Figure(), history, convergence.values)
    lines = {line.get_label(): line.get_ydata() for line in figure.axes[0].lines}
    expected = {"mean": [np.nan, 1, np.nan], "best, infeasible": [np.nan, 0.8, np.nan], "best": [np.nan, np.nan, 0]}
    np.testing.assert_equal(lines, expected)
    assert [label.get_text() for label in figure.axes[1].get_yticklabels()] == ["swarm", "slsqp"]


def swarm_axes(problem, *points, **options):
    start = {"initial_population": list(points), "population_size": len(points), "generations": 0}
    result = solve(problem, {**SHORT, **start, **options})
    swarm.draw(figure := Figure(), result.config, result.state)
    return figure.axes[0]


def line(axes, label):
    return next(line for line in axes.lines if line.get_label() == label)


def test_two_free_variables_lie_in_the_plane_even_without_bounds():
    problem = {"fitness": SPHERE["fitness"], "lb": [0, 5, -math.inf], "ub": [4, 5, math.inf]}
    axes = swarm_axes(problem, [1, 5, 0], [4, 5, 30], pop_init_range=[-10, 10])
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("x1", "x3")
    assert line(axes, "particles").get_xydata().tolist() == [[0.25, 0.25], [1, 1]]


def test_one_variable_is_shown_against_its_values():
    problem = {"fitness": lambda x: x[0] if x[0] else math.nan, "lb": [0], "ub": [4], "goal": "maximize"}
    axes = swarm_axes(problem, [0], [1], [3])
    assert line(axes, "best point").get_xydata().tolist() == [[0.75, 1]]
    assert line(axes, "infeasible or failed").get_xdata().tolist() == [0]


def test_parallel_coordinates_follow_log_scales_and_choices():
    variables = {
        "rate": {"min": 1e-4, "max": 1, "scale": "log"},
        "size": {"choices": [80, 1, 2.5, 9]},
        "n": {"min": 0, "max": 4, "type": "int"},
    }
    axes = swarm_axes({"fitness": lambda x: 0, "variables": variables}, [1e-3, 80, 2])
    assert line(axes, "best point").get_xdata() == pytest.approx([0.25, 0.875, 0.5])
    labels = {text.get_text(): text.get_position()[0] for text in axes.texts}
    assert [labels["0.001"], labels["80"], labels["2"]] == pytest.approx([0.25, 0.875, 0.5])


def test_thousands_of_variables_are_sampled():
    axes = swarm_axes({**SPHERE, "nvars": 2000, "lb": 0, "ub": 1}, [0.5] * 2000)
    names = [label.get_text() for label in axes.get_yticklabels()]
    assert (len(names), names[0], names[-1]) == (30, "x1", "x2000")
    assert "30 of 2000 variables" in axes.figure.get_supxlabel()
