"""Random results: finding out that they are, searching by regression, and choosing the point to report."""
