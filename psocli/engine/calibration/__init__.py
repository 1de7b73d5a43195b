"""Least squares: a search on models of the residuals, and the uncertainty of its answer."""
