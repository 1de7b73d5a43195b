import itertools
import os
import shutil
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import torque_split
import yaml
from hybrid_vehicle import best_policy, fuel_consumption, load, state_of_charge
from powertrain import CAPACITY, Battery
from torque_split import SPLITS, Policy
from vehicle import make_tables

ROOT = Path(__file__).parents[2]
TABLES = ROOT / "problems" / "vehicle"
PROBLEM = yaml.safe_load((ROOT / "configs" / "hybrid_vehicle.yaml").read_text())["problem"]
DEFAULT = (17, 9.6, 6.3, 4.6, 3.7, 3.5)
PAPER = (16.4048, 7.6920, 5.9285, 3.7483, 3.6259, 3.5890)
TUNED = (16.8, 7.6, 5.0, 3.9, 3.426, 2.8)


def test_the_tables_are_what_their_script_writes(tmp_path):
    make_tables.write_tables(tmp_path)
    for name in make_tables.TABLES:
        written, shipped = (np.genfromtxt(folder / name, delimiter=",") for folder in (tmp_path, TABLES))
        np.testing.assert_allclose(written, shipped, rtol=1e-5, atol=1e-12)


def test_the_cycle_is_the_japanese_10_15():
    car = load("vehicle")
    assert len(car.speed) == 660
    assert car.speed.sum() == pytest.approx(4165, abs=1)
    assert 3.6 * car.speed.max() == pytest.approx(70, abs=1e-3)
    assert set(car.gear) == {1, 2, 3, 4, 5, 6}


def test_cruising_on_the_engine_alone():
    car = load("vehicle")
    second = car.speed.argmax()
    ratios = np.full(6, 200 * 0.3 / car.speed[second])  # 200 rad/s, a row of the engine's table
    fuel, power = car.demands(ratios, np.array([0.0]))
    road = (144 + 0.48 * (70 / 3.6) ** 2) * 70 / 3.6
    assert fuel[second] == pytest.approx([(road / 0.95 + 21.0085 * 200) / 0.421311 / 42.5e6], rel=1e-5)
    assert power[second] == [0]


def test_the_battery_obeys_ohms_law_within_its_limits():
    battery = Battery(soc=[0, 1], voltage=[250, 250], discharge_resistance=[0.5, 0.5], charge_resistance=[1, 1])
    powers = np.array([40 * (250 - 0.5 * 40), -40 * (250 + 40), 101 * (250 - 0.5 * 101), 1e6, -1e6])
    np.testing.assert_allclose(battery.drain(0.5, powers) * CAPACITY, [40, -36, np.nan, np.nan, np.nan])


def test_the_programme_finds_what_trying_every_sequence_finds(monkeypatch):
    monkeypatch.setattr(torque_split, "STATES", 601)  # so few choices make a staircase of the cost
    battery = load("vehicle").battery
    power = np.tile([15e3, 0, -15e3], (6, 1))
    fuel = np.array([[1], [3], [1.2], [5], [2], [0.7]]) * [0, 1, 1.5] * 1e-3
    sequences = np.array(list(itertools.product(range(3), repeat=6)))
    soc = np.full(len(sequences), 0.55)
    for step, choices in enumerate(sequences.T):
        soc -= battery.drain(soc, power[step, choices])
    least = fuel[np.arange(6), sequences].sum(axis=1)[(soc >= 0.55) & (soc <= 0.56)].min()

    policy = Policy(battery, fuel, power)
    assert least < fuel[:, 1].sum()
    assert policy.least_fuel == pytest.approx(least)
    assert policy.drive()[1].sum() == pytest.approx(least)


def test_a_drive_burns_what_was_promised_and_restores_the_charge():
    policy = best_policy(DEFAULT, load("vehicle"))
    soc, fuel = policy.drive()
    assert fuel.sum() == pytest.approx(policy.least_fuel, rel=5e-3)
    assert soc[0] == 0.55
    assert 0.55 - 1e-8 <= soc[-1] <= 0.56
    assert 0.4 <= soc.min() < 0.53


def test_tight_limits_on_the_charge_hold_and_cost_fuel(monkeypatch):
    free = best_policy(DEFAULT, load("vehicle"))
    monkeypatch.setattr(torque_split, "SOC_LIMITS", (0.52, 0.56))
    tight = best_policy(DEFAULT, load("vehicle"))
    soc, _ = tight.drive()
    assert 0.52 - 1e-8 <= soc.min() < soc.max() <= 0.56 + 1e-8
    assert free.least_fuel < tight.least_fuel < 1.2 * free.least_fuel


def test_taller_gears_save_fuel():
    assert 3 < fuel_consumption(TUNED) < fuel_consumption(DEFAULT) < fuel_consumption(PROBLEM["ub"]) < 4.5


@pytest.mark.parametrize("ratio", [1, 20], ids=["cannot pull away", "overspeeds"])
def test_a_gearbox_that_cannot_follow_the_cycle_ranks_last(ratio):
    assert fuel_consumption(np.full(6, ratio)) == np.inf


def test_another_folder_is_another_vehicle(tmp_path):
    folder = shutil.copytree(TABLES, tmp_path / "thirsty")
    engine = np.loadtxt(folder / "hev_engine.csv", delimiter=",", skiprows=1)
    np.savetxt(folder / "hev_engine.csv", engine * [1, 1, 0.5, 1], delimiter=",", header="half as efficient")
    assert fuel_consumption(DEFAULT, vehicle=str(folder)) == pytest.approx(2 * fuel_consumption(DEFAULT))


def test_the_picture_shows_the_state_of_charge():
    state = SimpleNamespace(x=np.array(DEFAULT), fval=3.5)
    assert state_of_charge({}, state, "iter") is None
    drawn = state_of_charge({}, state, "done").axes[-1].lines[0].get_ydata()
    np.testing.assert_array_equal(drawn, best_policy(DEFAULT, load("vehicle")).drive()[0])


@pytest.fixture
def authors():
    """The tables of the authors' own example, which are not ours to distribute."""
    folder = os.environ.get("PSO_REFERENCE_VEHICLE")
    if not folder:
        pytest.skip("set PSO_REFERENCE_VEHICLE to a folder with the authors' tables")
    return str(Path(folder).resolve())


@pytest.mark.parametrize(
    ("second", "split", "fuel", "power", "soc"),
    [
        (100, 0, 0.00113081, 0, 0.55),
        (100, 0.5, 0.00056541, 12156.071, 0.54757107),
        (100, 1, 0, 16043.583, 0.54670824),
        (110, -0.5, 0.00060570, -3081.959, 0.55049361),
        (125, 1, 0, -5123.481, 0.55079893),
    ],
)
def test_single_steps_of_the_authors_vehicle(authors, second, split, fuel, power, soc):
    car = load(authors)
    fuels, powers = (table[second, split == SPLITS].item() for table in car.demands(DEFAULT, SPLITS))
    assert fuels == pytest.approx(fuel, abs=1e-8)
    assert powers == pytest.approx(power, abs=1e-3)
    assert 0.55 - car.battery.drain(0.55, powers) == pytest.approx(soc, abs=1e-8)


@pytest.mark.parametrize(
    ("ratios", "litres"),
    [(PAPER, 3.680452), (DEFAULT, 3.855118), (PROBLEM["lb"], 3.670749), (TUNED, 3.662373)],
)
def test_the_cost_to_go_of_the_authors_program(authors, ratios, litres):
    assert fuel_consumption(ratios, vehicle=authors) == pytest.approx(litres, rel=1e-5)


def test_the_config_admits_a_design_as_good_as_the_papers(authors):
    x = np.array(TUNED)
    assert np.all((PROBLEM["lb"] <= x) & (x <= PROBLEM["ub"]))
    assert np.all(PROBLEM["aineq"] @ x <= PROBLEM["bineq"])
    assert fuel_consumption(x, vehicle=authors) <= 3.6764
