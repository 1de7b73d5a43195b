"""A stand-in for a simulation program, which knows nothing of the optimizer: `solver.py DECK REPORT`.

It reads a cantilever from an input deck, prints a log, and writes its mass and margins to a JSON file.
"""

import json
import sys
from pathlib import Path

MATERIALS = {  # Young's modulus, density, allowed stress
    "steel": (210e9, 7850, 235e6),
    "aluminium": (70e9, 2700, 160e6),
    "brass": (100e9, 8500, 120e6),
}


def read_deck(path):
    lines = [line for line in Path(path).read_text().splitlines() if not line.startswith("**")]
    return dict(zip(lines[::2], lines[1::2], strict=True))


def main(deck, report):
    cards = read_deck(deck)
    width, height = map(float, cards["*SECTION"].split(","))
    if cards["*MATERIAL"] not in MATERIALS:
        sys.exit(f"ERROR: no material card for {cards['*MATERIAL']}")
    modulus, density, allowed = MATERIALS[cards["*MATERIAL"]]
    length, load, limit = (float(cards[name]) for name in ("*LENGTH", "*LOAD", "*DEFLECTION LIMIT"))

    mass = density * width * height * length
    stress = 6 * load * length / (width * height**2)
    deflection = 4 * load * length**3 / (modulus * width * height**3)
    print(f"MASS {mass:.6E}\nSTRESS {stress:.6E}\nDEFLECTION {deflection:.6E}")
    margins = [stress / allowed - 1, deflection / limit - 1, height / (5 * width) - 1]  # a tall section buckles
    Path(report).write_text(json.dumps({"f": mass, "c": margins}))


if __name__ == "__main__":
    main(*sys.argv[1:])
