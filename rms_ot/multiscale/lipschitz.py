"""Feasible potentials for a plain distance, without searching the fine clouds.

Under a metric, any function ``f`` that changes no faster than the distance gives feasible
potentials: ``f`` at the sources and ``-f`` at the sinks. A minimum of cones is such a function.
With the cones' tips strung out along the rays of a coarse plan, it is nearly the best one.
"""

import numpy as np

from rms_ot._arrays import Floats
from rms_ot.costs.points import ordered
from rms_ot.costs.protocol import CostsBetween
from rms_ot.geometry.pyramid import Cloud
from rms_ot.multiscale.pricing import Outcome

_REACHES = (0.0, 0.5, 3.0)  # how far beyond an arc's end a tip lies, in the arc's lengths


def cone_potentials(
    outcome: Outcome,
    coarse: tuple[Cloud, Cloud],
    fine: tuple[Cloud, Cloud],
    costs_between: CostsBetween,
    slack: float,
) -> tuple[Floats, Floats]:
    """Potentials for a fine level, from the outcome of a coarse one."""
    starts, ends = coarse[0].points[outcome.flow.rows], coarse[1].points[outcome.flow.cols]
    places = np.concatenate([ends + reach * (ends - starts) for reach in _REACHES])
    places, _ = ordered(places, np.arange(len(places)))
    tips = Cloud(places, np.ones(len(places), np.int64), 0.0)
    heights = costs_between(coarse[0], tips).least_by_column(
        outcome.u - np.median(outcome.u), slack
    )
    costs = [costs_between(cloud, tips) for cloud in fine]
    u, f = (each.least_by_row(heights, slack) for each in costs)
    # The search gives a little less than ``f``, and the sinks need a little more.
    rounding = 16 * costs[0].rounding * max(np.abs(values).max() for values in (u, f, heights))
    return u - rounding, -f - (slack + rounding)
