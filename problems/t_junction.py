"""Where should a T-shaped air duct run through a heated steel block to keep it coolest?

After Bekrar et al., "Hybrid PSO-tabu search for constrained non-linear optimization problems". This model
shares the paper's structure and does not reproduce its numbers: the text we have lacks equations 6 to 12 and
all physical constants. The heat source was chosen to put the optimum near the paper's 415.

Air enters on the left and leaves on the right and, through the branch, at the top. The design is
x = (junction's x, junction's y, width of the main channel). The duct's area is fixed, which gives the width
of the branch. Units are SI, per metre of depth.
"""

from dataclasses import dataclass

import numpy as np
from air_network import Airflow, solve_airflow
from scipy.sparse import coo_array
from scipy.sparse.linalg import spsolve

LENGTH = 1.0
HEIGHT = 1.0
DUCT_AREA = 0.1
CONDUCTIVITY = 45.0  # W/(m K)
HEAT_SOURCE = 18_800.0  # W/m^3 of steel
INLET_TEMPERATURE = 300.0


def temperature(x, alpha=1.0, cells=8):
    """The fitness: alpha times the steel's mean temperature plus (1 - alpha) times its highest, in K."""
    if not all(np.all(np.diff(walls) > 0) for walls in _walls(x)):
        return np.inf  # the duct breaks out of the block, far beyond what `clearances` allows
    field = solve(x, cells)
    return alpha * field.mean + (1 - alpha) * field.peak


def clearances(x):
    """The paper's constraints 11 to 14, as (c, ceq): the duct keeps its distance from the block's edges."""
    (_, left, right, _), (_, floor, ceiling, _) = _walls(x)
    return [ceiling - 0.7 * HEIGHT, 0.1 * HEIGHT - floor, right - 0.9 * LENGTH, 0.1 * LENGTH - left], []


def branch_width(x):
    return (DUCT_AREA - x[2] * LENGTH) / (HEIGHT - x[1] - x[2] / 2)


def _walls(x):
    """The block's edges and the duct's walls, from left to right and from bottom to top."""
    half_branch, half_main = branch_width(x) / 2, x[2] / 2
    return (
        (0.0, x[0] - half_branch, x[0] + half_branch, LENGTH),
        (0.0, x[1] - half_main, x[1] + half_main, HEIGHT),
    )


@dataclass(frozen=True)
class Field:
    """The steady state of one design. Arrays of cells are indexed [row, column], from the bottom left."""

    x_edges: np.ndarray
    y_edges: np.ndarray
    steel: np.ndarray  # temperature of each cell, NaN in the duct
    outlets: tuple[float, float]  # temperature of the air that leaves straight on, and by the branch
    airflow: Airflow

    @property
    def mean(self):
        areas = np.outer(np.diff(self.y_edges), np.diff(self.x_edges))
        return float(np.nansum(areas * self.steel) / areas[~np.isnan(self.steel)].sum())

    @property
    def peak(self):
        return float(np.nanmax(self.steel))


def solve(x, cells=8):
    """Finite volumes for the steel, coupled to upwind air nodes, with `cells` cells on each side of the duct.

    The mesh stretches with the walls. On a fixed mesh, the fitness would jump whenever a wall crossed a cell.
    """
    across = max(1, cells // 4)
    x_walls, y_walls = _walls(x)
    x_edges = _subdivide(x_walls, (cells, across, cells))
    y_edges = _subdivide(y_walls, (cells, 1, cells))
    dx, dy = np.meshgrid(np.diff(x_edges), np.diff(y_edges))
    airflow = solve_airflow(
        lengths=(x[0], LENGTH - x[0], HEIGHT - y_walls[2]), main_width=x[2], branch_width=branch_width(x)
    )

    # Which leg of the duct each cell belongs to (0 inlet, 1 straight on, 2 branch), or -1 for steel.
    branch = np.s_[cells + 1 :, cells : cells + across]
    leg = np.full(dx.shape, -1)
    leg[cells, : cells + across] = 0
    leg[cells, cells + across :] = 1
    leg[branch] = 2
    is_steel = leg < 0

    # One unknown per cell, except that the air is mixed across the branch.
    node = np.arange(leg.size).reshape(leg.shape)
    node[branch] = node[branch][:, :1]
    node = np.unique(node, return_inverse=True)[1].reshape(leg.shape)
    heat = np.bincount(node.ravel(), (HEAT_SOURCE * dx * dy * is_steel).ravel())

    # Each term (i, j, g) takes g * (rise of node j) out of node i. Rises count from the inlet temperature.
    film_resistance = 1 / airflow.film_coefficients[leg]
    terms = [
        *_conduction(node, is_steel, film_resistance, thickness=dy, face=dx),
        *_conduction(node.T, is_steel.T, film_resistance.T, thickness=dx.T, face=dy.T),
    ]
    main_nodes, main_rates = node[cells], airflow.capacity_rates[leg[cells]]
    branch_nodes, branch_rates = node[cells + 1 :, cells], np.full(cells, airflow.capacity_rates[2])
    terms += [
        (main_nodes, main_nodes, main_rates),
        (main_nodes[1:], main_nodes[:-1], -main_rates[1:]),
        (branch_nodes, branch_nodes, branch_rates),
        (branch_nodes, np.r_[main_nodes[cells + across - 1], branch_nodes[:-1]], -branch_rates),
    ]
    rows, columns, conductances = map(np.concatenate, zip(*terms, strict=True))
    nodal = INLET_TEMPERATURE + spsolve(coo_array((conductances, (rows, columns))).tocsc(), heat)

    outlets = nodal[main_nodes[-1]], nodal[branch_nodes[-1]]
    return Field(x_edges, y_edges, np.where(is_steel, nodal[node], np.nan), outlets, airflow)


def _subdivide(walls, counts):
    """The edges of counts[i] equal cells between walls[i] and walls[i + 1]."""
    return np.interp(np.arange(sum(counts) + 1), np.cumsum((0, *counts)), walls)


def _conduction(node, is_steel, film_resistance, thickness, face):
    """The terms for the heat that crosses from each row of cells to the next, unless both cells are air."""
    resistance = np.where(is_steel, thickness / (2 * CONDUCTIVITY), film_resistance)
    conducts = is_steel[:-1] | is_steel[1:]
    g = (face[1:] / (resistance[:-1] + resistance[1:]))[conducts]
    i, j = node[:-1][conducts], node[1:][conducts]
    return [(i, i, g), (j, j, g), (i, j, -g), (j, i, -g)]


def temperature_field(options, state, flag, cells=8):
    """Draw the steel's temperature and the air's way through the best design."""
    if flag != "done":
        return None
    from matplotlib.figure import Figure

    field = solve(state.x, cells)
    figure = Figure(figsize=(7, 5.8), layout="constrained")
    axes = figure.subplots()
    mesh = axes.pcolormesh(field.x_edges, field.y_edges, field.steel, cmap="inferno")
    figure.colorbar(mesh, label="Steel temperature (K)")

    x, y, _ = state.x
    flows, (straight, branch) = field.airflow.flows, field.outlets
    label = {"fontsize": 9, "bbox": {"facecolor": "white", "alpha": 0.85, "edgecolor": "none"}}
    above, below = y + state.x[2] / 2 + 0.02, y - state.x[2] / 2 - 0.02
    beside = x - branch_width(state.x) / 2 - 0.02
    axes.text(0.02, above, f"in: {flows[0]:.2f} m²/s, {INLET_TEMPERATURE:.0f} K", va="bottom", **label)
    axes.text(LENGTH - 0.02, below, f"out: {flows[1]:.2f} m²/s, {straight:.0f} K", ha="right", va="top", **label)
    axes.text(beside, HEIGHT - 0.02, f"out: {flows[2]:.2f} m²/s, {branch:.0f} K", ha="right", va="top", **label)
    for tail, head in [
        ((0, y), (0.1, y)),
        ((LENGTH - 0.1, y), (LENGTH, y)),
        ((x, HEIGHT - 0.1), (x, HEIGHT)),
    ]:
        axes.annotate("", head, tail, arrowprops={"arrowstyle": "->", "color": "navy"})
    axes.set(aspect="equal", facecolor="lightblue", xlabel="x (m)", ylabel="y (m)")
    axes.set_title(f"Mean {field.mean:.2f} K, peak {field.peak:.2f} K")
    return figure
