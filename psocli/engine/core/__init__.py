"""What every method builds on: the space, ranks, points, state and the context of a step."""
