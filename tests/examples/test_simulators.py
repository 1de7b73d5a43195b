"""configs/truss.yaml and configs/filter.yaml against closed forms: on stored output, and with the real programs."""

import math
import shutil

import numpy as np
import pytest
from rig import evaluate
from support import ROOT, write

import psocli
from psocli.config.source import Source

STORED = ROOT / "tests/examples/output"  # of CalculiX 2.20 and ngspice 39, at the points below
CCX = pytest.mark.skipif(not shutil.which("ccx"), reason="needs CalculiX (Debian: calculix-ccx)")
NGSPICE = pytest.mark.skipif(not shutil.which("ngspice"), reason="needs ngspice")


def example(name, **changes):
    return Source.read(ROOT / f"configs/{name}.yaml").data["problem"] | {"config_dir": ROOT / "configs"} | changes


def sag(a1, a2):
    """By virtual work: the bars carry 5 kN over 1 m, and 5 sqrt(2) kN over sqrt(2) m."""
    return 5000 / 210e9 * (1 / a1 + 2 * math.sqrt(2) / a2)


def gain(hertz, r1, r2, r3, r4):
    """In dB, of two Sallen-Key stages with ideal amplifiers."""
    s = 2j * math.pi * hertz
    stages = [
        1 + s * c2 * (a + b) + s * s * a * b * c1 * c2
        for a, b, c1, c2 in ((r1, r2, 22e-9, 15e-9), (r3, r4, 100e-9, 10e-9))
    ]
    return -20 * np.log10(abs(stages[0] * stages[1]))


@pytest.mark.parametrize("changes", [{"command": ["cp", STORED / "truss.dat", "."]}, pytest.param({}, marks=CCX)])
def test_the_truss_has_the_textbook_values(tmp_path, changes):
    [outputs] = evaluate(tmp_path, example("truss", **changes), (5e-5, 4e-5)).values.outputs
    assert outputs == pytest.approx({"tip": -sag(5e-5, 4e-5), "mass": 0.836563}, rel=1e-5)


@pytest.mark.parametrize("changes", [{"command": ["cat", STORED / "ngspice.txt"]}, pytest.param({}, marks=NGSPICE)])
def test_the_filter_has_the_textbook_values(tmp_path, changes):
    x = [5600] * 4
    [outputs] = evaluate(tmp_path, example("filter", **changes), x).values.outputs
    expected = [-3, gain(np.arange(10.0, 2000), *x).max(), gain(500, *x), gain(4000, *x)]
    assert [gain(outputs["f3db"], *x), outputs["peak"], outputs["g500"], outputs["g4k"]] == pytest.approx(
        expected, abs=0.1
    )
    assert outputs["corner_error"] == pytest.approx(abs(outputs["f3db"] - 1000) / 10)


@CCX
def test_a_short_run_of_the_truss_reports_a_design_that_holds():
    x, fval, _, _ = psocli.pso(example("truss"), options={"seed": 1, "max_evaluations": 25})
    assert sag(x["A1"], x["A2"]) <= 0.002 * (1 + 1e-5)
    assert fval == pytest.approx(7850 * (x["A1"] + math.sqrt(2) * x["A2"])) and fval > 0.841


@CCX
def test_a_failure_of_calculix_has_its_own_words(tmp_path):
    deck = (ROOT / "problems/truss/truss.inp").read_text().replace("ELSET=E1, MAT", "ELSET=E9, MAT")
    outcome = evaluate(tmp_path, example("truss", templates=[write(tmp_path / "truss.inp", deck)]), (5e-5, 4e-5))
    assert "*ERROR reading *SOLID SECTION" in outcome.error.splitlines()[0]


@NGSPICE
def test_a_short_run_of_the_filter_reports_its_true_corner():
    x, fval, _, output = psocli.pso(example("filter"), options={"seed": 1, "max_evaluations": 20, "on_error": "skip"})
    corners = [1000 * (1 + sign * fval / 100) for sign in (-1, 1)]
    assert min(abs(gain(corner, *x.values()) + 3) for corner in corners) < 0.1
    assert output["funccount"] == 20
