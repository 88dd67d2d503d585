"""Warnings that point at the user's own code."""

import sys
import warnings
from types import FrameType


def warn_caller(message: str, category: type[Warning] = UserWarning) -> None:
    """Issue a warning at the line that called into this library."""
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_globals.get("__name__", "").startswith("rms_ot."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
