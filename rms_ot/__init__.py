"""Fast, certified 2-Wasserstein distance between point clouds in 1 to 3 dimensions.

The public names are those in ``__all__`` here, in ``rms_ot.torch`` and in ``rms_ot.image``.
Every other module and name is private.
"""

from rms_ot._result import AccuracyWarning, Transport

__version__ = "0.1.0"

__all__ = ["AccuracyWarning", "Transport"]
