"""Past a limit comes a refusal, before memory is taken."""

import sys
import tracemalloc

import numpy as np
import pytest
from config_support import PROBLEM, from_python, read, refusal
from scipy import sparse

from psocli.config.formats import csv_points, text, yaml_syntax
from psocli.errors import ConfigError

BOX = {"lb": 0, "ub": 1}


@pytest.fixture
def frugal():
    tracemalloc.start()
    yield
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2**20 + text.MAX_BYTES * 1.2  # reading a file reserves that much, and touches only what it needs


def test_aliases_cannot_multiply(tmp_path, frugal):
    bomb = "x-0: &a0 [0, 0]\n" + "".join(f"x-{i + 1}: &a{i + 1} [{f'*a{i}, ' * 9}]\n" for i in range(20))
    assert "pso.yaml:8: more than the limit of 4,000,000 values" in refusal(tmp_path, bomb + PROBLEM)


def test_aliases_cannot_multiply_text(tmp_path, frugal):
    bomb = f"x-a: &a {'w' * 100_000}\n{PROBLEM}  args: {{a: [{'*a, ' * 2000}]}}\n"
    assert "more than the limit" in refusal(tmp_path, bomb)


@pytest.mark.parametrize(
    "nest",
    ["x-a: " + "[" * 100_000, "x-0: &a0 []\n" + "".join(f"x-{i + 1}: &a{i + 1} [*a{i}]\n" for i in range(60))],
    ids=["brackets", "aliases"],
)
def test_nesting(tmp_path, nest):
    assert "nested deeper than the limit of 50 levels" in refusal(tmp_path, nest)


def test_an_anchor_cannot_hold_itself(tmp_path):
    assert "needs a complete &a" in refusal(tmp_path, "x-a: &a [*a]")


def test_file_size(tmp_path):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(text.MAX_BYTES + 1)
    assert "above the limit of 100 MB" in refusal(tmp_path, PROBLEM, "initial_population=huge.csv")


def test_too_many_values_are_refused_unparsed(tmp_path):
    assert "more commas and lines than the limit" in refusal(tmp_path, "a: [" + "0," * (yaml_syntax.MAX_VALUES + 1))


def test_rows_of_a_file(tmp_path, monkeypatch):
    monkeypatch.setattr(csv_points, "MAX_NUMBERS", 100)
    (tmp_path / "start.csv").write_text("1,2\n" * 51)
    assert "above the limit of 100 numbers" in refusal(tmp_path, PROBLEM, "initial_population=start.csv")


@pytest.mark.parametrize(
    ("problem", "options", "expected"),
    [
        ({"nvars": 1e12}, {"initial_population": [0]}, "problem.nvars = .*limit of 1,000,000 variables"),
        ({"nvars": 1000}, {"population_size": 1e9}, "options.population_size = .*at most 25,000"),
        ({"nvars": 700_000}, {}, "problem.nvars = 700000: 40 particles times 700,000 variables"),
        ({"nvars": 10}, {"algorithm": "tabu", "tabu_neighbours": 1e9}, "options.tabu_neighbours = .*at most 125,000"),
        ({"nvars": 10**5, "aeq": sparse.eye(10**5), "beq": 0}, {}, "(?s)problem.aeq = .*10,000,000,000 numbers"),
        ({"nvars": 10}, {"initial_population": np.broadcast_to(0.0, (10**8, 10))}, "above the limit of 2,000,000"),
    ],
)
def test_sizes(problem, options, expected, frugal):
    with pytest.raises(ConfigError, match=expected):
        from_python(BOX | problem, **options)


def test_what_could_not_be_read_back_is_not_stored(monkeypatch):
    config = from_python({**BOX, "nvars": 1, "args": {"data": [0.5] * 1000}})
    monkeypatch.setattr(yaml_syntax, "MAX_VALUES", 1000)
    with pytest.raises(ConfigError, match="too large to be stored"):
        config.to_yaml()


def test_tags_run_nothing(tmp_path):
    made = tmp_path / "made"
    message = refusal(tmp_path, f"{PROBLEM}  args:\n    a: !!python/object/apply:os.mkdir ['{made}']\n")
    assert message.startswith("pso.yaml:6: the YAML tag") and not made.exists()


def test_loading_imports_none_of_the_users_code(tmp_path):
    (tmp_path / "model.py").write_text("raise SystemExit")
    assert read(tmp_path, PROBLEM).problem.fitness == "model.py:cost"


def test_work_is_linear_in_the_number_of_variables(tmp_path):
    def steps(count):
        variables = "".join(f"    v{i}: {{choices: [a, b]}}\n" for i in range(count))
        (tmp_path / "start.csv").write_text(",".join(f"v{i}" for i in range(count)) + "\n" + "a," * count)
        lines = 0

        def trace(*event):
            nonlocal lines
            lines += 1
            return trace

        before = sys.gettrace()
        sys.settrace(trace)
        try:
            content = f"problem:\n  fitness: a:b\n  variables:\n{variables}"
            read(tmp_path, content, "initial_population=start.csv").to_yaml()
        finally:
            sys.settrace(before)
        return lines

    steps(1)  # imports and caches
    assert steps(400) < 4.2 * steps(100)
