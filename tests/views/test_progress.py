"""The words and the layout of progress."""

import io
import math

import pytest
from rich.console import Console

from psocli.config.settings.options import Options
from psocli.store.logs import HistoryRow
from psocli.views.progress.live import table
from psocli.views.progress.plain import share_done, time_left

WIDEST = HistoryRow(9_999_999, "coordinates", 999_999_999, -1.2345678e-123, -1.2345e-123, 1.23e-123, 0)


def drawn(rows, width):
    console = Console(file=io.StringIO(), width=width)
    console.print(table(rows, width))
    return [line.split() for line in console.file.getvalue().splitlines()]


@pytest.mark.parametrize(
    ("width", "columns"),
    [
        (80, "Generation Phase Evaluations Best Mean Violation"),
        (70, "Generation Evaluations Best Mean Violation"),
        (45, "Generation Best Mean"),
        (30, "Generation Best"),
    ],
)
def test_a_narrow_table_drops_columns_and_cuts_no_number(width, columns):
    cells = {"Generation": "9,999,999", "Phase": "coordinates", "Evaluations": "999,999,999"}
    cells |= {"Best": "-1.2345678e-123", "Mean": "-1.2345e-123", "Violation": "1.23e-123"}
    head, _, row = drawn([WIDEST], width)
    assert head == columns.split() and row == [cells[name] for name in head]


def test_no_value_is_a_dash():
    assert drawn([HistoryRow(0, "swarm", 4, math.nan, math.nan, math.inf, 0)], 80)[2] == [
        "0",
        "swarm",
        "4",
        "-",
        "-",
        "-",
    ]


def test_the_budget_that_ends_first_gives_the_time_left():
    options = Options(generations=100, max_evaluations=1000)
    first, row = HistoryRow(10, "swarm", 200, 0, 0, 0, 50), HistoryRow(20, "swarm", 400, 0, 0, 0, 60)
    assert (share_done(row, options), time_left(first, row, options)) == (0.4, "30 s left")
    assert (share_done(row, Options()), time_left(first, row, Options())) == (None, "")


@pytest.mark.parametrize(("width", "shown"), [(80, 0), (92, 1), (140, 2)])
def test_a_wide_terminal_shows_the_best_variables_as_text(width, shown):
    console = Console(file=io.StringIO(), width=width)
    console.print(table([HistoryRow(0, "swarm", 4, 1.0, 2.0, 0.0, 0)], width, {"gap": ["0.3"], "[red]": ["[b]oak"]}))
    head, _, row = (line.split() for line in console.file.getvalue().splitlines())
    assert (head[6:], row[6:]) == (["gap", "[red]"][:shown], ["0.3", "[b]oak"][:shown])
