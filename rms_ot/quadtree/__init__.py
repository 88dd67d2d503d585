"""The Lahn–Raghvendra matcher, reached through ``method="quadtree"``. This package is private.

N. Lahn and S. Raghvendra, "An Õ(n^(5/4)) Time ε-Approximation Algorithm for RMS Matching in a
Plane". Section numbers in these modules are the paper's; docs/quadtree.md is the map.
"""

from rms_ot.quadtree.constants import Constants
from rms_ot.quadtree.engine import solve

__all__ = ["Constants", "solve"]
