# The lightest cantilever, found by running a separate program on an input deck for each design.
# The optimum is aluminium, 0.02357 by 0.11784 m, at 11.25 kg. Its folder stays in the run's evaluations/.
problem:
  command: [python3, "{{config_dir}}/../problems/beam/solver.py", beam.inp, report.json]
  templates: [../problems/beam/beam.inp]
  result_file: report.json
  variables:
    width: {min: 0.01, max: 0.1}
    height: {min: 0.02, max: 0.3}
    material: {choices: [steel, aluminium, brass]}
  args:
    load: 2000  # newtons
options:
  max_evaluations: 200
  workers: 2
  eval_timeout: 60
