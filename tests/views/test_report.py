"""report.html, read back with an HTML parser."""

import base64
import math
import re
import shutil
from html.parser import HTMLParser
from xml.etree import ElementTree

import pytest
from support import pso, table, write

import psocli
from psocli.errors import UserCodeError
from psocli.store.folder import RunFolder
from psocli.views.charts import canvas
from psocli.views.report.failures import read_failures
from psocli.views.report.sections import report_page

SHORT = {"algorithm": "classic", "seed": 1, "generations": 2, "population_size": 8}
LINE = {"lb": [-1], "ub": [1]}
MARKUP = "</pre><script>$a_$"


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.links, self.text = set(), [], ""
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name in ("src", "srcset", "href")]

    def handle_data(self, data):
        self.text += data


@pytest.fixture
def undrawn(monkeypatch):
    """Skips the pictures, which cost most of the time."""
    monkeypatch.setattr(canvas, "render", lambda *_: b"")


def text_of(folder):
    return Page(re.sub("<nav>.*</nav>", "", report_page(RunFolder(folder)))).text


def test_the_command_needs_no_code_and_keeps_text_as_text(tmp_path):
    model = f"""
        def f(x):
            if x["w"] > 0.8:
                raise ValueError({MARKUP!r} + "\\x1b[31m")
            return {{"f": x["w"], "c": [2 - x["w"]]}}
    """
    write(tmp_path / "model.py", model)
    variables = {"w": {"min": 0, "max": 1}, MARKUP: {"choices": ["<b>&amp;", "$^$"]}}
    problem = {"fitness": "model.py:f", "config_dir": str(tmp_path), "variables": variables}
    psocli.pso(problem, options={**SHORT, "on_error": "skip", "out": tmp_path / "runs/<i>"})
    write(tmp_path / "model.py", "open('ran', 'w')")

    done = pso("report", cwd=tmp_path)
    assert (done.stdout, done.stderr) == ("runs/<i>/report.html\n", "")
    assert not (tmp_path / "ran").exists()
    page = Page((tmp_path / "runs/<i>/report.html").read_text(encoding="utf-8"))
    assert not page.tags & {"script", "b", "i", "link"}
    for expected in ("<i>finishedinfeasible", f"ValueError: {MARKUP}\\x1b[31m", "<b>&amp;, $^$", "on_error: skip"):
        assert expected in page.text
    prefix = "data:image/svg+xml;base64,"
    page.links = [link for link in page.links if not link.startswith("#")]
    assert [link.startswith(prefix) for link in page.links] == [True] * 8
    pictures = [ElementTree.fromstring(base64.b64decode(link.removeprefix(prefix))) for link in page.links]
    words = {text for picture in pictures for text in picture.itertext()}
    assert {MARKUP, "$^$", "best, infeasible", "infeasible", "failed", "swarm", "Violation"} <= words


def test_a_run_is_reported_when_its_files_are_gone(tmp_path, undrawn):
    home = tmp_path / "home"
    write(home / "gone.py", "def f(x): return 2.5")
    write(home / "start.csv", "0.5\n")
    problem = {"fitness": "gone.py:f", "config_dir": str(home), **LINE}
    psocli.pso(problem, options={**SHORT, "initial_population": "start.csv", "out": tmp_path / "run"})
    shutil.rmtree(home)
    assert "Best value: 2.5" in text_of(tmp_path / "run")


def test_a_run_is_reported_before_its_first_generation_and_while_it_runs(tmp_path, undrawn):
    seen = []

    def fitness(x):
        seen.append(text_of(tmp_path) if len(seen) in (0, 8) else None)
        return 4.25

    psocli.pso(fitness, **LINE, options={**SHORT, "out": tmp_path})
    assert "runningBest value so far: none" in seen[0]
    assert "No generation has ended yet." in seen[0]
    assert "runningBest value so far: 4.25" in seen[8]
    assert "finishedBest value: 4.25" in text_of(tmp_path)


def test_a_failed_run_shows_its_error(tmp_path):
    with pytest.raises(UserCodeError):
        psocli.pso(lambda x: {}["pressure"], **LINE, options={**SHORT, "out": tmp_path})
    text = text_of(tmp_path)
    assert "failedBest value so far: none" in text
    assert "KeyError: 'pressure'" in text


def test_a_run_without_one_number_is_drawn(tmp_path):
    with pytest.raises(UserCodeError):
        psocli.pso(lambda x: math.nan, **LINE, options={**SHORT, "out": tmp_path})
    assert "24The value was nan." in text_of(tmp_path)


def test_failures_are_grouped_by_reason(tmp_path, undrawn):
    def fitness(x):
        if x[0] > 0:
            raise ValueError(f'no mesh, "fine",failed, at {x[0]}')
        return math.inf if x[0] < -0.5 else 0

    points = {"initial_population": [[0], [0.25], [-1], [1e-7]], "population_size": 4, "generations": 0}
    psocli.pso(fitness, **LINE, options={**SHORT, **points, "on_error": "skip", "out": tmp_path})
    assert len(table(tmp_path / "evaluations.csv")) == 4
    config = RunFolder(tmp_path).config()
    failures = read_failures(tmp_path, config, RunFolder(tmp_path).checkpoint(config).state)
    found = [(one.count, one.reason, one.id, [*one.x.values()]) for one in failures]
    assert found == [
        (2, 'ValueError: no mesh, "fine",failed, at 0.25', 2, ["0.25"]),
        (1, "The value was inf.", 3, ["-1"]),
    ]
    (tmp_path / "archive.bin").unlink()
    assert "Not listed here: 3." in text_of(tmp_path)


def test_many_variables_keep_the_page_small(tmp_path, undrawn):
    problem = {"fitness": lambda x: {"f": 0, "c": -x}, "lb": [0] * 5000, "ub": 1}
    psocli.pso(problem, options={**SHORT, "generations": 0, "out": tmp_path})
    html = report_page(RunFolder(tmp_path))
    assert "The first 500 of 5000." in html
    assert len(html) < 150_000
