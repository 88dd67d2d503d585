"""Matchings on coarse levels, where each cloud's last cell may hold fewer points than the rest.

The matcher treats that cell as full. That is near enough to guide the next level, and the
functions here make up the difference where a true plan is needed.
"""

from collections import Counter

import numpy as np

from rms_ot._arrays import Ints
from rms_ot._problem import Workshop
from rms_ot.costs.protocol import Form
from rms_ot.flow.arcs import Flow, Pairs
from rms_ot.flow.matching import Matcher
from rms_ot.geometry.pyramid import Cloud
from rms_ot.multiscale.pricing import Outcome, graph_of, tolerance_for


def match_children(coarse: Flow, count: int) -> Flow:
    """A perfect matching of the next level's ``count`` cells, from one of their parents."""
    parents = _mates(coarse)
    mate = np.column_stack([2 * parents, 2 * parents + 1]).ravel()
    mate[mate == count] = mate[-1]  # with an odd count, the last parents have one child each
    return Flow.of_matching(mate[:count])


def weigh(outcome: Outcome, x: Cloud, y: Cloud, form: Form, counts: Counter[str]) -> Flow:
    """A level's matching as a flow between its true masses.

    The last cells' mass follows the matching. What every other cell has beyond that follows the
    best matching without them, which is one augmenting path away.
    """
    mate, last = _mates(outcome.flow), len(x.mass) - 1
    whole, part = x.mass[0], x.mass[last]
    rows = np.arange(len(mate), dtype=np.int32)
    if part == whole or mate[last] == last:
        return Flow(rows, mate, x.mass)

    costs = form(*(Cloud(cloud.points[:last], cloud.mass[:last], 0.0) for cloud in (x, y)))
    is_kept = mate[:last] != last
    kept = Flow(rows[:last][is_kept], mate[:last][is_kept], x.mass[:last][is_kept])
    tolerance = tolerance_for(costs, kept)
    matcher = Matcher(outcome.v[:last], Workshop(1, counts))
    matcher.start_from(kept, costs.of(kept.rows, kept.cols))
    some_matching = Pairs(rows[:last], np.where(is_kept, mate[:last], mate[last]))
    candidates = costs.candidates(outcome.v[:last], tolerance)[2]
    matcher.optimise(graph_of(costs, [some_matching, *candidates]), tolerance, 0)

    other = matcher.flow().cols
    moved = rows[:last][other != mate[:last]]
    amount = x.mass.copy()
    amount[moved] = part
    return Flow(
        np.concatenate([rows, moved]),
        np.concatenate([mate, other[moved]]),
        np.concatenate([amount, np.full(len(moved), whole - part)]),
    )


def _mates(flow: Flow) -> Ints:
    mate = np.empty(len(flow.rows), np.int32)
    mate[flow.rows] = flow.cols
    return mate
