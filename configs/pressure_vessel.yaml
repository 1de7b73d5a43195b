# The cheapest pressure vessel: two whole numbers, two lengths and three constraints. Best known: 6059.714.
problem:
  fitness: ../problems/pressure_vessel.py:cost
  nonlcon: ../problems/pressure_vessel.py:limits
  variables:
    shell: {min: 1, max: 99, type: int}  # thickness, in sixteenths of an inch
    head: {min: 1, max: 99, type: int}
    radius: {min: 10, max: 200}  # inches
    length: {min: 10, max: 200}
options:
  max_evaluations: 10000
