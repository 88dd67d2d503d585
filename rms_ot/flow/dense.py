"""Assignment over all pairs: small inputs, and the coarsest level of large ones.

Shortest augmenting paths on the full matrix, eight entries at a time. Up to a few hundred points
this beats building trees and graphs.
"""

import math
from typing import NamedTuple

import numpy as np

from rms_ot._arrays import Floats, Ints
from rms_ot.flow.dense_costs import DenseCosts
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
from rms_ot.runtime.sums import ROUNDING

SIZE_LIMIT = 320

# Rows of the work table, which has a column for each sink.
_V, _OPEN_V, _DISTANCE, _FINAL, _REACHED_FROM, _OWNER, _U, _ROWS = range(8)
_FREE = -1


class Assignment(NamedTuple):
    """An optimal matching and the cost of each of its arcs, with feasible potentials."""

    mate: Ints
    paid: Floats
    u: Floats
    v: Floats


def assign(costs: DenseCosts, guess: bool = True) -> Assignment:
    """Find the best matching. Without the ``guess`` it is slower, but potentials stay small."""
    count, width = costs.matrix.shape
    table, mate = np.zeros((_ROWS, width)), np.empty(count, np.int32)
    if guess:
        table[_V] = costs.guess
    _assign(costs.matrix, table, mate)
    return Assignment(mate, table[_FINAL, :count], table[_U, :count], table[_V, :count])


@kernel
def _assign(costs: Floats, table: Floats, mate: Ints) -> None:
    count = len(costs)
    for sink in range(count):
        mate[sink] = table[_OWNER, sink] = _FREE
    for sink in range(count, table.shape[1]):
        table[_V, sink] = -math.inf  # padding is never reached
    for turn in range(count):
        source = turn * 1_000_003 % count  # scattered, in case the points are sorted
        _flip_path(table, mate, _search(costs, table, source))
    for source in range(count):
        table[_U, source] = _lowest_value(costs, table, source)
        table[_FINAL, source] = costs[source, mate[source]]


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


@inline_step
def _lowest_value(costs: Floats, table: Floats, source: int) -> float:
    """The c-transform of ``v`` at a source, rounded down."""
    width, lowest = table.shape[1], spread(math.inf)
    for start in range(0, width, WIDTH):
        row, v = load(costs, source * width + start), load(table, _V * width + start)
        size = greater(row, 0.0 - row) + greater(v, 0.0 - v)
        # Padding gives NaN here, which ``lesser`` passes over.
        lowest = lesser(row - v - size * (0.5 * ROUNDING), lowest)
    return least(lowest)
