# The lightest two-bar steel bracket whose tip sags at most 2 mm under 5 kN. Needs CalculiX (Debian: calculix-ccx).
# The optimum is 0.8411 kg, with A1 = 35.7 mm2 and A2 = 50.5 mm2.
problem:
  command: [ccx, truss]
  templates: [../problems/truss/truss.inp]
  variables:
    A1: {min: 1e-5, max: 1e-3, scale: log}  # the cross-sections, in m2
    A2: {min: 1e-5, max: 1e-3, scale: log}
  outputs:
    tip: {file: truss.dat, after: displacements, line: 2, field: 3}
    mass: {formula: 7850 * (A1 + sqrt(2) * A2)}
  minimize: mass
  constraints:
    tip: {min: -0.002}
options:
  max_evaluations: 60
