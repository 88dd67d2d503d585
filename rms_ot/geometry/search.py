"""For each query ``q``, the points ``y`` with the least ``|q - y|**2 - v(y)``.

Every value is rounded down by more than its rounding error, so results are true lower bounds.
"""

import math
from typing import NamedTuple

import numpy as np

from rms_ot._arrays import Floats, Ints
from rms_ot.geometry.kdorder import kd_order
from rms_ot.geometry.tree import (
    CENTRE,
    CURVE,
    DIRECTION,
    FOCUS,
    HIGH,
    LOW,
    SLOPE,
    Tree,
    build,
    field,
    fit,
    leaf_row,
)
from rms_ot.runtime.jit import inline_step, kernel
from rms_ot.runtime.lanes import (
    WIDTH,
    Lanes,
    below,
    equal,
    first_lane,
    greater,
    lane_value,
    least,
    lesser,
    load,
    shift_up,
    spread,
    where_below,
)
from rms_ot.runtime.parallel import run_all, threads_for
from rms_ot.runtime.sums import ROUNDING

_STACK = 12 * WIDTH  # eight siblings for each tier of a tree over 2**31 points
_PAIRS_PER_SLICE = 1 << 33  # keeps a slice short even if few nodes can be skipped


class Best(NamedTuple):
    """Each query's best points, best first. A place left unfilled has point -1 and the limit."""

    points: Ints  # (queries, count)
    value: Floats  # (queries, count)


def c_transform(
    queries: Floats, points: Floats, potential: Floats, threads: int, slack: float = 0.0
) -> Floats:
    """``min(|q - points|**2 - potential)`` for each query, or up to ``slack`` less. Any order."""
    points, queries = points.copy(), queries.copy()
    point_order, query_order = run_all(kd_order, [points, queries], threads_for(points, threads))
    values = np.empty(len(queries))
    values[query_order] = least_values(
        build(points), potential[point_order], queries, slack, threads
    )
    return values


def least_values(
    tree: Tree, potential: Floats, queries: Floats, slack: float, threads: int
) -> Floats:
    """The c-transform over a tree, or up to ``slack`` less."""
    fit(tree, potential)
    values = best_points(tree, queries, 1, None, slack, threads).value.reshape(-1)
    values -= slack
    return values


def best_points(
    tree: Tree,
    queries: Floats,
    count: int,
    limit: Floats | None,
    slack: float,
    threads: int,
) -> Best:
    """Find up to ``count`` (at most 8) points for each query with a value under its ``limit``.

    A node that could improve the last place by no more than ``slack`` is skipped. Without that,
    values tied but for rounding would all have to be read. Queries in k-d order are fastest.
    """
    size = len(queries)
    best = Best(np.empty((size, count), np.int32), np.empty((size, count)))
    best.value[:, 0] = np.inf if limit is None else limit
    # Ties depend on where slices start, so that must not depend on the number of threads.
    stride = min(max(1024, size // 16), 128 + _PAIRS_PER_SLICE // tree.size)

    def search(start: int) -> None:
        stack = (np.empty(_STACK, np.int32), np.empty(_STACK))
        _search(tree, queries, slack, best, stack, start, min(start + stride, size))

    run_all(search, range(0, size, stride), threads)
    return best


@kernel
def _search(
    tree: Tree,
    queries: Floats,
    slack: float,
    best: Best,
    stack: tuple[Ints, Floats],
    start: int,
    stop: int,
) -> None:
    """Depth first, the most promising child first. Limits come in ``best.value[:, 0]``.

    The answer to the previous query, which is near, gives each search a good limit to start from.
    """
    waiting, waiting_bound = stack
    count = best.points.shape[1]
    for query in range(np.uint64(start), np.uint64(stop)):
        last, points = best.value[query, 0], spread(-1.0)
        if query > start:
            nearby = best.points[query - np.uint64(1)]
            seed, margin = _worst_value(tree, queries, query, nearby)
            if count == 1 and seed - margin < last:
                last, points = seed - margin, spread(nearby[0])
            else:  # with this much room, the search is sure to find them all again
                last = min(last, seed + 8.0 * margin + 2.0 * slack + 1e-300)
        values = spread(last)
        target, depth = 0, 0
        while True:
            if target < 0:
                values, points = _scan_leaf(tree, queries, query, ~target, values, points, last)
                last = lane_value(values, count - 1)
            else:
                bounds = _group_bounds(tree, queries, query, target)
                open_lanes = below(bounds, last - slack)
                if open_lanes:
                    nearest = first_lane(equal(bounds, least(bounds)))
                    open_lanes ^= 1 << nearest
                    while open_lanes:
                        lane = first_lane(open_lanes)
                        open_lanes &= open_lanes - 1
                        waiting[np.uint64(depth)] = tree.child[np.uint64(WIDTH * target + lane)]
                        waiting_bound[np.uint64(depth)] = lane_value(bounds, lane)
                        depth += 1
                    target = tree.child[np.uint64(WIDTH * target + nearest)]
                    continue
            depth -= 1
            while depth >= 0 and waiting_bound[np.uint64(depth)] >= last - slack:
                depth -= 1
            if depth < 0:
                break
            target = waiting[np.uint64(depth)]
        for place in range(count):
            best.points[query, place] = int(lane_value(points, place))
            best.value[query, place] = lane_value(values, place)


@inline_step
def _worst_value(tree: Tree, queries: Floats, query: int, points: Ints) -> tuple[float, float]:
    """The largest value among ``points``, and a bound on its rounding error."""
    worst, margin = -math.inf, 0.0
    for point in points:
        if point < 0:
            return math.inf, 0.0
        leaf, lane = np.uint64(point >> 3), np.uint64(point & 7)
        square, potential = 0.0, tree.leaves[leaf, len(tree.axes), lane]
        for axis in range(len(tree.axes)):
            offset = tree.leaves[leaf, axis, lane] - queries[query, axis]
            square += offset * offset
        worst = max(worst, square - potential)
        margin = max(margin, 0.5 * ROUNDING * (square + abs(potential)))
    return worst, margin


@inline_step
def _group_bounds(tree: Tree, queries: Floats, query: int, group: int) -> Lanes:
    """The lower bounds of eight siblings."""
    axes, groups = tree.axes, tree.groups
    bound = load(groups, field(axes, group, 0, -1))
    square = spread(0.0)
    for axis in range(len(axes)):
        along = spread(0.0)
        for k in range(len(axes)):
            offset = queries[query, k] - load(groups, field(axes, group, k, CENTRE))
            along += offset * load(groups, field(axes, group, axis, DIRECTION + k))
            if k == axis:
                square += offset * offset
        pull = along * 2.0 - load(groups, field(axes, group, axis, SLOPE))
        lowest = pull * load(groups, field(axes, group, axis, FOCUS))
        lowest = greater(lowest, load(groups, field(axes, group, axis, LOW)))
        lowest = lesser(lowest, load(groups, field(axes, group, axis, HIGH)))
        bound += lowest * (lowest * load(groups, field(axes, group, axis, CURVE)) - pull)
    return bound + square * (1.0 - 2.0 * ROUNDING)


@inline_step
def _scan_leaf(
    tree: Tree, queries: Floats, query: int, leaf: int, values: Lanes, points: Lanes, last: float
) -> tuple[Lanes, Lanes]:
    """Insert the leaf's points that beat ``last`` into the ranking."""
    offers = spread(0.0)
    for axis in range(len(tree.axes)):
        offset = leaf_row(tree, leaf, axis) - queries[query, axis]
        offers += offset * offset
    potential = leaf_row(tree, leaf, len(tree.axes))
    offers -= potential + (offers + greater(potential, 0.0 - potential)) * (0.5 * ROUNDING)
    better = below(offers, last) & ((1 << min(WIDTH, tree.size - WIDTH * leaf)) - 1)
    while better:
        lane = first_lane(better)
        better &= better - 1
        offer, ahead = lane_value(offers, lane), shift_up(values, -math.inf)
        moved = where_below(offer, ahead, shift_up(points, -1.0), WIDTH * leaf + lane)
        points = where_below(offer, values, moved, points)
        values = lesser(values, greater(ahead, offer))
    return values, points
