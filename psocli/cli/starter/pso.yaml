# The can that holds a drink in the least metal. Replace it with your own problem.
#
#   pso check pso.yaml   evaluates one point, and shows how this file was understood
#   pso run pso.yaml     optimizes
#   pso options          lists every option

problem:
  fitness: fitness.py:surface  # file.py:function, relative to this file
  nonlcon: fitness.py:constraints  # remove this line if there are no nonlinear constraints
  goal: minimize  # or maximize

  # The functions get a dict with these names. For an array instead, give `lb: [1, 2]` and `ub: [10, 30]`.
  variables:
    radius: {min: 1, max: 10}  # cm
    height: {min: 2, max: 30}
    # ribs: {min: 0, max: 12, type: int}
    # rate: {min: 1e-6, max: 1, scale: log}
    # metal: {choices: [steel, aluminium]}

  # Keyword arguments, each passed to the functions that take it.
  args:
    volume: 330  # ml

options:
  max_evaluations: 2000  # without a budget, the search stops when it no longer improves
  # time_limit: 3600  # seconds
  # workers: 4  # processes, for a slow function
  # on_error: skip  # go on when an evaluation fails
  # seed: 1  # repeats a run exactly
