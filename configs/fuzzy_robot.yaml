# Two fuzzy controllers that drive a robot to a target pose, from section 4 ("Optimizing Fuzzy Controller for
# Mobile Robot") of the text "Particle Swarm Optimization". Untuned, they leave a pose error of 2.53.
problem:
  fitness: ../problems/fuzzy_robot.py:pose_error
  # The widths of the output sets "slow" (m/s) and "straight" (rad/s, 0.1 pi to 0.8 pi)
  lb: [0.1, 0.314159]
  ub: [2, 2.513274]
  args:
    start: [-40, 30, 1]  # x, y, heading
    target: [10, -5, -1]
options:
  algorithm: classic
  population_size: 30
  generations: 20
  boundary_method: resample
  vectorized: true
  plot_fcns: [bestf, ../problems/fuzzy_robot.py:robot_path]
