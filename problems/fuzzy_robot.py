"""Tune the two fuzzy controllers that drive a mobile robot to a target pose.

After section 4, "Optimizing Fuzzy Controller for Mobile Robot", of the text "Particle Swarm Optimization",
whose appendices give the controllers in robot/. One sets the speed from the distance to the target, the other
the turn rate from its bearing. The design is the width of one output set of each: x = (slow, straight).

Neither controller sees the target's heading. The robot spirals in, and the tuning decides which way it faces
when it stops. So the fitness is rugged, and a tuning suits just the start and target it was made for.

The text's listing starts each particle where the one before it stopped. Here each starts from `start`.
"""

from pathlib import Path

import numpy as np
from mamdani import read_fis

SPEED = read_fis(Path(__file__).parent / "robot" / "speed.fis")
TURN = read_fis(Path(__file__).parent / "robot" / "turn.fis")
UNTUNED = (0.2, 0.7853)  # as in those files
STEPS = 501  # of one second each


def pose_error(x, start, target):
    """The fitness of each row of x: the final pose's distance from the target, a radian counting as 1 m."""
    return _miss(drive(x, start, target)[-1], target)


def drive(x, start, target):
    """The poses of one robot per row of x, as [time, robot, (x, y, heading)], until all have stopped."""
    slow, straight = np.transpose(x)
    speed_for = SPEED.with_output_set("slow", (0, 0, slow))
    turn_for = TURN.with_output_set("straight", (-straight, 0, straight))

    poses = [np.tile(np.asarray(start, dtype=float), (len(x), 1))]
    for _ in range(STEPS):
        east, north, heading = poses[-1].T
        dx, dy = target[0] - east, target[1] - north
        speed = speed_for(np.hypot(dx, dy))
        turn = turn_for(wrap(np.arctan2(dy, dx) - heading))
        moved = east + speed * np.cos(heading), north + speed * np.sin(heading), wrap(heading + turn)
        poses.append(np.column_stack(moved))
        if np.array_equal(poses[-1], poses[-2]):
            break
    return np.array(poses)


def wrap(angle):
    """The same direction, within (-pi, pi]."""
    return np.pi - (np.pi - angle) % (2 * np.pi)


def _miss(poses, target):
    dx, dy, turned = np.transpose(poses - target)
    return np.sqrt(dx**2 + dy**2 + wrap(turned) ** 2)


def robot_path(options, state, flag, start, target):
    """Draw the path before and after tuning: all of it, and its end, with arrows for the final headings."""
    if flag != "done":
        return None
    from matplotlib.figure import Figure

    paths = drive([UNTUNED, state.x], start, target).swapaxes(0, 1)
    reach = max(0.3, *(2.5 * np.hypot(*(path[-1, :2] - target[:2])) for path in paths))

    figure = Figure(figsize=(11, 5), layout="constrained")
    whole, close = figure.subplots(1, 2, width_ratios=(3, 2))

    def arrow(pose, color, width):
        direction = np.cos(pose[2]), np.sin(pose[2])
        close.quiver(*pose[:2], *direction, color=color, scale=6, width=width, zorder=3)

    arrow(target, "black", 0.016)
    for path, name, color in zip(paths, ("before", "after"), ("tab:orange", "tab:blue"), strict=True):
        label = f"{name}: pose error {_miss(path[-1], target):.3f}"
        whole.plot(*path[:, :2].T, color=color, label=label)
        close.plot(*path[:, :2].T, ".-", color=color, linewidth=1, markersize=3)
        arrow(path[-1], color, 0.008)
    whole.plot(*start[:2], "o", color="tab:green", label="start")
    whole.plot(*target[:2], "*", color="black", markersize=10, label="target")
    whole.set(title=f"Tuned to slow = {state.x[0]:.3f}, straight = {state.x[1]:.3f}")
    whole.set(aspect="equal", adjustable="datalim", xlabel="x (m)", ylabel="y (m)")
    whole.legend()
    close.set(title="Final headings (target in black)", aspect="equal", xlabel="x (m)")
    close.set(xlim=(target[0] - reach, target[0] + reach), ylim=(target[1] - reach, target[1] + reach))
    return figure
