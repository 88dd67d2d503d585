"""Shortest augmenting paths on a sparse graph: the solver for equal masses."""
