# Rastrigin's function, set up as for Table II(c) of Lee and Kim,
# "Mass-spring-damper Motion Dynamics-based Particle Swarm Optimization". The minimum is 0.
# `python benchmarks/papers.py` repeats that table with all seven functions.
problem:
  fitness: ../../problems/seven_functions.py:rastrigin
  nvars: 2
  lb: -6
  ub: 6
  args:
    shift: 0  # added to the optimum's position
options:
  algorithm: mmd
  population_size: 225
  generations: 100
  vectorized: true
