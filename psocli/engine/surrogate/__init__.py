"""Models of the objective and the constraints, and the trust-region search that they drive."""
