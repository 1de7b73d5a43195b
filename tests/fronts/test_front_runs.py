"""A front in the run folder: its files, resuming, reuse, programs and the commands."""

import io
import json
import shutil

import numpy as np
import pytest
from front_support import area, bowls, dominated, objectives, two
from resume_support import Counted, Killed, Notices, dying, kills, outcome, problem, restore, resume, run, some
from rich.console import Console
from support import ROOT, pso, pso_json, table, write

from psocli.errors import ConfigError
from psocli.store import front_table
from psocli.store.logs import HistoryRow
from psocli.views.progress import live

CHEAP = {"algorithm": "swarm", "max_evaluations": 100}


def whole(folder):
    return outcome(folder), (folder / "front.csv").read_text()


@pytest.fixture(scope="module")
def cantilever(tmp_path_factory):
    folder = tmp_path_factory.mktemp("front") / "run"
    done = pso("run", ROOT / "configs/cantilever.yaml", "--seed", 1, "--set", "max_evaluations=100", "--out", folder)
    return folder, done, json.loads((folder / "result.json").read_text())


def test_the_example_has_its_closed_form_front(cantilever):
    mass, deflection = objectives(cantilever[2]).T
    density_length, load = 7850 * 1.5, 2000
    excess = deflection * mass**2 / (4 * load * 1.5**3 / 210e9 * density_length**2 / 5) - 1
    assert len(mass) > 40
    assert excess.min() > -1e-5
    assert np.median(excess) < 1e-3
    lightest = (6 * load * 1.5 / 25 / 235e6) ** (1 / 3)  # the width at which the stress is at its limit
    assert [mass[0], mass[-1]] == pytest.approx(5 * density_length * np.array([lightest, 0.03]) ** 2, rel=1e-4)


def test_the_files_and_the_summary_agree_with_the_evaluations(cantilever):
    folder, done, result = cantilever
    evaluations = {row["id"]: row for row in table(folder / "evaluations.csv") if float(row["maxconstraint"]) <= 1e-6}
    every = np.array([[float(row["mass"]), float(row["deflection"])] for row in evaluations.values()])
    found, rows = objectives(result), table(folder / "front.csv")
    assert found.tolist() == sorted(every[~dominated(every, every)].tolist())
    assert [int(row["id"]) for row in rows] == [point["id"] for point in result["output"]["front"]]
    assert list(rows[0]) == ["id", "width", "height", "mass", "deflection", "stress", "aspect"]
    assert all(row.items() <= evaluations[row["id"]].items() for row in rows)

    balanced = ((found - found.min(axis=0)) / np.ptp(found, axis=0)).max(axis=1).argmin()
    assert (result["x"], result["fval"]) == (result["output"]["front"][balanced]["x"], found[balanced].tolist())
    lines = {line[:18].strip(): line[18:].split() for line in done.stdout.splitlines()}
    shown = [lines[role][0] for role in ("least mass", "balanced", "least deflection")]
    assert shown == [rows[row]["id"] for row in (0, balanced, -1)]

    history, corner = table(folder / "history.csv"), [float(lines_[-1]) for lines_ in _reference(done.stdout)]
    volumes = [float(row["hypervolume"]) for row in history]
    assert volumes == sorted(volumes)
    assert (int(history[-1]["front"]), volumes[-1]) == (len(found), pytest.approx(area(found, corner), rel=1e-4))
    assert f"front {len(found)}  hypervolume" in done.stderr
    assert (folder / "front.png").read_bytes().startswith(b"\x89PNG")


def _reference(summary):
    return [part.split() for part in summary.split("up to ")[1].splitlines()[0].split(",")]


def test_status_and_report_show_the_front(cantilever):
    folder, _, result = cantilever
    assert pso_json("status", folder)["front"] == result["output"]["front"]
    pso("report", folder)
    page = (folder / "report.html").read_text()
    assert "least deflection" in page
    assert "Hypervolume" in page
    assert "Best value" not in page


@pytest.mark.parametrize(
    ("more", "options", "count"),
    [
        ({}, {"max_evaluations": 30}, 4),
        ({"variables": {"p": {"min": -1, "max": 2, "step": 0.1}, "q": {"min": -1, "max": 1}}}, CHEAP, 8),
    ],
)
def test_a_kill_at_any_moment_loses_nothing(tmp_path, more, options, count):
    folder, fitness = tmp_path / "run", Counted(bowls)
    with kills(folder, lambda: len(fitness.points), share=0.3) as moments:
        run(folder, two(fitness, **more), **options)
    expected, total = whole(folder), len(fitness.points)
    for files, paid in some(moments, count):
        fitness.points.clear()
        run(restore(files, folder), two(fitness, **more), **options)
        assert whole(folder) == expected
        assert paid + len(fitness.points) <= total + 1


def test_a_thinned_front_resumes_exactly_without_its_table(tmp_path):
    options = {"algorithm": "swarm", "max_evaluations": 2400, "vectorized": True}
    run(tmp_path / "whole", two(), **options)
    with pytest.raises(Killed):
        run(tmp_path / "cut", two(dying(bowls, 110)), **options)
    assert len(table(tmp_path / "cut/front.csv")) == 200
    for name in ("front.csv", "history.csv"):
        (tmp_path / "cut" / name).unlink()
    run(tmp_path / "cut", two(), **options)
    assert whole(tmp_path / "cut") == whole(tmp_path / "whole")


@pytest.mark.parametrize("stored", sorted((ROOT / "tests/fixtures").glob("front-*")), ids=lambda path: path.name)
def test_a_stored_front_is_resumed(stored, tmp_path):
    folder = shutil.copytree(stored, tmp_path / "copy") / "surrogate"
    before = table(folder / "history.csv")
    result = resume(folder, notices=(notices := Notices()))
    every = np.array([[float(row["a"]), -float(row["b"])] for row in table(folder / "evaluations.csv")])
    assert (objectives(result) * [1, -1]).tolist() == sorted(every[~dominated(every, every)].tolist())
    assert (len(every), table(folder / "history.csv")[: len(before)], notices.text) == (40, before, "")


def test_a_lost_archive_is_restored_with_all_objectives(tmp_path):
    def go(name, budget):
        settings = two(lambda x: {"a": bowls(x)["a"], "f": bowls(x)["b"]}, minimize=["a", "f"])
        return run(tmp_path / name, settings, max_evaluations=budget)["output"]["front"]

    assert go("whole", 24) == go("damaged", 24)
    (tmp_path / "damaged/archive.bin").unlink()
    assert go("whole", 32) == go("damaged", 32)


def test_the_live_table_shows_the_front():
    console = Console(width=70, record=True, file=io.StringIO())
    console.print(live.table([HistoryRow(3, "swarm", 64, np.nan, np.nan, 0.0, 1.0, 17, 0.625)], 70))
    header, _, row = console.export_text().splitlines()
    assert dict(zip(header.split(), row.split(), strict=True)).items() > {"Front": "17", "Hypervolume": "0.625"}.items()


def test_the_table_is_current_during_the_run(tmp_path, monkeypatch):
    monkeypatch.setattr(front_table, "WRITE_SECONDS", 0)
    sizes = []

    def look(options, state, flag):
        sizes.append(len(table(tmp_path / "run/front.csv")))

    run(tmp_path / "run", two(), output_fcns=[look], **CHEAP)
    assert sizes[:-1] == [int(row["front"]) for row in table(tmp_path / "run/history.csv")]


def test_a_run_of_one_objective_seeds_a_front(tmp_path):
    first = run(tmp_path / "one", problem(bowls, minimize="a"), algorithm="swarm", max_evaluations=600)
    result = run(tmp_path / "both", two(), reuse=[str(tmp_path / "one")], max_evaluations=56)
    assert result["output"]["front"][0] == {"id": None, "x": first["x"], "objectives": first["output"]["outputs"]}
    assert objectives(result)[-1, 1] < 1e-3
    longer = run(tmp_path / "both", two(), reuse=[str(tmp_path / "one")], max_evaluations=72)
    assert area(objectives(longer), [1, 1]) > area(objectives(result), [1, 1])


def test_a_forced_change_drops_the_points_that_no_longer_hold(tmp_path):
    folder = tmp_path / "run"
    run(folder, problem(bowls, minimize="a"), **CHEAP)
    run(folder, two(), force=True, algorithm="swarm", max_evaluations=300)
    result = run(folder, two(constraints={"a": {"max": 0.25}}), force=True, algorithm="swarm", max_evaluations=500)
    assert 0.2 < objectives(result)[:, 0].max() <= 0.25 + 1e-6
    assert min(point["id"] for point in result["output"]["front"]) > 300
    sizes = [row["front"] for row in table(folder / "history.csv")]
    assert (sizes[0], sizes[-1]) == ("", str(len(objectives(result))))


@pytest.mark.skipif(not shutil.which("awk"), reason="needs awk")
def test_a_program_on_workers_keeps_the_folders_of_the_front(tmp_path):
    program = ["awk", "-v", "x={{x}}", 'BEGIN { print "a", x * x; print "b", (x - 1) ^ 2 }']
    outputs = {name: {"after": name} for name in "ab"}
    settings = {"command": program, "outputs": outputs, "variables": {"x": {"min": -2, "max": 3, "start": 1.5}}}
    options = {"algorithm": "swarm", "max_evaluations": 40, "seed": 1}
    config = write(
        tmp_path / "pso.yaml", json.dumps({"problem": settings | {"minimize": ["a", "b"]}, "options": options})
    )
    done = pso("run", config, "--out", tmp_path / "two", "--workers", 2)
    kept = {int(folder.name) for folder in (tmp_path / "two/evaluations").iterdir()}
    assert kept == {int(row["id"]) for row in table(tmp_path / "two/front.csv")}
    assert "a = 2.25, b = 0.25; dominated by" in done.stdout
    run(tmp_path / "one", settings | {"minimize": ["a", "b"]}, **options)
    assert whole(tmp_path / "one") == whole(tmp_path / "two")


def test_compare_ranks_by_hypervolume_against_one_reference(tmp_path):
    write(tmp_path / "model.py", "def f(x):\n    return {'a': x @ x, 'b': -(x - 1) @ (x - 1)}\n")
    settings = "problem: {fitness: 'model.py:f', nvars: 2, lb: -2, ub: 2, minimize: a, maximize: b}"
    config = write(tmp_path / "pso.yaml", f"{settings}\noptions: {{algorithm: swarm, seed: 1}}")
    rows = pso_json("compare", config, "--vary", "max_evaluations=30,300", "--runs", 2, "--out", tmp_path / "out")
    runs = table(tmp_path / "out/runs.csv")
    fronts = [objectives(json.loads((tmp_path / "out" / row["folder"] / "result.json").read_text())) for row in runs]
    every = np.vstack(fronts) * [1, -1]
    joint = every[~dominated(every, every)]
    corner = joint.max(axis=0) + 0.1 * np.ptp(joint, axis=0)
    shares = [area(front * [1, -1], corner) / np.prod(corner - joint.min(axis=0)) for front in fronts]
    assert [float(row["hypervolume"]) for row in runs] == pytest.approx(shares)
    assert [row["best"] for row in rows] == pytest.approx([max(shares[:2]), max(shares[2:])])
    assert rows[0]["reference"] == pytest.approx({"a": corner[0], "b": -corner[1]})
    assert rows[0]["best"] < rows[1]["worst"]


@pytest.mark.parametrize(
    ("more", "options", "words"),
    [
        ({}, {"fitness_limit": 0}, "fitness_limit.*no one value"),
        ({}, {"algorithm": "classic"}, "classic follows one best point"),
        ({}, {"hybrid_fcn": "slsqp"}, "hybrid_fcn.*improves one value"),
        ({}, {"topology": "ring"}, "topology.*follow the front"),
        ({"maximize": "a"}, {}, "maximize.*names a a second time"),
        ({"minimize": "a", "maximize": "b", "goal": "maximize"}, {}, "goal.*contradicts"),
        ({"minimize": "a"}, {"plot_fcns": ["front"]}, "needs two or more names"),
    ],
)
def test_what_has_no_meaning_is_refused(more, options, words):
    with pytest.raises(ConfigError, match=words):
        run(None, two(**more), **options)


def test_expect_is_refused_before_anything_is_run(tmp_path):
    done = pso("run", ROOT / "configs/cantilever.yaml", "--expect", 1, "--out", tmp_path / "run", code=2)
    assert "a front has no one value" in done.stderr
    assert not (tmp_path / "run").exists()
