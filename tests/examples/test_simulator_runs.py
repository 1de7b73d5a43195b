"""The two examples reach their optima with the real programs, within their own budgets."""

import shutil

import pytest
from support import ROOT, pso_json


@pytest.mark.skipif(not shutil.which("ccx"), reason="needs CalculiX (Debian: calculix-ccx)")
def test_the_truss(tmp_path):
    result = pso_json("run", ROOT / "configs/truss.yaml", "--seed", 1, cwd=tmp_path)
    assert result["fval"] == pytest.approx(0.8411, rel=0.005)
    assert (result["output"]["funccount"], result["output"]["feasible"]) == (60, True)


@pytest.mark.skipif(not shutil.which("ngspice"), reason="needs ngspice")
def test_the_filter(tmp_path):
    result = pso_json("run", ROOT / "configs/filter.yaml", "--seed", 1, "--set", "fitness_limit=1", cwd=tmp_path)
    outputs = result["output"]["outputs"]
    assert outputs["f3db"] == pytest.approx(1000, rel=0.01)
    assert (outputs["peak"] <= 0.1, outputs["g500"] >= -0.2, outputs["g4k"] <= -46) == (True, True, True)
