"""Numbers and text reach the run folder exactly, also those that fast JSON writers drop or refuse."""

import json
import math
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from psocli.store.codec import COPIED_BYTES, Encoder, decode
from psocli.store.logs import number_rows

SEEDED = settings(derandomize=True, database=None, deadline=None)
TEXT = st.text(st.characters() | st.just("\udce9"))  # as in a file name that is not UTF-8


@dataclass
class Inner:
    value: float
    rank: complex
    names: list[str]


@dataclass
class Outer:
    inner: Inner | None
    by_name: dict[str, Inner]
    outputs: list[dict[str, Any]]


INNER = st.builds(Inner, st.floats(), st.complex_numbers(), st.lists(TEXT, max_size=2))
OUTPUTS = st.dictionaries(TEXT, st.floats() | st.integers() | st.booleans() | TEXT, max_size=3)


def through(record):
    document, buffers, length = Encoder().encode(record)
    assert len(b"".join(buffers)) == length
    return decode(type(record), json.loads(document), b"".join(buffers))


@SEEDED
@given(st.none() | INNER, st.dictionaries(st.sampled_from("ab"), INNER), st.lists(OUTPUTS, max_size=2))
@example(Inner(math.nan, complex(math.inf, -math.inf), ["\udce9"]), {}, [{"n": -(2**127)}, {"\udce9": math.inf}])
def test_a_record_comes_back_as_it_was(inner, by_name, outputs):
    record = Outer(inner, by_name, outputs)
    assert repr(asdict(through(record))) == repr(asdict(record))


@dataclass
class Counted:
    before: np.ndarray
    count: int
    inner: Inner
    after: np.ndarray


def test_a_count_beyond_64_bits_comes_back_with_all_around_it():
    record = Counted(np.arange(3.0), 10**30, Inner(np.float64("nan"), complex(math.inf, 1), ["é"]), np.ones(2))
    assert repr(through(record)) == repr(
        Counted(record.before, 10**30, Inner(math.nan, record.inner.rank, ["é"]), record.after)
    )


def test_numpy_scalars_come_back_as_numbers():
    assert through(Inner(np.float64("-inf"), np.complex128(complex(1, math.inf)), [])) == Inner(
        -math.inf, complex(1, math.inf), []
    )


@dataclass
class Holder:
    array: np.ndarray


@pytest.mark.parametrize("rows", [0, 3, COPIED_BYTES])
def test_an_array_comes_back_in_its_order(rows):
    array = np.arange(2.0 * rows).reshape(2, rows).T
    assert np.array_equal(through(Holder(array)).array, array)


@SEEDED
@given(arrays(float, st.tuples(st.integers(0, 4), st.integers(1, 3))))
@example(np.array([[1e-4], [9.9e-5], [-1.5e-5], [9999999999999998.0], [1e16], [-0.0], [0.1 + 0.2]]))
def test_a_table_has_the_digits_of_repr(rows):
    assert number_rows(rows) == [",".join(repr(float(value)) for value in row) for row in rows]
