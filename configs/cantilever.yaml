# Mass against deflection: the Pareto front of a steel cantilever.
# The best sections are five times as high as wide, so deflection = 3.565 / mass^2, from 12.42 kg to 52.99 kg.
problem:
  fitness: ../problems/cantilever.py:analyse
  variables:
    width: {min: 0.01, max: 0.03}
    height: {min: 0.02, max: 0.2}
  args:
    load: 2000  # newtons
  minimize: [mass, deflection]
  constraints:
    stress: {max: 235e6}
    aspect: {max: 5}  # a taller section buckles
options:
  max_evaluations: 200
  plot_fcns: [front]
