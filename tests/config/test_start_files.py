"""Start points from files that scripts and spreadsheets write."""

import numpy as np
import pytest
from config_support import from_python
from support import table

import psocli
from psocli.errors import ConfigError

RANGE = {"min": -1e4, "max": 1e4}
PLAIN = {"nvars": 2, "lb": -1e4, "ub": 1e4}
NAMED = {"variables": {"width": RANGE, "height": RANGE}}
SINGLE = {**PLAIN, "nvars": 1}
POINTS = [[1.5, -2], [1234.5, 4]]


def points(folder, content, problem):
    path = folder / "start.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return from_python(problem, initial_population=str(path)).options.initial_population


@pytest.mark.parametrize("problem", [PLAIN, NAMED], ids=["plain", "named"])
@pytest.mark.parametrize(
    "content",
    [
        "1.5,-2\n1234.5,4",
        "1.5, -2,\r\n\r\n,,\r\n1234.5, 4,\r\n",
        "1,5;-2\n1234,5;4\n",
        "1,5;\u22122\n1.234,5;4\n",
        "1,5\t-2\n1\u00a0234,5\t4\n",
        "1.5;-2\n1'234.5;4\n",
        '"1,5",-2\n"1234,5",4\n',
        '1.5,-2\n"1,234.5",4\n',
        "sep=|\n1.5|-2\n1234.5|4\n",
        "   1.5000000e+00  -2.0000000e+00\n   1.2345000e+03   4.0000000e+00\n",
        "1,5 -2\n1234,5 4\n",
        "Start points 2024\n\n1.5,-2\n# the old design\n1234.5,4\n",
        "A,B\n1.5,-2\n1234.5,4\n",
        "B,A\n-2,1.5\n4,1234.5\n",
        "# B A\n-2 1.5\n4 1234.5\n",
        "From A and B\n1.5,-2\n1234.5,4\n",
        "Trial 3;;\n;;\nA (mm);B [mm];note\n1,5;-2;a, b\n1234,5;4;\n",
        ",A,B\n0,1.5,-2\n1,1234.5,4\n",
        ",,\n,1.5,-2\n,1234.5,4\n",
        "\ufeffsep=;\nA;B\n1,5;-2\n1234,5;4\n",
    ],
)
def test_form_gives_the_points(tmp_path, content, problem):
    first, second = ("Width", "HEIGHT") if problem is NAMED else ("x1", "X2")
    assert points(tmp_path, content.replace("A", first).replace("B", second), problem) == POINTS


@pytest.mark.parametrize("header", ["a,b", "x0,x1", "id,a,b", ",0,1"])
def test_other_headers_go_by_position_if_the_variables_have_no_names(tmp_path, header):
    index = "7," * (header.count(",") - 1)
    assert points(tmp_path, f"{header}\n{index}1.5,-2\n{index}1234.5,4\n", PLAIN) == POINTS


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("1.234,2\n", [[1.234, 2]]),
        ("1,234;0,5\n", [[1.234, 0.5]]),
        ("1.234;1.000,5\n", [[1234, 1000.5]]),
        ("0,1\n2,3\n", [[0, 1], [2, 3]]),
        ("x1\tx2\n1\t2\n".encode("utf-16"), [[1, 2]]),
    ],
)
def test_the_rest_of_the_file_settles_a_doubt(tmp_path, content, expected):
    assert points(tmp_path, content, PLAIN) == expected


@pytest.mark.parametrize("content", ["1.5\n2\n", "x1\n1,5\n2\n", "id,x1\n1,1.5\n2,2\n", "sep=;\n1,5\n2\n"])
def test_one_variable(tmp_path, content):
    assert points(tmp_path, content, SINGLE) == [[1.5], [2]]


@pytest.mark.parametrize(
    ("problem", "content", "expected"),
    [
        (NAMED, "heigth,width\n1,2\n", ":1: the header has no column height. Is heigth misspelt?"),
        (NAMED, "h,w\n1,2\n", ":1: the header has no column width, height."),
        (NAMED, "# heigth width\n1 2\n", ":1: the header has no column height."),
        (NAMED, "width,height,width\n1,2,3\n", ":1: the header has two columns for width."),
        (NAMED, "name,width,height\na,1,2\nTotal,1,2\n", ":3: the row Total is a summary"),
        (NAMED, "width,height\n1,5,2,5\n", ":2: has the cells ['1', '5', '2', '5'] for 2 variables."),
        (PLAIN, "x2,y\n1,2\n", ":1: the header has no column x1."),
        (PLAIN, "id,a\n1,2\n", ":1: the header has no column x1, x2."),
        (PLAIN, "1,0.5,0.6\n2,0.7,0.8\n", ":1: has the cells"),
        (PLAIN, "0,1\n0.5,0.6\n0.7,0.8\n", ":1: may be a point or a header."),
        (PLAIN, "1;2\n1.234;2\n", ":2: x1 = 1.234 is ambiguous: it may mean 1.2340 or 1234."),
        (PLAIN, '"1,234",2\n', ":1: x1 = 1,234 is ambiguous"),
        (PLAIN, "1.234;0,5\n", ":1: x1 = 1.234 is ambiguous"),
        (PLAIN, "1mm,2mm\n3,4\n", ":1: x1 = '1mm' is not a number."),
        (PLAIN, "#DIV/0!,#N/A\n3,4\n", ":1: x1 = '#DIV/0!' is not a number."),
        (PLAIN, "1,2\n\n50%,4\n", ":3: x1 = '50%' is not a number."),
        (PLAIN, "1,2\n,4\n", ":2: x1 is empty."),
        (PLAIN, "x1,x2\n1,2\n\n1e5,4\n", ":4: x1 = 100000.0 must lie within its bounds"),
        (PLAIN, "x1,x2\n", " holds no points."),
        (SINGLE, "1,5\n2,5\n", ":1: 1,5 is ambiguous: a decimal comma, or two columns."),
        ({"variables": {"m": {"choices": ["steel", "brass"]}}}, "m\nstel\n", ":2: m = 'stel' is not one of its"),
        ({"variables": {"n": {**RANGE, "type": "int"}}}, "1.5\n", ":1: n = 1.5 must be a whole number."),
    ],
)
def test_a_doubt_is_named_with_its_line(tmp_path, problem, content, expected):
    with pytest.raises(ConfigError) as caught:
        points(tmp_path, content, problem)
    assert f"start.csv{expected}" in str(caught.value)


def test_choices_match_as_a_spreadsheet_writes_them(tmp_path):
    variables = {"m": {"choices": ["st\u00e4l", "010", 10]}, "on": {"choices": [False, True]}, "d": {"choices": [0.5]}}
    content = "Sta\u0308l;TRUE;0,5\n010;FALSE;0,50\n10;true;0,5\n"
    assert points(tmp_path, content, {"variables": variables}) == [[0, 1, 0.5], [1, 0, 0.5], [2, 1, 0.5]]


def test_numpy_writes_a_file_that_reads_back_exactly(tmp_path):
    rows = np.random.default_rng(1).normal(size=(5, 2))
    np.savetxt(tmp_path / "saved.txt", rows[:, ::-1], header="height width")
    assert points(tmp_path, (tmp_path / "saved.txt").read_bytes(), NAMED) == rows.tolist()


def test_the_evaluations_of_one_run_start_another(tmp_path):
    problem = {"variables": {"f": RANGE, "id": {"min": 0, "max": 9, "type": "int"}, "m": {"choices": ["-a", "b, c"]}}}
    options = {"algorithm": "classic", "population_size": 6, "generations": 0, "seed": 1, "out": tmp_path / "run"}
    psocli.pso({**problem, "fitness": lambda x: 7.0, "options": options})
    written = tmp_path / "run" / "evaluations.csv"
    expected = [[float(row["x.f"]), int(row["x.id"]), row["m"] == "b, c"] for row in table(written)]
    assert len(expected) == 6
    assert points(tmp_path, written.read_bytes(), problem) == expected
