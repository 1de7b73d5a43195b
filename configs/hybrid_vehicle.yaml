# The six gear ratios of a hybrid car, from section IV-B of Ebbesen, Kiwitz and Guzzella, "A Generic Particle
# Swarm Optimization Matlab Function". The fitness, in L/100 km, comes from a dynamic programme.
#
# With the shipped tables the best gearbox is the tallest that the bounds allow, at 3.3672 L/100 km.
# With the tables of the authors it has 3.6624, where the paper reports 3.6764.
problem:
  fitness: ../problems/hybrid_vehicle.py:fuel_consumption
  # The bounds as the paper prints them. Its own answer has a fourth ratio of 3.7483, which they exclude.
  lb: [13.5, 7.6, 5.0, 3.9, 3.0, 2.8]
  ub: [20.4, 11.5, 7.6, 5.5, 4.4, 4.2]
  # No ratio exceeds the one before it.
  aineq:
    - [-1, 1, 0, 0, 0, 0]
    - [0, -1, 1, 0, 0, 0]
    - [0, 0, -1, 1, 0, 0]
    - [0, 0, 0, -1, 1, 0]
    - [0, 0, 0, 0, -1, 1]
  bineq: [0, 0, 0, 0, 0]
  args:
    vehicle: vehicle  # a folder of tables: absolute, or relative to problems/
options:
  algorithm: ebbesen
  population_size: 24
  generations: 100
  stall_gen_limit: 50
  tol_fun: 1e-6
  # The paper keeps the default, penalize. But the best ratios lie on their bounds, and a swarm that is
  # penalized there settles short of them.
  boundary_method: nearest
  plot_fcns: [bestf, ../problems/hybrid_vehicle.py:state_of_charge]
