"""Standard errors and correlations, against linear algebra and `curve_fit`."""

import zlib

import numpy as np
import pytest
from fit_support import BOX, NOISE, T, Y, closed_form, decay, fit, misfit, printed, reference, stderr, values
from resume_support import run

BEST, ERRORS, CORRELATION = reference(decay, Y, [3, 0.8, 1])


def test_linear_regression_has_the_closed_form():
    design = np.vander(T, 5)
    y = design @ [0.1, -1, 0, 2, 5] + 0.1 * NOISE
    problem = {"fitness": lambda x: {"residuals": design @ x - y}, "nvars": 5, "lb": -100, "ub": 100}
    result = run(None, problem, max_evaluations=100)
    x, errors = closed_form(design, y, 25)
    found = result["output"]["fit"]
    assert result["x"] == pytest.approx(x, abs=1e-4) and found["stderr"] == pytest.approx(errors, rel=1e-4)
    assert (found["dof"], found["reduced_chi_square"]) == (25, pytest.approx(result["fval"] / 25))
    assert result["output"]["funccount"] <= 100


def jitter(x):
    return np.random.default_rng(zlib.crc32(repr(x).encode())).uniform(-1, 1, len(T))


FLAWS = {
    "none": misfit,
    "six digits": lambda x: {"residuals": printed(decay(T, *x.values())) - Y},
    "four digits": lambda x: {"residuals": printed(decay(T, *x.values()), 4) - Y},
    "rounded input": lambda x: {"residuals": decay(T, *printed(x.values(), 5)) - Y},
    "jitter": lambda x: {"residuals": misfit(x)["residuals"] + 1e-4 * jitter(x)},
    "flaky": lambda x: misfit(x) if jitter(x)[0] > -0.8 else np.nan,
    "fails just beyond": lambda x: misfit(x) if x["a"] < BEST[0] + 1e-3 else {"residuals": [np.nan]},
    "a sentinel": lambda x: misfit(x) if x["k"] < 2 and x["a"] < 5 else {"residuals": np.full(30, 1e10)},
}


@pytest.mark.parametrize("flaw", FLAWS)
def test_they_agree_with_curve_fit(flaw):
    result = fit(FLAWS[flaw], budget=200)
    assert (np.abs(values(result) - BEST) < 0.3 * ERRORS).all()
    assert stderr(result) == pytest.approx(ERRORS, rel=0.02)
    assert np.array(result["output"]["fit"]["correlation"]) == pytest.approx(CORRELATION, abs=0.02)


@pytest.mark.parametrize("options", [{"algorithm": "classic"}, {"algorithm": "swarm"}, {"hybrid_fcn": "nelder-mead"}])
def test_every_algorithm_has_them(options):
    result = fit(budget=2000 if "algorithm" in options else 200, options=options)
    assert stderr(result) == pytest.approx(ERRORS, rel=0.02)


@pytest.mark.parametrize("scale", ["linear", "log"])
@pytest.mark.parametrize("digits", [17, 6])
def test_parameters_may_differ_by_many_decades(scale, digits):
    def arrhenius(t, factor, energy, leak):
        return factor * np.exp(-energy / (8.314 * (300 + 20 * t))) + leak * 1e9

    truth = [2e7, 5e4, 3e-10]
    y = arrhenius(T, *truth) + 0.01 * NOISE
    box = {name: {"min": x / 30, "max": x * 3, "scale": scale} for name, x in zip("abc", truth, strict=True)}
    result = fit(lambda x: {"residuals": printed(arrhenius(T, *x.values()), digits) - y}, box, budget=300)
    assert stderr(result) == pytest.approx(reference(arrhenius, y, truth)[1], rel=0.02)


def test_a_narrow_peak_far_from_zero_and_a_parameter_near_zero():
    def peak(t, place, height, base):
        return height * np.exp(-(((t - 2.5) * 1e-3 - (place - 1000)) ** 2) / 1e-6) + base

    y = peak(T, 1000, 2, 0) + 0.05 * NOISE
    best, errors, _ = reference(lambda t, a, b, c: peak(t, 1000 + 1e-3 * (a - 1), b, c - 1), y, [1, 2, 1])
    y -= best[2] - 1
    box = {"a": {"min": 900, "max": 1100, "start": 1000}, "b": {"min": 0, "max": 9, "start": 2}}
    box["c"] = {"min": -1, "max": 1, "start": 0}
    result = fit(lambda x: {"residuals": printed(peak(T, *x.values()) + 1) - 1 - y}, box, budget=400)
    assert stderr(result) == pytest.approx(errors * [1e-3, 1, 1], rel=0.02)


@pytest.mark.parametrize("digits", [17, 6])
def test_what_the_data_do_not_determine_has_none(digits):
    def product(x):
        return {"residuals": printed(decay(T, x["a"] * np.exp(x["twin"]), x["k"], x["b"]), digits) - Y}

    result = fit(product, BOX | {"twin": {"min": -1, "max": 1}, "idle": {"min": 0, "max": 1}}, budget=400)
    errors = stderr(result)
    assert np.isnan(errors[[0, 3, 4]]).all()
    assert errors[1:3] == pytest.approx(ERRORS[1:] * np.sqrt(27 / 25), rel=0.02)


@pytest.mark.parametrize(
    ("b", "more", "dof"),
    [
        ({"min": 1.5, "max": 5}, {}, 27),
        ({"choices": [-3, 1.5, 4]}, {}, 27),
        ({"min": 1.5, "max": 1.5}, {}, 28),
        (BOX["b"], {"nonlcon": lambda x: ([1.5 - x["b"]], [])}, 27),
        (BOX["b"], {"aeq": [[0, 0, 1]], "beq": [1.5]}, 28),
    ],
    ids=["bound", "discrete", "fixed", "inequality", "equality"],
)
def test_a_variable_that_is_held_has_none_and_the_others_take_it_as_given(b, more, dof):
    result = fit(variables=BOX | {"b": b}, budget=300, **more)
    best, errors, _ = reference(lambda t, a, k: decay(t, a, k, 1.5), Y, [3, 1])
    assert values(result) == pytest.approx([*best, 1.5], rel=1e-3)
    assert stderr(result) == pytest.approx([*errors * np.sqrt(28 / dof), np.nan], rel=0.02, nan_ok=True)
    assert result["output"]["fit"]["dof"] == dof


def test_an_equality_is_the_same_as_a_variable_less():
    result = fit(nonlcon=lambda x: ([], [x["a"] * x["b"] - 3.3]))
    best, errors, _ = reference(lambda t, a, k: decay(t, a, k, 3.3 / a), Y, [3, 1])
    assert values(result)[:2] == pytest.approx(best, rel=1e-3) and result["output"]["feasible"]
    assert stderr(result) == pytest.approx([*errors, errors[0] * 3.3 / best[0] ** 2], rel=0.02)


def test_random_noise_in_the_model_is_found_and_stepped_over():
    def noisy(x, evaluation_seed):
        return {"residuals": misfit(x)["residuals"] + 1e-3 * np.random.default_rng(evaluation_seed).normal(size=30)}

    result = fit(noisy, budget=400)
    assert "noise" in result["output"] and (np.abs(values(result) - BEST) < ERRORS).all()
    assert stderr(result) == pytest.approx(ERRORS, rel=0.05)


def test_too_few_residuals_or_evaluations_give_none():
    assert np.isnan(stderr(fit(budget=12))).all()
    found = fit(lambda x: {"residuals": misfit(x)["residuals"][::10]})["output"]["fit"]
    assert (found["dof"], found["reduced_chi_square"], set(found["stderr"].values())) == (0, None, {None})
