"""Private: the default engine. Solves coarse to fine, and never forms the n x m costs."""

from rms_ot.multiscale.engine import solve

__all__ = ["solve"]
