"""A cylindrical pressure vessel with hemispherical heads, made from plate that comes in sixteenths of an inch.

The problem is known from Sandgren, "Nonlinear Integer and Discrete Programming in Mechanical Design
Optimization". The best known design costs 6059.714: shell 13, head 7, radius 42.0984 and length 176.6366.
"""

from math import pi

GAUGE = 1 / 16  # inches
VOLUME = 750 * 12**3  # cubic inches


def cost(design):
    """Material, forming and welding."""
    shell, head = GAUGE * design["shell"], GAUGE * design["head"]
    radius, length = design["radius"], design["length"]
    material = 0.6224 * shell * radius * length + 1.7781 * head * radius**2
    return material + 3.1661 * shell**2 * length + 19.84 * shell**2 * radius


def limits(design):
    """Both walls must bear the pressure, and the vessel must hold its volume."""
    shell, head = GAUGE * design["shell"], GAUGE * design["head"]
    radius, length = design["radius"], design["length"]
    volume = pi * radius**2 * length + 4 / 3 * pi * radius**3
    return [0.0193 * radius - shell, 0.00954 * radius - head, VOLUME - volume], []
