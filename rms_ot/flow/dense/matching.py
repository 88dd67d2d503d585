"""Shortest augmenting paths over all pairs of a small table."""

import math

import numpy as np

from rms_ot._arrays import Floats, Ints
from rms_ot.flow.arcs import Flow
from rms_ot.runtime.jit import inline_step, kernel, step
from rms_ot.runtime.scatter import SCATTER
from rms_ot.runtime.simd import (
    WIDTH,
    equal,
    first_lane,
    greater,
    lane_value,
    least,
    lesser,
    load,
    spread,
    store,
    where_below,
)
from rms_ot.runtime.sums import TIE_SHARE

# Rows of the work table, which has a column for each sink, or for each step of a search.
_V, _OPEN_V, _DISTANCE, _OWNER = range(4)
_STEP_SOURCE, _STEP_BASE, _STEP_SINK, _STEP_DISTANCE, _ROWS = range(4, 9)
_FREE = -1
_BIDS = 4  # in one chain of sources that outbid each other


def match(costs: Floats, v: Floats, may_bid: bool, may_give_up: bool) -> Flow | None:
    """The best matching, or None if searches grew long early on.

    ``v`` holds a guess at the sinks' potentials, and then the true ones. Bidding is quick,
    but can make them larger than they need be.
    """
    mate, budget = np.empty(len(costs), np.int32), len(costs) * (4 if may_give_up else len(costs))
    is_done = _match(costs, v, np.empty((_ROWS, len(v))), mate, _BIDS * may_bid, budget)
    return Flow.of_matching(mate) if is_done else None


@kernel
def _match(costs: Floats, v: Floats, table: Floats, mate: Ints, bids: int, budget: int) -> bool:
    count = len(costs)
    for sink in range(len(v)):
        table[_V, sink], table[_OWNER, sink] = v[sink], _FREE
    for turn in range(count):
        source = turn * SCATTER % count  # scattered, in case of sorted points
        for _ in range(bids):
            source = _FREE if source == _FREE else _bid(costs, table, mate, source)
        if source == _FREE:
            continue
        last = _search(costs, table, source)
        budget -= last
        if budget < 0 and 4 * turn < 3 * count:
            return False
        _flip_path(costs, table, mate, last)
        for k in range(last):
            table[_V, int(table[_STEP_SINK, k])] -= (
                table[_STEP_DISTANCE, last] - table[_STEP_DISTANCE, k]
            )
        _shade(costs, table, int(table[_STEP_SINK, last]))
    for sink in range(count):
        v[sink] = table[_V, sink]
    return True


@inline_step
def _shade(costs: Floats, table: Floats, sink: int) -> None:
    """A taken sink becomes a shade dearer, so that among ties a search meets a free one first."""
    table[_V, sink] -= 0.25 * TIE_SHARE * abs(costs[int(table[_OWNER, sink]), sink]) + 1e-300


@inline_step
def _bid(costs: Floats, table: Floats, mate: Ints, source: int) -> int:
    """Take the best sink, at the price that ties it with the next; return its former owner.

    This is Jonker and Volgenant's augmenting row reduction.
    """
    width = table.shape[1]
    best, second = spread(math.inf), spread(math.inf)
    best_start, starts = spread(0.0), spread(0.0)
    for start in range(0, width, WIDTH):
        values = load(costs, source * width + start) - load(table, _V * width + start)
        best_start = where_below(values, best, starts, best_start)
        second = lesser(greater(values, best), second)
        best, starts = lesser(values, best), starts + WIDTH
    lowest = least(best)
    lanes = equal(best, lowest)
    sink = int(lane_value(best_start, first_lane(lanes))) + first_lane(lanes)
    lead = 0.0 if lanes & (lanes - 1) else least(where_below(lowest, best, best, second)) - lowest
    owner = int(table[_OWNER, sink])
    table[_V, sink] -= lead if lead < math.inf else 0.0
    table[_OWNER, sink], mate[source] = source, sink
    if owner == _FREE:
        _shade(costs, table, sink)
    return owner


@inline_step
def _search(costs: Floats, table: Floats, source: int) -> int:
    """Dijkstra to the nearest free sink; return the number of the last step."""
    width = table.shape[1]
    for start in range(0, width, WIDTH):
        store(table, _OPEN_V * width + start, load(table, _V * width + start))
        store(table, _DISTANCE * width + start, spread(math.inf))
    base, last = 0.0, 0
    while True:
        sink = _relax(costs, table, source, base)
        distance = table[_DISTANCE, sink]
        table[_STEP_SOURCE, last], table[_STEP_BASE, last] = source, base
        table[_STEP_SINK, last], table[_STEP_DISTANCE, last] = sink, distance
        if table[_OWNER, sink] == _FREE:
            return last
        # A visited sink is closed by making every further offer infinite.
        table[_DISTANCE, sink], table[_OPEN_V, sink] = math.inf, -math.inf
        source, last = int(table[_OWNER, sink]), last + 1
        base = distance - (costs[source, sink] - table[_V, sink])


@inline_step
def _relax(costs: Floats, table: Floats, source: int, base: float) -> int:
    """Offer every open sink a path through ``source``; return the nearest open sink."""
    width = table.shape[1]
    nearest, nearest_start, starts = spread(math.inf), spread(0.0), spread(0.0)
    for start in range(0, width, WIDTH):
        offers = load(costs, source * width + start) - load(table, _OPEN_V * width + start) + base
        known = lesser(offers, load(table, _DISTANCE * width + start))
        store(table, _DISTANCE * width + start, known)
        nearest_start = where_below(known, nearest, starts, nearest_start)
        nearest, starts = lesser(known, nearest), starts + WIDTH
    lane = first_lane(equal(nearest, least(nearest)))
    return int(lane_value(nearest_start, lane)) + lane


@step
def _flip_path(costs: Floats, table: Floats, mate: Ints, last: int) -> None:
    """Walk back from the free sink, giving each sink to the step whose offer reached it."""
    while last >= 0:
        sink, offering = int(table[_STEP_SINK, last]), last
        while True:
            source = int(table[_STEP_SOURCE, offering])
            offer = costs[source, sink] - table[_V, sink] + table[_STEP_BASE, offering]
            if offering == 0 or offer == table[_STEP_DISTANCE, last]:
                break
            offering -= 1
        table[_OWNER, sink], mate[source], last = source, sink, offering - 1
