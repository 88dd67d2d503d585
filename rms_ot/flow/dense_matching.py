"""Shortest augmenting paths over all pairs of a small table."""

import math

import numpy as np

from rms_ot._arrays import Floats, Ints
from rms_ot.flow.arcs import Flow
from rms_ot.runtime.jit import inline_step, kernel, step
from rms_ot.runtime.lanes import (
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

# Rows of the work table, which has a column for each sink.
_V, _OPEN_V, _DISTANCE, _FINAL, _REACHED_FROM, _OWNER, _ROWS = range(7)
_FREE = -1


def match(costs: Floats, v: Floats) -> Flow:
    """The best matching. ``v`` holds a guess at the sinks' potentials, and then the true ones."""
    mate = np.empty(len(costs), np.int32)
    _match(costs, v, np.empty((_ROWS, len(v))), mate)
    return Flow.of_matching(mate)


@kernel
def _match(costs: Floats, v: Floats, table: Floats, mate: Ints) -> None:
    count = len(costs)
    for sink in range(len(v)):
        table[_V, sink], table[_OWNER, sink], table[_REACHED_FROM, sink] = v[sink], _FREE, 0.0
    for turn in range(count):
        source = turn * 1_000_003 % count  # scattered, in case the points are sorted
        mate[source] = _FREE
        _flip_path(table, mate, _search(costs, table, source))
    for sink in range(count):
        v[sink] = table[_V, sink]


@inline_step
def _search(costs: Floats, table: Floats, source: int) -> int:
    """Dijkstra to the nearest free sink, which is returned. Updates the potentials."""
    width = table.shape[1]
    for start in range(0, width, WIDTH):
        store(table, _OPEN_V * width + start, load(table, _V * width + start))
        store(table, _DISTANCE * width + start, spread(math.inf))
        store(table, _FINAL * width + start, spread(math.inf))
    base = 0.0
    while True:
        sink = _relax(costs, table, source, base)
        distance = table[_DISTANCE, sink]
        if table[_OWNER, sink] == _FREE:
            break
        # A visited sink is closed by making every further offer infinite.
        table[_FINAL, sink], table[_DISTANCE, sink] = distance, math.inf
        table[_OPEN_V, sink] = -math.inf
        source = int(table[_OWNER, sink])
        base = distance - (costs[source, sink] - table[_V, sink])
    for start in range(0, width, WIDTH):
        fall = greater(distance - load(table, _FINAL * width + start), 0.0)
        store(table, _V * width + start, load(table, _V * width + start) - fall)
    return sink


@inline_step
def _relax(costs: Floats, table: Floats, source: int, base: float) -> int:
    """Offer every open sink a path through ``source``; return the nearest open sink."""
    width = table.shape[1]
    nearest, nearest_start = spread(math.inf), spread(0.0)
    starts = spread(0.0)
    for start in range(0, width, WIDTH):
        offers = load(costs, source * width + start) - load(table, _OPEN_V * width + start) + base
        known = load(table, _DISTANCE * width + start)
        origins = where_below(offers, known, source, load(table, _REACHED_FROM * width + start))
        known = lesser(offers, known)
        store(table, _DISTANCE * width + start, known)
        store(table, _REACHED_FROM * width + start, origins)
        nearest_start = where_below(known, nearest, starts, nearest_start)
        nearest = lesser(known, nearest)
        starts += WIDTH
    lane = first_lane(equal(nearest, least(nearest)))
    return int(lane_value(nearest_start, lane)) + lane


@step
def _flip_path(table: Floats, mate: Ints, sink: int) -> None:
    while sink != _FREE:
        source = int(table[_REACHED_FROM, sink])
        table[_OWNER, sink] = source
        mate[source], sink = sink, mate[source]
