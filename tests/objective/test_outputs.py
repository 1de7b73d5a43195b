"""Reading `outputs` from a program's files, and computing them by formulas."""

import math
import random
import tracemalloc

import numpy as np
import pytest
from rig import UNIT, evaluate, run, shell

import psocli
from psocli.objective import logs
from psocli.objective.extraction import Missing, Rule, extract


def read(tmp_path, content, after=None, regex=None, line=0, field=1, first=False, name="log"):
    (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    [(_, found)] = extract(tmp_path / name, name, [Rule("y", name, after, regex, line, field, first)])
    return str(found) if isinstance(found, Missing) else found.value


@pytest.mark.parametrize(
    ("line", "numbers"),
    [
        ("1.0E+00-2.0E+00", [1, -2]),
        ("1.5E+012.5E-01", [15, 0.25]),
        ("0.25D+02 -.5d0 5. 0.1234-100 1.0E+003", [25, -0.5, 5, 1.234e-101, 1000]),
        ("12.5-100.25", [12.5, -100.25]),
        ("S11 (m^2, N/mm**2) f3db = 4.5mm, \u22126", [4.5, -6]),
        ("info: Infinity -inf", [math.inf, -math.inf]),
        ("0.5,2,3.5", [0.5, 2, 3.5]),
        ("\x1b[31m7\x1b[0m", [7]),
    ],
)
def test_the_numbers_of_a_line(tmp_path, line, numbers):
    found = [read(tmp_path, f"at {line}\n", "at", field=field) for field in range(1, len(numbers) + 2)]
    assert found[:-1] == numbers
    assert f"has {len(numbers)} number" in found[-1]


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("1,5 2", "decimal comma"),
        ("7 1,234.5", "separator of thousands"),
        ("7 1 340,25", "separator of thousands"),
        ("7 1'340.25", "separator of thousands"),
        ("******** 2.0 3.0", "overflows its field"),
        ("123.456789.123", "run together"),
        ("1 1.5E-", "breaks off"),
        ("1 2.2k", "scale factor"),
        ("1.0,,3.0", "empty cell"),
    ],
)
def test_a_number_in_doubt_is_refused_with_the_cause(tmp_path, line, cause):
    assert cause in read(tmp_path, f"at {line}\n", "at", field=2)


def test_commas_separate_in_a_csv_file(tmp_path):
    assert read(tmp_path, "id,mass\n10,250.5\n", "mass", line=1, field=2, name="out.csv") == 250.5
    assert "decimal comma" in read(tmp_path, "id;mass\n10;250,5\n", "mass", line=1, field=2, name="out.csv")


def test_after_finds_whole_words_and_the_last_or_first_match(tmp_path):
    log = "R1  total = 1\nR1 total = 2\nR10 total = 3\nXR1 total = 4\nR1 totals = 5"
    assert [read(tmp_path, log, "R1 total", first=first) for first in (False, True)] == [2, 1]
    assert read(tmp_path, log, "R1") == 5
    assert read(tmp_path, "\x1b[1mR1\x1b[0m total 6", "R1 total") == 6


def test_an_earlier_match_never_stands_in_for_a_last_one_that_breaks_off(tmp_path):
    assert "ends less than 2 lines after" in read(tmp_path, "U\n\n1.0\nU\n\n", "U", line=2)
    assert "line 2 has no number" in read(tmp_path, "u = 1\nu = failed\n", regex=r"u = (\S+)")


def test_a_pattern_that_cuts_a_number_is_refused(tmp_path):
    assert "only a part" in read(tmp_path, "u = 1.5E+03", regex=r"u = ([\d.]+)")
    assert read(tmp_path, "u =\n 1.5D+03,", regex=r"u =\s*(\S+)") == 1500


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "cp1252", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r", "\r\r\n"])
def test_any_encoding_and_line_end(tmp_path, encoding, end):
    content = end.join(["L\u00e4nge in \u00b5m", "", "1 2.5", ""]).encode(encoding)
    assert read(tmp_path, content, "L\u00e4nge", line=2, field=2) == 2.5
    assert read(tmp_path, content, regex=r"^L.*\n\n1 (\S+)$") == 2.5


def test_random_logs_read_in_small_windows_give_the_values_written(tmp_path, monkeypatch):
    rng = random.Random(1)
    monkeypatch.setattr(logs, "MARGIN", 64)
    for _ in range(300):
        monkeypatch.setattr(logs, "CHUNK", rng.randint(1, 200))
        skip, rows, tables = rng.randint(1, 9), [], []
        for _ in range(rng.randint(1, 4)):
            rows += ["x" * rng.randrange(150) for _ in range(rng.randrange(4))]
            cells = [rng.choice(["{:13.6E}", " {:.3f}", " {:g}"]).format(rng.uniform(-9, 9)) for _ in range(3)]
            rows += ["TABLE 1", *["0 0 0"] * (skip - 1), "#" + "".join(cells)]
            tables.append([float(cell) for cell in cells])
        log, field, first = rng.choice(["\n", "\r\n"]).join(rows), rng.randint(1, 3), rng.random() < 0.5
        expected = tables[0 if first else -1]
        assert read(tmp_path, log, "TABLE", line=skip, field=field, first=first) == expected[field - 1]
        assert read(tmp_path, log, regex=r"^# *(-?[\d.]+(?:E...)?)", first=first) == expected[0]


def test_random_bytes_give_a_number_or_a_clean_error(tmp_path):
    rng, kinds = random.Random(2), set()
    parts = [*(bytes([byte]) for byte in b"0123456789..,,--+eEDq*;# \t\n\r\0\xff\xfe\xb5k"), b"at ", b"nan", b"9" * 400]
    for _ in range(700):
        content = b"at "[: rng.randrange(9)] + b"".join(rng.choices(parts, k=rng.randrange(20)))
        kinds.add(type(read(tmp_path, content, "at", line=rng.randrange(2), field=rng.randint(1, 2))))
        kinds.add(type(read(tmp_path, content, regex=r"(?:at (\S*))?$")))
    assert kinds == {float, str}


def test_a_huge_log_stays_out_of_memory(tmp_path):
    command = shell("echo early 3; head -c 100000000 /dev/zero; echo; echo late 4")
    tracemalloc.start()
    outcome = evaluate(tmp_path, {"command": command, "outputs": {"f": {"after": "early"}, "g": {"after": "late"}}})
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    (tmp_path / "000001/stdout.txt").unlink()
    assert (outcome.values.f, outcome.values.outputs) == ([3], [{"g": 4}])
    assert peak < 30e6


def test_a_missing_value_names_the_output_the_file_and_the_nearest_lines(tmp_path):
    command = shell("(echo Displacement 5; seq 50) > out.dat; echo 'Error: no convergence' >&2")
    outputs = {"tip": {"file": "out.dat", "after": "displacements"}}
    outcome = evaluate(tmp_path, {"command": command, "outputs": outputs, "minimize": "tip"})
    assert not outcome.fatal
    assert outcome.error.splitlines() == [
        "tip was not found in out.dat: no line has the words 'displacements'. The program said: Error: no convergence",
        "The nearest lines:",
        "  Displacement 5",
    ]


@pytest.mark.parametrize("vectorized", [False, True])
def test_formulas_follow_a_python_fitness_in_any_order(vectorized):
    outputs = {"cost": {"formula": "price * mass"}, "mass": {"formula": "volume * 2 + a"}}
    problem = {"fitness": lambda x: {"volume": x["a"] ** 2}, "outputs": outputs, "args": {"price": 3}}
    x, fval, _, _ = run(UNIT | problem | {"maximize": "cost"}, vectorized=vectorized)
    assert fval == pytest.approx(3 * (2 * x["a"] ** 2 + x["a"]))


def test_a_formula_fails_the_point_or_passes_nan_on(tmp_path):
    def outcome(returned):
        return evaluate(tmp_path, {"fitness": lambda x: returned, "outputs": {"f": {"formula": "1 / u"}}})

    assert outcome({"u": 0}).error == "The formula of f divides by zero."
    assert outcome({"v": 1}).error == "The formula of f needs u, but the result has v."
    assert outcome({"u": 1, "f": 2}).fatal
    assert np.isnan(outcome({"u": np.ma.masked}).values.f[0]) and not outcome(math.nan).error


@pytest.mark.parametrize(
    ("outputs", "message"),
    [
        ({"mas": {"after": "m"}}, "mass is not one of the outputs. Did you mean mas"),
        ({"mass": {"formula": "2 * tipp"}, "tip": {"after": "u"}}, "names tipp.*Did you mean tip"),
        ({"mass": {"formula": "u"}, "u": {"formula": "mass"}}, "needs itself"),
        ({"mass": {"after": "m", "regex": "(m)"}}, "just one of"),
        ({"mass": {"regex": "m = .*"}}, "needs one group"),
        ({"mass": {"regex": "m = ("}}, "no regular expression"),
        ({"mass": {"regex": "(m)", "field": 2}}, "does not apply"),
        ({"mass": {"after": "m", "file": "../log"}}, "evaluation's own folder"),
        ({"a": {"after": "m"}}, "also the name of a variable"),
        ({"c": {"after": "m"}}, "name of the inequalities"),
    ],
)
def test_slips_are_refused_before_the_run(outputs, message):
    with pytest.raises(psocli.ConfigError, match=message):
        run(UNIT | {"command": ["true"], "outputs": outputs, "minimize": "mass"})
