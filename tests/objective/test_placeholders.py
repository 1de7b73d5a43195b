"""Formats and arithmetic in placeholders, and the grid that they impose on the search."""

import math
import random

import numpy as np
import pytest
from rig import evaluate, lines, loaded, run, shell
from support import pso_json, write

import psocli
from psocli.config.deck.formula import Formula, FormulaError
from psocli.config.deck.placeholders import fill
from psocli.config.load import load
from psocli.config.source import Source
from psocli.engine.core.space import Space

VALUES = {"k": 0.125, "n": 7, "m": "steel", "t": [1.5, 2.5], "yield": 3, "a-b": 4.0, "\u00b5": 2}


@pytest.mark.parametrize(
    ("text", "filled"),
    [
        ("{{k:10.4f}}|", "    0.1250|"),
        ("{{ k*1e6 }}", "125000.0"),
        ("{{k*1000:<8.2e}}|", "1.25e+02|"),
        ("{{n*2+1:03d}} {{n**2}} {{n//2}}", "015 49 3"),
        ("{{m:>7}}", "  steel"),
        ("{{t[1]:.2f}} {{sum(t)}} {{t}}", "2.50 4.0 [1.5, 2.5]"),
        ("{{yield*\u00b5}} {{a-b:.1f}}", "6 4.0"),
        ("{{1, 2}} {{1+2}} {{{k}}} {{k|int}}", "{{1, 2}} {{1+2}} {0.125} {{k|int}}"),
    ],
)
def test_filling(text, filled):
    assert fill(text, VALUES) == filled


@pytest.mark.parametrize(
    ("text", "message"),
    [("{{k*1000:6.3f}}", "125.000, which is wider than its 6"), ("{{m:.3s}}", "would cut"), ("{{k:d}}", r"write \.0f")],
)
def test_a_value_is_never_cut(text, message):
    with pytest.raises(FormulaError, match=message):
        fill(text, VALUES)


@pytest.mark.parametrize(
    "text",
    [
        *("__import__('os')", "k.real", "[k]", "k if k else n", "k < n", "lambda: k", "sqrt(k=1)", "'a' * n", "k^2"),
        *("9**9**9", "(-8) ** 0.5", "1 / (n - 7)", "m * 3", "t * 2", "t[2]", "1,5", "2 k", "k(2)", "max(*t)", "()"),
        *("-" * 1500 + "1", "(" * 900 + "1" + ")" * 900, "k+" * 2000 + "k", "0x10", "1j"),
    ],
    ids=lambda text: text[:20],
)
def test_a_formula_is_bounded_arithmetic_and_nothing_else(text):
    with pytest.raises(FormulaError):
        Formula(text)(VALUES)


def test_nan_passes_through_every_operation():
    assert all(math.isnan(Formula(text)({"a": math.nan})) for text in ("max(0, a)", "min(0, a)", "a ** 0", "floor(a)"))


def test_random_formulas_agree_with_python():
    rng = random.Random(1)

    def expression(depth):
        if not depth:
            return rng.choice(["k", "n", "t[0]", "2.5", "3", "1e-2", "pi"])
        form = rng.choice(
            ["{} + {}", "{} - {}", "{}*{}", "{} / {}", "({})**2", "-{}", "({})", "max({}, {})", "sqrt({})"]
        )
        return form.format(expression(depth - 1), expression(rng.randrange(depth)))

    for text in (expression(4) for _ in range(500)):
        try:
            expected = eval(text, {"sqrt": math.sqrt, "pi": math.pi}, VALUES)
        except (ValueError, ArithmeticError):
            with pytest.raises(FormulaError):
                Formula(text)(VALUES)
        else:
            assert Formula(text)(VALUES) == pytest.approx(expected, rel=1e-12)


def test_random_placeholders_are_filled_left_or_refused_cleanly(tmp_path):
    rng, outcomes = random.Random(2), set()
    parts = [
        *"aaaannmt*+-/%(),.:: 0129efgds<z_[]\u00b2\u0663",
        "**",
        "sqrt(",
        "max(",
        "round(",
        "1e999",
        "t[0]",
        ":.2f",
    ]
    variables = {"a": {"min": -1, "max": 9}, "n": {"min": 0, "max": 3, "type": "int"}, "m": {"choices": ["x", 2]}}
    for _ in range(1500):
        text = "{{" + "".join(rng.choices(parts, k=rng.randint(1, 6))) + "}}"
        try:
            loaded(tmp_path, {"command": ["true", text], "variables": variables, "args": {"t": [1, 2]}})
            outcomes.add(fill(text, {"a": -0.5, "n": 0, "m": "x", "t": [1, 2]}) == text)
        except (psocli.ConfigError, FormulaError):
            outcomes.add("refused")
    assert outcomes == {True, False, "refused"}


def space(variable, *placeholders):
    config = load(Source({"problem": {"command": ["echo", *placeholders], "variables": {"w": variable}}}))
    return Space(config.problem, config.options)


@pytest.mark.parametrize(
    ("variable", "placeholders", "values"),
    [
        ({"min": 0.03, "max": 0.48}, ["{{w:.1f}}"], [0.1, 0.2, 0.3, 0.4]),
        ({"min": -1.5, "max": 1}, ["{{w:.0f}}", "{{w:.4f}}", "{{w}}"], [-1, 0, 1]),
        ({"min": 0.0011, "max": 0.00135}, ["{{w*1000:5.1f}}"], [0.0011, 0.0012, 0.0013]),
        ({"min": 0, "max": 2}, ["{{273.15 - w:.0f}}"], [0.15, 1.15]),
        ({"min": 7.5, "max": 30, "scale": "log"}, ["{{w:.0e}}"], [8, 9, 10, 20, 30]),
    ],
)
def test_a_coarse_format_is_a_grid_within_the_bounds(variable, placeholders, values):
    grid = space(variable, *placeholders)
    assert grid.decode(grid.enumerate())[:, 0].tolist() == values


@pytest.mark.parametrize(
    ("text", "factor"), [("{{w:.6e}}", 1), ("{{w*1000:10.4f}}", 1000), ("{{w/25.4:.5g}}", 1 / 25.4)]
)
def test_a_fine_format_stays_continuous_and_decodes_to_what_is_written(text, factor):
    fine = space({"min": 1 / 3, "max": 20 / 3, "scale": "log"}, text)
    assert fine.continuous.all()
    x = fine.decode(np.linspace(fine.lower, fine.upper, 300))[:, 0]
    assert x.min() >= 1 / 3 and x.max() <= 20 / 3
    assert [float(fill(text, {"w": w})) for w in x.tolist()] == pytest.approx(x * factor, rel=1e-14)


@pytest.mark.parametrize("form", [".1f", ".4e"])
def test_no_deck_is_paid_for_twice_and_x_is_what_the_program_saw(tmp_path, form):
    deck = write(tmp_path / "deck", f"{{{{a:{form}}}}} {{{{b*10:{form}}}}}\n")
    problem = {
        "command": shell(f"cat deck >> {tmp_path}/seen; awk '{{print ($1 - 1.234)^2 + ($2 - 5.67)^2}}' deck"),
        "templates": [deck],
        "variables": {"a": {"min": 1, "max": 2}, "b": {"min": 0.5, "max": 0.6}},
    }
    options = {"seed": 1, "max_evaluations": 130, "out": tmp_path / "run"}
    x, fval, _, output = psocli.pso(problem, options=options)
    seen = [tuple(map(float, line.split())) for line in lines(tmp_path / "seen")]
    assert len(set(seen)) == len(seen) == output["funccount"]
    assert (x["a"], round(x["b"] * 10, 12)) == min(seen, key=lambda p: (p[0] - 1.234) ** 2 + (p[1] - 5.67) ** 2)
    assert fval < 0.01
    deck.unlink()
    assert pso_json("status", tmp_path / "run")["x"] == x


def test_a_resume_notices_another_format(tmp_path):
    config = "{problem: {command: [cat, deck], templates: [deck], lb: [0], ub: [1]}, options: {max_evaluations: 3}}"
    write(tmp_path / "deck", "{{x1:.2f}}")
    write(tmp_path / "pso.yaml", config)
    pso_json("run", "pso.yaml", "--out", "run", cwd=tmp_path)
    write(tmp_path / "deck", "{{x1:.1f}}")
    stored = load(Source.read(tmp_path / "run/config.yaml")).settings()["problem"]
    with pytest.raises(psocli.ConfigError, match="is not how the placeholders round"):
        run(stored)


@pytest.mark.parametrize(
    ("variable", "text", "message"),
    [
        ({"min": -10, "max": 5}, "{{a:5.2f}}", r"line 1 of deck, \{\{a:5.2f\}\} gives -10.00, which is wider"),
        ({"min": 1e-5, "max": 1e-3}, "{{a:.2f}}", "too few digits"),
        ({"min": 0.25, "max": 0.25}, "{{a:.1f}}", "too few digits"),
        ({"choices": [0.11, 0.12, 0.5]}, "{{a:.1f}}", "writes a = 0.11 and 0.12 alike"),
        ({"choices": ["x", "y"]}, "{{a*2}}", "needs a number"),
    ],
)
def test_what_cannot_be_written_is_refused_before_the_run(tmp_path, variable, text, message):
    problem = {"command": ["true"], "templates": [write(tmp_path / "deck", text)], "variables": {"a": variable}}
    with pytest.raises(psocli.ConfigError, match=message):
        run(problem)


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        ("{{a:.6e}} {{n}} {{n*2:4d}} {{1, 2}} {{a*n:.6e}}", None),
        ("{{a:.17g}}", None),
        ("{{a}}", "deck gets {{a}} at full length"),
        ("{{a*1e6}}", "at full length"),
        ("\n{{a|int}}", "In line 2 of deck, {{a|int}} reaches the program as it stands"),
        ("{{aa:.3f}}", "Did you mean a?"),
        ("{{a:10.4q}}", "has the format '10.4q'"),
        ("{{a:.1f}} {{a:.4f}}", "keeps to the coarsest, in steps of 0.1"),
        ("{{sqrt(a):.1f}}", "the program sees other values"),
    ],
)
def test_warnings(tmp_path, text, warning):
    (tmp_path / "deck").write_text(text)
    variables = {"a": {"min": 0, "max": 1}, "n": {"min": 1, "max": 5, "type": "int"}}
    warnings = loaded(tmp_path, {"command": ["true"], "templates": ["deck"], "variables": variables}).warnings
    assert [warning in each for each in warnings] == ([True] if warning else [])


def test_arrays_in_placeholders_formulas_and_params(tmp_path):
    problem = {
        "command": ["echo", "{{t[1]*2:.1f}}"],
        "variables": {"t": {"min": 0, "max": 9, "size": 2}},
        "outputs": {"total": {"formula": "sum(t) + t[0] + f"}},
    }
    assert evaluate(tmp_path, problem, (1, 2.5)).values.outputs == [{"total": 9.5}]
    assert "".join((tmp_path / "000001/params.json").read_text().split()) == '{"t":[1.0,2.5]}'
