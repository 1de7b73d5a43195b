"""A stand-in for a simulator, which knows nothing of pso. `solver.py beam.inp` prints a log and writes beam.out."""

import sys
from pathlib import Path

MODULUS, DENSITY = 210e9, 7850  # of steel

deck = Path(sys.argv[1])
lines = [line for line in deck.read_text().splitlines() if line.strip() and not line.startswith("*")]
cards = {line[:8].strip(): float(line[8:20]) for line in lines}
length, width, height, load = (cards[name] for name in ("LENGTH", "WIDTH", "HEIGHT", "LOAD"))
stiffness = MODULUS * width * height**3 / 12

print("Cantilever, 4 elements")
print(f"total mass   {DENSITY * width * height * length:.6E} kg")
print(f"max stress = {6 * load * length / (width * height**2):.6E} Pa")

table = ["DISPLACEMENTS", "NODE            X           UY"]
for node in range(5):
    x = length * node / 4
    table.append(f"{node + 1:4d}{x:13.6E}{-load * x**2 * (3 * length - x) / (6 * stiffness):13.6E}")
deck.with_suffix(".out").write_text("\n".join(table) + "\n")
