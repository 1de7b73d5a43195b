from types import SimpleNamespace

import numpy as np
import pytest
import t_junction
from scipy.optimize import minimize

BOUNDS = [(0.1, 0.9), (0.1, 0.7), (0.02, 0.09)]
BEST = (0.83678, 0.42952, 0.02974)


@pytest.mark.parametrize(
    ("x", "width", "flow", "share", "temperatures"),
    [
        ((0.5, 0.4, 0.05), 0.086957, 1.568924, 0.446199, (426.3314, 466.1156, 309.7132, 308.6355)),
        ((0.2, 0.2, 0.08), 0.026316, 1.807140, 0.186578, (445.7906, 527.1785, 305.4494, 319.2021)),
        ((0.8, 0.6, 0.03), 0.181818, 1.074480, 0.522225, (434.4858, 485.7771, 314.0346, 312.9741)),
    ],
)
def test_reference_designs(x, width, flow, share, temperatures):
    field = t_junction.solve(x)
    assert t_junction.branch_width(x) == pytest.approx(width, abs=1e-6)
    assert field.airflow.flows == pytest.approx([flow, flow * (1 - share), flow * share], abs=2e-6)
    assert (field.mean, field.peak, *field.outlets) == pytest.approx(temperatures, abs=1e-4)


def test_film_coefficients():
    airflow = t_junction.solve((0.5, 0.4, 0.05)).airflow
    assert airflow.film_coefficients == pytest.approx([90.556, 56.442, 27.303], abs=1e-3)


def test_the_air_carries_off_all_the_heat():
    designs = np.random.default_rng(1).uniform(*np.transpose(BOUNDS), (20, 3))
    feasible = [x for x in designs if max(t_junction.clearances(x)[0]) <= 0]
    assert len(feasible) >= 10
    for x in feasible:
        field = t_junction.solve(x)
        carried = field.airflow.capacity_rates[1:] @ (np.array(field.outlets) - 300)
        assert carried == pytest.approx(16_920, rel=1e-9)


@pytest.mark.parametrize(
    ("alpha", "x", "value"),
    [
        (1, BEST, 415.4394),
        (0.5, (0.82828, 0.47550, 0.02668), 426.3906),
        (0, (0.82697, 0.47589, 0.02530), 436.0534),
    ],
)
def test_alpha_weighs_the_mean_against_the_peak(alpha, x, value):
    assert t_junction.temperature(x, alpha=alpha) == pytest.approx(value, abs=5e-3)


@pytest.mark.parametrize(("cells", "value"), [(4, 416.69), (16, 414.98), (32, 414.80)])
def test_finer_meshes_converge(cells, value):
    assert t_junction.temperature(BEST, cells=cells) == pytest.approx(value, abs=0.01)


@pytest.mark.parametrize(("start", "value"), [((0.8, 0.45, 0.03), 415.4394), ((0.5, 0.3, 0.085), 419.0363)])
def test_there_are_two_basins(start, value):
    constraint = {"type": "ineq", "fun": lambda x: -np.array(t_junction.clearances(x)[0])}
    found = minimize(t_junction.temperature, start, method="SLSQP", bounds=BOUNDS, constraints=constraint)
    assert found.fun == pytest.approx(value, abs=1e-3)


@pytest.mark.parametrize(
    ("x", "broken"),
    [((0.5, 0.69, 0.05), 0), ((0.5, 0.11, 0.05), 1), ((0.88, 0.4, 0.05), 2), ((0.12, 0.4, 0.05), 3)],
)
def test_each_constraint_guards_one_edge(x, broken):
    c, ceq = t_junction.clearances(x)
    assert np.flatnonzero(np.array(c) > 0).tolist() == [broken]
    assert ceq == []


def test_a_duct_that_leaves_the_block_ranks_last():
    assert t_junction.temperature((0.1, 0.7, 0.02)) == np.inf


def test_the_picture_shows_the_best_design():
    state = SimpleNamespace(x=np.array(BEST))
    assert t_junction.temperature_field({}, state, "iter") is None
    assert "415.44 K" in t_junction.temperature_field({}, state, "done").axes[0].get_title()
