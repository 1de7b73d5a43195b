"""For generated input: a clean error or a config, and the stored config reads back."""

import os
import re

import numpy as np
import pytest
import yaml
from config_support import from_python, read
from hypothesis import given, settings
from hypothesis import strategies as st
from support import ROOT

from psocli.config.load import PYTHON_OBJECT
from psocli.config.settings.options import Options
from psocli.config.settings.problem import Problem
from psocli.engine.core.space import Space
from psocli.errors import ConfigError

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=80)
BOX = {"nvars": 2, "lb": 0, "ub": 5}
RICH = """\
x-base: &base {seed: 1, inertia: {kind: linear, start: 0.9}}
problem:
  command: [./sim, "{{w}}", 4]
  variables:
    w: {min: 1e-3, max: 2, scale: log}
    n: {min: 1, max: 9, type: int}
    m: {choices: [steel, brass]}
  aeq: [[1, 1, 0]]
  beq: 3
options:
  <<: *base
  pop_init_range: [0, 5]
  initial_population:
    - [1, 2, brass]
    - {w: 1, n: 3, m: steel}
"""
SAMPLES = [RICH, (ROOT / "configs" / "ackley.yaml").read_text()]
PIECES = [
    *"[]{}:,-#&*!|>'\"\\\t\n ?%@`\u00a0\u201c\u2212\ufeff\x85",
    *("", "\n  ", "<<: ", "*base", "null", "[]", "{}", "1e999", "-inf", ".nan", "9" * 500, "1,5", "true", "---\n"),
    *("0", "-1", "!!str ", "!!int ", '"\\ud800"', '"\\UFFFFFFFF"', '"\\0"', "~nobody/", "[[1]]", "? [a]\n"),
]
characters = "aZ09 \"'\\\n\r\t:#,-\0\x1b\x7f\x85\xa0\xe9\u2028\u201c\ufeff\uffff\udce9\U0001f600"
texts = st.lists(st.sampled_from(characters), max_size=5).map("".join)
texts |= st.sampled_from([*PIECES, "<<", "010", "no", "1.000", "x-a"])
scalars = st.none() | st.booleans() | st.integers() | st.floats() | texts
values = st.recursive(
    scalars,
    lambda inner: (
        st.lists(inner, max_size=3)
        | st.dictionaries(texts, inner, max_size=3)
        | st.dictionaries(st.integers(), inner, max_size=2)
    ),
    max_leaves=6,
)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("generated")


def assert_reads_back(folder, config):
    again = read(folder, config.to_yaml(), name="config.yaml")
    assert repr((again.problem, again.options)) == repr((config.problem, config.options))  # as text, NaN equals NaN


def mutated(text, edits):
    tokens = re.findall(r"[\w.]+|\s+|.", text)
    for place, piece, keep in edits:
        tokens[place % len(tokens)] = piece + tokens[place % len(tokens)] * keep
    return "".join(tokens)


edits = st.lists(st.tuples(st.integers(0, 999), st.sampled_from(PIECES), st.booleans()), min_size=1, max_size=3)


@settings(seeded, max_examples=250)
@given(st.sampled_from(SAMPLES), edits)
def test_a_mutated_config_loads_or_gives_a_located_error(folder, text, edits):
    try:
        config = read(folder, mutated(text, edits))
    except ConfigError as error:
        assert re.match(r".*pso\.yaml:\d+: ", str(error))
    else:
        Space(config.problem, config.options)
        assert_reads_back(folder, config)


@seeded
@given(st.sampled_from(["Title\nx1;x2\n1,5;2\n3;4\n", ",0,1\n0,1.5,2\n", "# x1 x2\n1 2\n"]), edits)
def test_a_mutated_table_loads_or_names_its_file(folder, text, edits):
    (folder / "start.csv").write_text(mutated(text, edits), encoding="utf-8")
    try:
        rows = from_python(BOX, initial_population=folder / "start.csv").options.initial_population
    except ConfigError as error:
        assert re.search(r"start\.csv(:\d+: | holds no points)", str(error))
    else:
        assert all(len(row) == 2 and min(row) >= 0 and max(row) <= 5 for row in rows)


@settings(seeded, max_examples=150)
@given(st.sampled_from([*Problem.model_fields, *Options.model_fields]), values)
def test_any_value_for_any_key_loads_or_gives_an_error(folder, name, value):
    problem, options = ({name: value}, {}) if name in Problem.model_fields else ({}, {name: value})
    try:
        config = from_python(BOX | problem, **options)
    except ConfigError as error:
        assert str(error).startswith(("problem", "options"))
    else:
        assert_reads_back(folder, config)


@seeded
@given(st.dictionaries(texts, values, max_size=3), st.lists(texts, min_size=1, max_size=3, unique=True))
def test_unusual_text_reads_back(folder, args, words):
    variables = {"a": {"choices": [*words, 1]}, "A": {"min": 5e-324, "max": 1e22}}
    starts = [[word, 0.1] for word in [*words, 1]]
    config = from_python({"variables": variables, "args": args}, initial_population=starts)
    assert [row[0] for row in config.options.initial_population] == list(range(len(starts)))
    assert_reads_back(folder, config)


@pytest.mark.parametrize("path", sorted((ROOT / "configs").rglob("*.yaml")), ids=lambda path: path.stem)
def test_the_stored_examples_read_back_in_any_yaml_reader(folder, path):
    config = read(folder, path.read_bytes())
    assert_reads_back(folder, config)
    assert yaml.safe_load(config.to_yaml()) == config.settings()


def test_a_large_table_reads_back(folder):
    rows = np.random.default_rng(1).random((20, 500))
    assert_reads_back(folder, from_python({**BOX, "nvars": 500}, initial_population=rows))


def test_an_undecodable_folder_name_reads_back(folder):
    assert_reads_back(folder, from_python({**BOX, "config_dir": os.fsdecode(b"/caf\xe9\n")}))


def test_python_objects_are_marked_and_arrays_told_apart():
    loop = []
    loop.append(loop)

    def stored(array):
        config = from_python({**BOX, "args": {"a": array, "b": object(), "c": loop}})
        return yaml.safe_load(config.to_yaml())["problem"]["args"]

    assert stored(np.ones(3))["b"] == PYTHON_OBJECT
    assert stored(np.ones(3)) == stored(np.ones(3)) != stored(np.zeros(3))
