# The lightest steel cantilever, found by running a separate program on an input deck for each design.
# solver.py stands in for your simulator. The best design is 20.23 by 80.91 mm, at 19.27 kg.
#
#   pso check pso.yaml --keep trial   runs it once, shows where each output was read, and leaves the files in trial/
#   pso run pso.yaml                  optimizes

problem:
  # Each evaluation runs in a new folder, which holds the templates with their {{placeholders}} filled in.
  command: [python3, "{{config_dir}}/solver.py", beam.inp]
  templates: [beam.inp]
  # env: {OMP_NUM_THREADS: 2}

  variables:
    width: {min: 10, max: 100, start: 40}  # mm; `start` is your present design
    height: {min: 20, max: 200, start: 100}
  args:
    load: 2000  # N

  outputs:
    mass: {after: total mass}  # the first number after these words, in the standard output
    stress: {regex: 'max stress\s*=\s*(\S+)'}
    tip: {file: beam.out, after: DISPLACEMENTS, line: 6, field: 3}  # the third number, six lines further down
    slenderness: {formula: height / width}

  minimize: mass
  constraints:
    stress: {max: 235e6}  # Pa
    tip: {min: -0.012}  # m
    slenderness: {max: 4}

options:
  max_evaluations: 150
  # workers: 4  # evaluations at a time
  # eval_timeout: 600  # seconds
  # on_error: skip  # go on when an evaluation fails
