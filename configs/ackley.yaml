# Ackley's function, with its minimum in the corner between a line and a parabola.
problem:
  fitness: ../problems/ackley.py:ackley
  lb: [-2, -2]
  ub: [2, 2]
  aineq: [[1, -1]] # x1 <= x2
  bineq: [0]
  nonlcon: ../problems/ackley.py:parabola
options:
  algorithm: ebbesen
  population_size: 24
  boundary_method: absorb
  vectorized: true
  # The paper draws one pair of factors for each particle; one swarm in ten then collapses on the boundary.
  random_factors: per_variable
