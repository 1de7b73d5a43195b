# Five parameters of a fermenter, fitted to 48 measurements. Best known sum of squares: 30.337.
problem:
  fitness: ../problems/fermenter/model.py:misfit
  depends_on: [../problems/fermenter/measured.csv]
  variables:
    mu: {min: 0.1, max: 1.5}  # the largest growth rate, 1/h
    Ks: {min: 0.1, max: 20, scale: log}  # the substrate at half that rate, g/l
    Y: {min: 0.1, max: 1}  # biomass from a unit of substrate
    kd: {min: 0.001, max: 0.2, scale: log}  # the death rate, 1/h
    X0: {min: 0.01, max: 1, scale: log}  # the first biomass, g/l
options:
  max_evaluations: 100
