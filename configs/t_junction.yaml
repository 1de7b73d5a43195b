# A T-shaped cooling duct in a heated steel block, after Bekrar et al., "Hybrid PSO-tabu search for
# constrained non-linear optimization problems". The physical constants are stand-ins for the paper's.
#
# With alpha 1 the best design has 415.44 K and lies on a constraint. A second basin has 419.04 K.
problem:
  fitness: ../problems/t_junction.py:temperature
  nonlcon: ../problems/t_junction.py:clearances
  # The junction's x and y, and the width of the main channel, in metres
  lb: [0.1, 0.1, 0.02]
  ub: [0.9, 0.7, 0.09]
  args:
    alpha: 1  # 1 minimizes the mean temperature, 0 the peak
options:
  algorithm: tabu
  population_size: 30
  generations: 40
  plot_fcns: [bestf, ../problems/t_junction.py:temperature_field]
