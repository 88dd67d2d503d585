"""Private: the default engine. One loop solves coarse to fine, whatever the kind of the costs."""

from rms_ot.multiscale.matrix import solve_matrix
from rms_ot.multiscale.points import solve

__all__ = ["solve", "solve_matrix"]
