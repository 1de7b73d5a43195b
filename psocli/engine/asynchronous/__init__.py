"""Searches that always have a point for a free worker."""
