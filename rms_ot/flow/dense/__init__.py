"""Both solvers over all pairs of a small table."""
