"""The Lahn–Raghvendra matcher, reached through ``method="quadtree"``. This package is private.

N. Lahn and S. Raghvendra, "An Õ(n^(5/4)) Time ε-Approximation Algorithm for RMS Matching in a
Plane". Section numbers in these modules are the paper's; docs/quadtree.md is the map.

``engine`` starts the ``tries``. Each ``attempt`` goes through ``reduction/`` to a lattice, where
``distance/`` defines d_Q, and the ``phases`` match the points with ``structure/``.
"""

from rms_ot.quadtree.constants import Constants
from rms_ot.quadtree.engine import solve

__all__ = ["Constants", "solve"]
