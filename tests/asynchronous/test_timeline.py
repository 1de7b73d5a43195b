"""The report's timeline of the workers."""

import numpy as np
import pytest
from rig import model, run

from psocli.store.folder import RunFolder
from psocli.views.report import timeline
from psocli.views.report.sections import read_run

TIMES = np.array([[0, 4], [0, 1], [1, 2], [1.5, 3], [4, 5]])


def test_bars_take_the_lowest_free_row():
    assert timeline.packed(TIMES).tolist() == [0, 1, 1, 2, 0]


def test_the_mean_number_of_busy_workers():
    assert timeline.mean_busy(TIMES, np.array([0, 1, 2, 5])) == pytest.approx([2, 2.5, 4 / 3])


def test_a_run_on_workers_has_a_timeline_and_one_without_has_none(tmp_path, monkeypatch):
    run(model(tmp_path), out=tmp_path / "alone")
    assert not list(timeline.section(read_run(RunFolder(tmp_path / "alone"))))
    run(model(tmp_path, {3: "raise"}), out=tmp_path / "run", workers=2, on_error="skip")
    found = read_run(RunFolder(tmp_path / "run"))
    spans = timeline.read_spans(found)
    assert spans[:, 2].tolist() == [id == 3 for id in range(1, 13)]
    assert timeline.packed(spans[:, :2]).max() <= 1
    assert "Red ones failed" in list(timeline.section(found))[1].text
    monkeypatch.setattr(timeline, "MAX_BARS", 5)
    assert "number of workers" in list(timeline.section(found))[1].text
