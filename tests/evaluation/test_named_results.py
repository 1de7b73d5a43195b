"""Named outputs and constraints, and results that could be misread."""

import json
import math
import warnings

import numpy as np
import pytest
from resume_support import Killed, Notices, dying, outcome, problem, resume, run
from support import table, write

import psocli
from psocli import ConfigError, UserCodeError
from psocli.cli.status import status
from psocli.objective.returns import Reader
from psocli.store.folder import find
from psocli.views.report.sections import report_page

T = {"lb": 1, "ub": 10, "nvars": 1}
FEW = {"algorithm": "classic", "population_size": 5, "boundary_method": "resample"}
BRACKET = """
def analyse(x):
    return {"mass": 2 * x["t"], "tip": 0.008 / x["t"], "mesh": "=<b>,\\n\\x1b[2J", "status": True}
"""


def test_outputs_and_limits_reach_every_view(tmp_path, capsys):
    write(tmp_path / "bracket.py", BRACKET)
    settings = {
        "fitness": f"{tmp_path}/bracket.py:analyse",
        "variables": {"t": {"min": 1, "max": 10, "start": 8}},
        "minimize": "mass",
        "constraints": {"tip": {"max": 0.002}},
    }
    folder = tmp_path / "run"
    options = {"seed": 1, "max_evaluations": 200, "out": folder, "display": "final"}
    x, fval, _, output = psocli.pso(settings, options=options)
    assert (x["t"], fval) == pytest.approx((4, 8), rel=1e-4)
    assert output["outputs"] == {"mass": fval, "tip": 0.008 / x["t"], "mesh": "=<b>,\n\x1b[2J", "status": True}
    rows = table(folder / "evaluations.csv")
    assert list(rows[0])[6:] == ["mass", "tip", "mesh", "output.status", "tip.max"] and len(rows) == 200
    for row in rows:
        assert float(row["tip.max"]) == pytest.approx(4 / float(row["t"]) - 1, abs=1e-12)
        assert (row["f"], row["mesh"]) == (row["mass"], "'=<b>,\n\x1b[2J")
    summary, page = capsys.readouterr().out, report_page(find(folder))
    assert "(at most 0.002): active" in summary and "16; improved by 8" in summary and "\x1b" not in summary
    assert "(at most 0.002)" in page and "&lt;b&gt;" in page and "<b>" not in page


def test_status_shows_outputs_limits_and_warnings(tmp_path, capfd):
    settings = problem(lambda x: {"f": x[0], "gain": 2 * x[0], "C": [1]}, constraints={"gain": {"min": 8}}, **T)
    with pytest.raises(Killed):
        run(tmp_path, settings | {"fitness": dying(settings["fitness"], 12)}, **FEW)
    status(tmp_path, as_json=True)
    seen = json.loads(capfd.readouterr().out)
    assert seen["constraints"] == [{"name": "gain", "value": 2 * seen["fval"], "min": 8}]
    status(tmp_path)
    assert "(at least 8)" in capfd.readouterr().out and '"C"' in seen["warnings"][1]


@pytest.mark.parametrize("options", [{"vectorized": True}, {"workers": 2}, {"variables": 1}], ids=str)
def test_outputs_are_the_same_however_they_are_evaluated_and_resumed(options, tmp_path):
    def model(x):
        t = x["t"] if isinstance(x, dict) else x[..., 0]
        return {"f": t, "c": {"stress": 100 / t - 25, "a": -t}, "twice": 2 * t, "mesh": "fine"}

    more = {"variables": {"t": {"min": 1, "max": 40, "type": "int"}}} if options.pop("variables", 0) else T
    for budget in (7, 23):
        result = run(tmp_path, problem(model, **more), max_evaluations=budget, save_evaluations=True, **FEW | options)
    assert result["output"]["outputs"] == {"twice": 2 * result["fval"], "mesh": "fine"}
    for row in (rows := table(tmp_path / "evaluations.csv")):
        t = float(row["f"])
        assert [float(row[name]) for name in ("twice", "c.a", "c.stress")] == [2 * t, -t, 100 / t - 25]
    assert [int(row["id"]) for row in rows] == list(range(1, len(rows) + 1)) and len(rows) > 10


def test_constraints_go_by_name_in_any_order():
    one, other = (Reader(("f",)).point({"f": 1, "c": c}) for c in ({"b": 2, "a": [0, 1]}, {"a": [0, 1], "b": 2}))
    assert one.c.tolist() == other.c.tolist() == [[0, 1, 2]] and one.columns.c == ("a[0]", "a[1]", "b")
    with pytest.raises(UserCodeError, match="same names"):
        run(None, problem(lambda x: {"f": 1.0, "c": {"ab"[int(x[0] > 0)]: 1}}), **FEW)


def test_an_output_that_appears_later_gets_a_column(tmp_path):
    calls = iter(range(1, 99))
    run(tmp_path, problem(lambda x: {"f": x[0]} | ({"late": 7} if next(calls) == 12 else {})), generations=3, **FEW)
    assert [row["late"] for row in table(tmp_path / "evaluations.csv")] == [""] * 11 + ["7"] + [""] * 8


def test_a_missing_name_lists_those_returned():
    with pytest.raises(UserCodeError, match=r"""needs the key "mas", but has \['mass', 'tip'\]"""):
        run(None, problem(lambda x: {"mass": 1, "tip": 2}, minimize="mas"), **FEW)


def test_limits_of_count_and_size_are_named():
    reader = Reader(("f", "z"))
    values = reader.point({"f": 1, "log": "x" * 1001, "field": [1, 2]} | {f"o{i}": i for i in range(600)} | {"z": 5})
    assert values.outputs[0]["z"] == 5 and len(values.outputs[0]) == 498
    assert "limit of 500 outputs" in reader.warnings[0] and "field, log" in reader.warnings[1]


MASKED = np.ma.masked_all(2).mean()


@pytest.mark.parametrize(
    "value", [MASKED, [MASKED], np.ma.array([0.0], mask=[True]), {"f": MASKED}, {"f": None}], ids=range(5)
)
def test_masked_or_missing_is_nan(value):
    reader = Reader(("f",))
    assert math.isnan(reader.point(value).f[0])
    inner = value["f"] if isinstance(value, dict) else value
    values = reader.point({"f": 1, "c": [inner], "ceq": {"a": [inner]}})
    assert np.isnan([values.c[0, 0], values.ceq[0, 0], reader.nonlcon(([inner], [])).c[0, 0]]).all()
    assert np.isnan(reader.batch(np.ma.array([0.0, 1.0], mask=[1, 0]), (2, 1)).f).tolist() == [True, False]


def test_minimize_reads_masked_values_as_nan():
    def fun(x):
        return np.ma.array(x[0], mask=x[0] < 2)

    result = psocli.minimize(fun, [(0, 5)], vectorized=True, seed=1, max_evaluations=200)
    assert 2 <= result.fun == result.x[0] and result.failures


@pytest.mark.parametrize(
    ("more", "words"),
    [
        ({"fitness": lambda x: {"f": x[0], "C": [100 / x[0] - 25]}}, 'key "C"'),
        ({"fitness": lambda x: {"f": x[0], "c_eq": 1}}, 'key "c_eq"'),
        ({"fitness": lambda x: {"f": x[0], "constraints": [1]}}, 'key "constraints"'),
        ({"nonlcon": lambda x: [100 / x[0] - 25, x[0] - 8]}, "the second is an equality"),
        ({"nonlcon": lambda x: ([100 / x[0] <= 25], [])}, "True was read as 1"),
        ({"fitness": lambda x: 3.0}, "may not reach the model"),
    ],
)
def test_a_doubtful_result_is_warned_of_once_and_kept(more, words, tmp_path):
    notices, settings = Notices(), problem(lambda x: x[0], **T) | more
    for budget in (40, 45):
        result = run(tmp_path, settings, notices=notices, max_evaluations=budget, **FEW)
    assert notices.text.count(words) == 1
    assert any(words in text for text in result["output"]["warnings"])


def test_a_plain_result_gives_no_warning():
    settings = problem(lambda x: {"f": 0.0, "c": [x[0]], "h": 2.0}, nonlcon=lambda x: ([x[0]], [x[1]]))
    assert run(None, settings, max_evaluations=60)["output"]["warnings"] == []


@pytest.mark.parametrize("bare", [{1}, {4}, set(range(1, 6)), set(range(1, 19)) | {30}], ids=len)
@pytest.mark.parametrize("options", [FEW, {}], ids=["classic", "auto"])
@pytest.mark.parametrize("named", [False, True])
def test_a_bare_number_is_a_failed_point_in_any_order(bare, options, named, tmp_path):
    def model(x, evaluation_id):
        if evaluation_id in bare:
            return -1e10
        return {"f": x[0], "tip": 100 / x[0]} if named else {"f": x[0], "c": [100 / x[0] - 25]}

    settings = problem(model, **T, constraints={"tip": {"max": 25}} if named else {})
    for budget in (25, 200):
        result = run(tmp_path, settings, max_evaluations=budget, **options)
    assert result["fval"] == pytest.approx(4, rel=0.01) and result["output"]["failures"] == len(bare)
    assert {int(row["id"]) for row in table(tmp_path / "evaluations.csv") if row["status"] == "failed"} == bare


class Frame:
    """As much of a DataFrame as is read."""

    iloc = None

    def __init__(self, data):
        self.data, self.columns = data, list(data)

    def __getitem__(self, names):
        return Frame({name: self.data[name] for name in names})

    def __array__(self, dtype=None, copy=None):
        return np.array(list(self.data.values())).T

    def to_dict(self, orient):
        return [dict(zip(self.data, row, strict=True)) for row in zip(*self.data.values(), strict=True)]


def test_the_columns_of_a_data_frame_go_by_name():
    settings = problem(lambda x: 0.0, variables=dict.fromkeys("ab", {"min": -2, "max": 2}))  # noqa: RUF024
    result = run(None, settings, initial_population=Frame({"b": [-1], "a": [1]}), max_evaluations=1, **FEW)
    assert result["x"] == {"a": 1, "b": -1}


def test_odd_names_get_columns_of_their_own_and_read_back(tmp_path):
    names = ["f", "x.f", "a\rb"]
    settings = problem(lambda x: x["f"] + 10 * x["x.f"], variables={name: {"min": 0, "max": 1} for name in names})
    first = run(tmp_path / "a", settings, max_evaluations=5, **FEW)
    assert list(table(tmp_path / "a/evaluations.csv")[0])[:5] == ["id", "x.x.f", "x.f", "a\rb", "f"]
    again = run(None, settings, initial_population=str(tmp_path / "a/evaluations.csv"), max_evaluations=5, **FEW)
    assert again["x"] == first["x"] and "`reuse`" in again["output"]["warnings"][0]


def test_a_changed_data_file_needs_force_or_is_warned_of(tmp_path):
    write(tmp_path / "data_model.py", "def f(x, path): return float(x @ x)")
    for name in ("loads/a.csv", "measured.csv"):
        write(tmp_path / name, "1")
    settings = problem("data_model.py:f", config_dir=str(tmp_path), args={"path": "measured.csv"}, depends_on=["loads"])
    run(folder := tmp_path / "run", settings, generations=1, **FEW)
    write(tmp_path / "measured.csv", "2")
    assert "measured.csv" in resume(folder, "generations=2")["output"]["warnings"][0]
    write(tmp_path / "loads/b.csv", "2")
    with pytest.raises(ConfigError, match=r"(?s)loads was edited.*--force"):
        resume(folder, "generations=3")
    with pytest.raises(ConfigError, match=r"depends_on.*there is no"):
        run(None, settings | {"depends_on": ["gone.csv"]})


def test_a_log_that_the_fitness_writes_is_not_taken_for_changed_data(tmp_path):
    def logging(x, log):
        with open(log, "a") as file:  # noqa: PTH123
            return float(file.write("call"))

    settings = problem(logging, args={"log": str(write(tmp_path / "log", ""))})
    for budget in (3, 6):
        assert run(tmp_path / "run", settings, max_evaluations=budget, **FEW)["output"]["warnings"] == []


def test_a_changed_function_object_is_warned_of(tmp_path):
    def call(shift, budget):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            options = {"out": tmp_path, "resume": True, "seed": 1, "max_evaluations": budget}
            result = psocli.minimize(lambda x: x[0] + shift, [(0, 1)], **options)
        assert [str(warning.message) for warning in caught] == result.warnings
        return result.warnings

    assert call(0, 5) == call(0, 9) == []
    assert "function given as fitness has changed" in call(8, 9)[0]


def test_the_code_runs_where_the_run_began(tmp_path, monkeypatch):
    write(tmp_path / "a/aim.py", "def f(x): return float((x[0] - float(open('target.txt').read())) ** 2)")
    for name, target in (("a", "1"), ("b", "-1")):
        write(tmp_path / name / "target.txt", target)
    monkeypatch.chdir(tmp_path / "a")
    for name, budget in (("whole", 20), ("run", 10)):
        run(tmp_path / name, problem("aim.py:f"), max_evaluations=budget, inertia=0.6, **FEW)
    monkeypatch.chdir(tmp_path / "b")
    resume(tmp_path / "run", "max_evaluations=20")
    assert outcome(tmp_path / "run") == outcome(tmp_path / "whole") and tmp_path.cwd() == tmp_path / "b"
