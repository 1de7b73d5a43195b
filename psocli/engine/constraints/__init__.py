"""Keeping points in the feasible region, at no cost in fitness evaluations."""
