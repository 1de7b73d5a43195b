from types import SimpleNamespace

import numpy as np
import pytest
from fuzzy_robot import SPEED, TURN, UNTUNED, drive, pose_error, robot_path, wrap

FAR = {"start": [-40, 30, 1], "target": [10, -5, -1]}
NEAR = {"start": [0, 0, 0], "target": [20, 15, 1.5]}


def test_speed_controller():
    # distance, speed with slow = 0.2, speed with slow = 1.3. No rule fires at 4 and at 250.
    table = np.array(
        [
            (0, 0, 0),
            (0.33, 0.0075, 0.0525),
            (1.05, 0.025, 0.17),
            (2.05, 0.05, 0.25),
            (3.93, 0.0975, 0.25),
            (4, 0.25, 0.25),
            (10, 0.25, 0.25),
            (13.7, 0.25, 0.25),
            (13.8, 0.44, 0.44),
            (20, 0.5, 0.5),
            (50.5, 0.485, 0.485),
            (141, 0.435, 0.435),
            (250, 0.25, 0.25),
        ]
    )
    both = SPEED.with_output_set("slow", (0, 0, np.array([0.2, 1.3])))
    assert SPEED(table[:, 0]) == pytest.approx(table[:, 1])
    assert both(table[:, :1]) == pytest.approx(table[:, 1:])


def test_turn_controller():
    bearings = [-2, -1, -0.5, 0.5, 0.7, 1, 2, 3]
    untuned = [-1.364318, -0.575232, 0, 0, 0.137021, 0.575196, 1.364126, 1.585778]
    widened = [-1.168336, -0.260933, 0, 0, 0.046841, 0.260933, 1.168231, 1.585778]
    assert TURN(bearings) == pytest.approx(untuned, abs=1e-6)
    assert TURN.with_output_set("straight", (-2, 0, 2))(bearings) == pytest.approx(widened, abs=1e-6)


@pytest.mark.parametrize(
    ("scenario", "errors"), [(FAR, [2.528450, 1.181268]), (NEAR, [2.680919, 0.015739])], ids=["far", "near"]
)
def test_pose_errors(scenario, errors):
    assert pose_error(np.array([UNTUNED, (1.3, 2.0)]), **scenario) == pytest.approx(errors, abs=1e-6)


def test_where_the_untuned_robot_stops():
    assert drive([UNTUNED], **FAR)[-1, 0] == pytest.approx([9.938424, -5.078116, 1.526493], abs=1e-6)


def test_a_robot_does_not_depend_on_the_rest_of_the_swarm():
    swarm = np.random.default_rng(1).uniform((0.1, 0.32), (2, 2.5), (6, 2))
    assert pose_error(swarm, **NEAR)[[4, 1]].tolist() == pose_error(swarm[[4, 1]], **NEAR).tolist()


def test_some_tunings_reach_the_target():
    swarm = np.random.default_rng(1).uniform((1, 1.5), (2, 2.5), (100, 2))
    assert pose_error(swarm, **FAR).min() < 0.05


def test_wrap():
    assert wrap(np.array([0.5, np.pi, -np.pi, 7, -20])) == pytest.approx(
        [0.5, np.pi, np.pi, 7 - 2 * np.pi, 6 * np.pi - 20]
    )


def test_the_picture_compares_before_and_after():
    state = SimpleNamespace(x=np.array([1.3, 2.0]))
    assert robot_path({}, state, "iter", **NEAR) is None
    labels = robot_path({}, state, "done", **NEAR).axes[0].get_legend_handles_labels()[1]
    assert labels[:2] == ["before: pose error 2.681", "after: pose error 0.016"]
