"""Keeping squared distances within the range of float64, by scaling that rounds nothing."""

import math
import warnings

import numpy as np

from rms_ot._arrays import Floats
from rms_ot._problem import Certificate, Problem
from rms_ot._result import AccuracyWarning
from rms_ot.runtime.jit import kernel

_SAFE = 2.0**40  # spreads between its inverse and itself need no scaling
_SMALLEST_NORMAL = float(np.finfo(np.float64).tiny)


def to_safe_units(problem: Problem) -> tuple[Problem, int]:
    """The problem with its lengths divided by ``2**exponent``, and that exponent."""
    spread = _spread(problem.x, problem.y)
    if 1 / _SAFE < spread < _SAFE or spread == 0.0:
        return problem, 0
    if spread > 1e150:
        raise ValueError(
            f"the points span {spread:.3g}, so their squared distances overflow; rescale x and y"
        )
    exponent = math.frexp(spread)[1]
    # Scaling up could overflow a coordinate that is large but the same everywhere.
    constant = (problem.x == problem.x[0]).all(axis=0) & (problem.y == problem.x[0]).all(axis=0)
    x, y = (np.ldexp(np.where(constant, 0.0, p), -exponent) for p in (problem.x, problem.y))
    return problem._replace(x=x, y=y), exponent


def from_safe_units(certificate: Certificate, exponent: int) -> Certificate:
    """The certificate in the caller's units."""
    if exponent != 0:
        with np.errstate(over="ignore"):
            cost, bound = np.ldexp([certificate.cost, certificate.lower_bound], 2 * exponent)
        if certificate.cost > 0.0 and cost < _SMALLEST_NORMAL:
            message = "the cost is too small for float64 and has lost digits; rescale x and y"
            warnings.warn(message, AccuracyWarning, stacklevel=3)
        u, v = (np.ldexp(p, 2 * exponent) for p in (certificate.u, certificate.v))
        certificate = Certificate(float(cost), float(bound), u, v)
    if not math.isfinite(certificate.cost):
        raise ValueError("the cost overflows float64; rescale the points or the weights")
    return certificate


@kernel
def _spread(x: Floats, y: Floats) -> float:
    """The furthest that any coordinate lies from the first point's."""
    spread = 0.0
    for points in (x, y):
        for point in range(len(points)):
            for axis in range(points.shape[1]):
                spread = max(spread, abs(points[point, axis] - x[0, axis]))
    return spread
