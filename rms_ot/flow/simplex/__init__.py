"""The sparse network simplex: its basis, link-cut tree, Euler tour, pivot rule and regions."""
