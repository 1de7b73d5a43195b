"""The one rule for "better", and that its representation stays private."""

import ast

import numpy as np
from support import ROOT

from psocli.engine.core import ranking


def test_only_ranking_and_the_codec_take_a_rank_apart():
    def knows(node):
        attribute = isinstance(node, ast.Attribute) and node.attr in ("real", "imag")
        built = isinstance(node, ast.Call) and getattr(node.func, "id", "") == "complex" and len(node.args) == 2
        return attribute or built or (isinstance(node, ast.Constant) and isinstance(node.value, complex))

    files = [path for path in (ROOT / "psocli").rglob("*.py") if any(map(knows, ast.walk(ast.parse(path.read_text()))))]
    assert sorted(path.name for path in files) == ["codec.py", "ranking.py"]


def test_feasibility_comes_before_the_objective_and_nan_last():
    ranks = ranking.rank(np.array([np.nan, -1e300, 7, 5, 0]), np.array([0, 2, 1e-7, 0, 1]), 1e-6)
    assert ranking.order(ranks).tolist() == [3, 2, 4, 1, 0]
    assert ranking.feasible(ranks).tolist() == [False, False, True, True, False]
    assert ranking.valid(ranks).tolist() == [False, True, True, True, True]
    assert ranking.median(ranks) == ranking.pack(1, 0)


def test_a_rank_trails_in_violation_until_it_is_feasible():
    assert ranking.behind(ranking.pack(3, 0), ranking.pack(1, 9)) == 2
    assert ranking.behind(ranking.pack(0, 7), ranking.pack(0, 2)) == 5
    assert ranking.behind(ranking.pack(0, 7), ranking.pack(1, 2)) == 0
