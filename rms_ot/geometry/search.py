"""For each query ``q``, the points ``y`` of a tree with the least ``cost(q, y) - v(y)``.

Every value is rounded down by more than its rounding error, so results are true lower bounds.
A ``law`` of None stands for squared distances, whose kernels are compiled apart.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from rms_ot._arrays import Floats, Ints
from rms_ot.geometry.bounds import group_bounds, leaf_measures, values_of
from rms_ot.geometry.ground import Law, measure_of
from rms_ot.geometry.kdorder import kd_order
from rms_ot.geometry.minorants import FITTED, Fitting, finish_fitting, fit, whole_fitting
from rms_ot.geometry.ranking import rank
from rms_ot.geometry.tree import Tree, build, leaf_row
from rms_ot.runtime.jit import inline_step, kernel, signed
from rms_ot.runtime.parallel import run_all, threads_for
from rms_ot.runtime.scatter import next_noise
from rms_ot.runtime.simd import (
    WIDTH,
    Lanes,
    below,
    equal,
    first_lane,
    greatest,
    lane_value,
    least,
    shift_up,
    spread,
)

_STACK = 12 * WIDTH  # eight siblings for each tier of a tree over 2**31 points
_FEWEST_SHARED, _MOST_SLICES = 1100, 16  # queries that are worth a second thread
_PAIRS_PER_SLICE = 1 << 33  # keeps a slice short even if few nodes can be skipped


class Questions(NamedTuple):
    """For some queries: which ``wanted`` points (at most 8) have the least values under a limit?

    Limits are taken to be ``slack`` lower. A node that could improve the last place by no more than
    that is skipped, or values tied but for rounding would all have to be read.
    """

    queries: Floats  # fastest in k-d order
    asked: Ints  # those to answer; if empty, all
    limit: Floats  # by query; if empty, there is none
    wanted: int
    slack: float


ALL, NO_LIMIT = np.empty(0, np.int32), np.empty(0)


def c_transform(
    queries: Floats, points: Floats, potential: Floats, threads: int, slack: float = 0.0
) -> Floats:
    """``min(|q - points|**2 - potential)`` for each query, or up to ``slack`` less. Any order."""
    points, queries = points.copy(), queries.copy()
    point_order, query_order = run_all(kd_order, [points, queries], threads_for(points, threads))
    values = np.empty(len(queries))
    values[query_order] = least_values(
        build(points), None, potential[point_order], queries, slack, threads
    )
    return values


def least_values(
    tree: Tree, law: Law | None, potential: Floats, queries: Floats, slack: float, threads: int
) -> Floats:
    """The c-transform over a tree, or up to ``slack`` less."""
    values = np.empty(len(queries))
    best_points(tree, law, potential, Questions(queries, ALL, NO_LIMIT, 1, slack), values, threads)
    return values


def best_points(
    tree: Tree,
    law: Law | None,
    potential: Floats | None,
    questions: Questions,
    least: Floats,
    threads: int,
) -> list[tuple[Ints, Ints]]:
    """Lists of queries and of the points found for them, each query's best first.

    ``least`` gets each asked query's lowest value or else its limit, less the slack. Without a
    ``potential``, the tree keeps its last.
    """
    size, wanted = len(questions.asked) or len(questions.queries), questions.wanted
    room = np.empty(2 * size * wanted, np.int32)  # small arrays would stay resident

    def search(start: int, fitting: Fitting = FITTED) -> tuple[Ints, Ints]:
        stop = min(start + stride, size)
        found = room[2 * wanted * start : 2 * wanted * stop].reshape(2, -1)
        stack = (np.empty(_STACK, np.int32), np.empty(_STACK))
        count = _search(tree, law, fitting, questions, least, found, stack, start, stop)
        return found[0, :count], found[1, :count]

    # Ties depend on where slices start, so that must not depend on the number of threads.
    slices = min(2 * (size // _FEWEST_SHARED), _MOST_SLICES) or 1
    stride = min(-(-size // slices) or 1, 128 + _PAIRS_PER_SLICE // tree.size)
    if potential is not None:
        if stride == size and (fitting := whole_fitting(tree, potential)):
            return [search(0, fitting)]
        fit(tree, potential, law, threads)
    return run_all(search, range(0, size, stride), threads)


@kernel
def _search(
    tree: Tree,
    law: Law | None,
    fitting: Fitting,
    questions: Questions,
    lowest: Floats,
    found: Ints,
    stack: tuple[Ints, Floats],
    start: int,
    stop: int,
) -> int:
    """Depth first, the most promising child first. Returns how many points were found in all.

    The answer to the previous query, which is near, gives each search a good limit to start from.
    """
    (queries, asked, limit, count, slack), (waiting, waiting_bound) = questions, stack
    finish_fitting(tree, law, fitting)
    listed = previous = 0
    for turn in range(start, stop):
        query: Any = np.uint64(asked[turn] if len(asked) else turn)
        last, points = limit[query] - slack if len(limit) else math.inf, spread(-1.0)
        if listed - previous == count:
            nearby = found[1, previous:listed]
            seed, margin = _worst_value(tree, law, queries, query, nearby)
            if count == 1 and seed < last:
                last, points = seed, spread(nearby[0])
            else:  # with this much room, the search is sure to find them all again
                last = min(last, seed + 8.0 * margin + 2.0 * slack + 1e-300)
        values = spread(last)
        target, depth, noise = 0, 0, signed(query) * 2654435761
        while True:
            if target < 0:
                values, points = _scan_leaf(
                    tree, law, queries, query, ~target, values, points, last
                )
                last = lane_value(values, count - 1)
            else:
                bounds = group_bounds(tree, law, queries, query, target)
                open_lanes = below(bounds, last - slack)
                if open_lanes:
                    nearest = first_lane(equal(bounds, least(bounds)))
                    if law is not None:  # ties can be vast, and must not all lead to one leaf
                        noise = next_noise(noise)
                        tied = open_lanes & below(bounds, least(bounds) + slack) | 1 << nearest
                        later = tied & (-1 << (noise >> 20 & 7))
                        nearest = first_lane(later if later else tied)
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
        lowest[query], previous = lane_value(values, 0) - slack, listed
        for place in range(count):
            point = int(lane_value(points, place))
            found[0, np.uint64(listed)], found[1, np.uint64(listed)] = query, point
            listed += point >= 0
    return listed


@inline_step
def _worst_value(
    tree: Tree, law: Law | None, queries: Floats, query: int, points: Ints
) -> tuple[float, float]:
    """The largest value among ``points``, and a bound on its rounding error."""
    measures, potentials = spread(0.0), spread(0.0)
    for place in range(len(points)):
        leaf, lane = np.uint64(points[place] >> 3), np.uint64(points[place] & 7)
        measure, potential = 0.0, tree.leaves[leaf, len(tree.axes), lane]
        for axis in range(len(tree.axes)):
            measure += measure_of(law, tree.leaves[leaf, axis, lane] - queries[query, axis])
        if place == 0:  # the first point also fills the spare lanes
            measures, potentials = spread(measure), spread(potential)
        measures, potentials = shift_up(measures, measure), shift_up(potentials, potential)
    values, margins = values_of(law, measures, potentials)
    return greatest(values), greatest(margins)


@inline_step
def _scan_leaf(
    tree: Tree,
    law: Law | None,
    queries: Floats,
    query: int,
    leaf: int,
    values: Lanes,
    points: Lanes,
    last: float,
) -> tuple[Lanes, Lanes]:
    """Insert the leaf's points that beat ``last`` into the ranking."""
    measures = leaf_measures(tree, law, queries, query, leaf)
    offers, _ = values_of(law, measures, leaf_row(tree, leaf, len(tree.axes)))
    better = below(offers, last) & ((1 << min(WIDTH, tree.size - WIDTH * leaf)) - 1)
    while better:
        lane = first_lane(better)
        better &= better - 1
        values, points = rank(values, points, lane_value(offers, lane), WIDTH * leaf + lane)
    return values, points
