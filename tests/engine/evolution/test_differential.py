"""One step of JADE, worked out by hand."""

import numpy as np
from engine_bench import Dice, context, swarm_at
from numpy.testing import assert_allclose

from psocli.engine.evolution.differential import jade_step


def test_one_step_by_hand():
    dice = Dice(
        [0, 1, -1],  # F = 0.5, 0.6, 0.4
        [0, 2, 0],  # CR = 0.5, 0.7, 0.5
        [0, 0, 0],  # each follows the best, (1, 1)
        [1, 2, 0],
        [2, 0, 1],
        [[0.9, 0.9], [0.6, 0.6], [0.9, 0.9]],  # only the second changes both variables
        [0, 0, 1],  # and each changes at least this one
    )
    run = context(dice)
    swarm, means = jade_step(swarm_at([[1, 1], [4, 2], [-2, 9]]), np.array([0.5, 0.5]), run)
    # (1, 1) + 0.5 (6, -7); (4, 2) + 0.6 (-6, 7); (-2, 9) + 0.4 (0, -9)
    assert_allclose(run.evaluate.batches[0], [[4, 1], [0.4, 6.2], [-2, 5.4]])
    assert_allclose(swarm.personal_bests, [[1, 1], [4, 2], [-2, 5.4]])
    assert_allclose(means, [0.49, 0.5])  # a tenth of the way to the one winner's
