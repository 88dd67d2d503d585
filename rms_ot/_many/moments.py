"""A lower bound on a balanced problem's cost, from the means and covariances of its clouds.

By Jensen's inequality, no plan moves mass less far than the means lie apart. For p = 2, Gelbrich's
bound adds the distance between centred Gaussians with the same covariances. Both hold for higher
powers and for the city-block metric too, under which distances are only larger.
"""

import numpy as np

from rms_ot._arrays import Floats
from rms_ot._problem import Problem

_MOST_CORRELATED = 32  # coordinates; beyond that, whole covariances may cost more than a solve
_ROUNDING = 1e-6  # of the second moments; the root of a singular covariance is good to about 1e-8


def least_cost(problem: Problem) -> float:
    """A number that the optimal cost is not below."""
    (p, metric), total = problem.ground, problem.a.sum()
    with np.errstate(all="ignore"):
        origin = problem.x[problem.a.argmax()]
        x, a = _about(origin, problem.x, problem.a)
        y, b = _about(origin, problem.y, problem.b)
        unit = max(np.abs(x).max(), np.abs(y).max())
        if not 0 < unit < np.inf:
            return 0.0
        x, y = x / unit, y / unit  # so that no square overflows
        means = x @ a, y @ b
        shift = means[0] - means[1]
        square = np.abs(shift).sum() ** 2 if metric == "cityblock" else shift @ shift
        if p >= 2:
            spreads = (x - means[0][:, None]) * np.sqrt(a), (y - means[1][:, None]) * np.sqrt(b)
            square = max(square, shift @ shift + _between_spreads(*spreads))
        square -= _ROUNDING * (square + (x**2 @ a).sum() + (y**2 @ b).sum())
        cost = total * (unit * np.sqrt(square)) ** p
    return float(cost) if square > 1e-200 and cost < np.inf else 0.0


def _about(origin: Floats, points: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """The offsets of the points that have mass, one row an axis, and their shares of it."""
    if not weights.all():
        points, weights = points[weights > 0], weights[weights > 0]
    return np.subtract(points.T, origin[:, None], order="C"), weights / weights.sum()


def _between_spreads(x: Floats, y: Floats) -> float:
    """At most the squared W2 between centred clouds with covariances ``x @ x.T``, ``y @ y.T``."""
    if len(x) > _MOST_CORRELATED:  # each axis has to be stretched, whatever the others do
        return float(np.square(np.linalg.norm(x, axis=1) - np.linalg.norm(y, axis=1)).sum())
    variances, axes = np.linalg.eigh(np.stack([x @ x.T, y @ y.T]))
    first, second = axes * np.sqrt(np.maximum(variances, 0.0))[:, None]
    return float(variances.sum() - 2 * np.linalg.norm(first.T @ second, "nuc"))
