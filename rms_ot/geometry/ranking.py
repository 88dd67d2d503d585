"""Rankings of up to eight points, kept sorted in vector lanes."""

import math
from typing import NamedTuple

from rms_ot._arrays import Floats, Ints
from rms_ot.runtime.jit import inline_step
from rms_ot.runtime.simd import Lanes, greater, lesser, shift_up, where_below


class Best(NamedTuple):
    """Each query's best points, best first. A place left unfilled has point -1 and the limit."""

    points: Ints  # (queries, count)
    value: Floats  # (queries, count)


@inline_step
def rank(values: Lanes, points: Lanes, offer: float, point: float) -> tuple[Lanes, Lanes]:
    """Insert a point behind all that are as good, dropping the last."""
    ahead = shift_up(values, -math.inf)
    moved = where_below(offer, ahead, shift_up(points, -1.0), point)
    return lesser(values, greater(ahead, offer)), where_below(offer, values, moved, points)
