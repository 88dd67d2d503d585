"""Assignment over all pairs: small inputs, and the coarsest level of large ones.

Shortest augmenting paths with each source's costs computed eight at a time. Up to a few hundred
points this beats building trees and graphs, and it is one kernel call.
"""

import math
from typing import NamedTuple

import numpy as np

from rms_ot._arrays import Axes, Floats, Ints, axes_of
from rms_ot._jit import inline_step, kernel, step
from rms_ot.geometry.lanes import (
    WIDTH,
    Lanes,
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
from rms_ot.geometry.tree import ROUNDING

# Rows of the work table, which has a column for each sink. The sinks' coordinates come last.
_V, _OPEN_V, _DISTANCE, _FINAL, _REACHED_FROM, _OWNER, _U, _COORDINATES = range(8)
_FREE = -1


class Assignment(NamedTuple):
    """An optimal matching, with feasible potentials."""

    mate: Ints
    u: Floats
    v: Floats


def assign(x: Floats, y: Floats) -> Assignment:
    """Match two clouds of equal size."""
    count, dimension = x.shape
    table = np.zeros((_COORDINATES + dimension, -(-count // WIDTH) * WIDTH))
    mate = np.empty(count, np.int32)
    _assign(x, y, axes_of(x), table, mate)
    return Assignment(mate, table[_U, :count], table[_V, :count])


@kernel
def _assign(x: Floats, y: Floats, axes: Axes, table: Floats, mate: Ints) -> None:
    count = len(x)
    for sink in range(table.shape[1]):
        table[_V, sink], table[_OWNER, sink] = -math.inf, _FREE  # padding is never reached
    for sink in range(count):
        mate[sink] = _FREE
        for axis in range(len(axes)):
            table[_COORDINATES + axis, sink] = y[sink, axis]
    _guess_potentials(x, y, table[_V])
    for turn in range(count):
        source = turn * 1_000_003 % count  # scattered, in case the points are sorted
        _flip_path(table, mate, _search(x, axes, table, source))
    for source in range(count):
        table[_U, source] = _lowest_value(x, axes, table, source)


@step
def _guess_potentials(x: Floats, y: Floats, v: Floats) -> None:
    """The potentials of the map that matches the clouds' means and spreads."""
    count, dimension = x.shape
    x_scatter = y_scatter = 0.0
    for axis in range(dimension):
        x_mean, y_mean = _mean(x, axis), _mean(y, axis)
        for point in range(count):
            x_scatter += (x[point, axis] - x_mean) * (x[point, axis] - x_mean)
            y_scatter += (y[point, axis] - y_mean) * (y[point, axis] - y_mean)
    stretch = math.sqrt(x_scatter / y_scatter) if y_scatter > 1e-30 * x_scatter else 1.0
    for point in range(count):
        v[point] = 0.0
    for axis in range(dimension):
        x_mean, y_mean = _mean(x, axis), _mean(y, axis)
        for point in range(count):
            offset = y[point, axis] - y_mean
            v[point] += offset * ((1.0 - stretch) * offset + 2.0 * (y_mean - x_mean))


@step
def _mean(points: Floats, axis: int) -> float:
    summed = 0.0
    for point in range(len(points)):
        summed += points[point, axis]
    return summed / len(points)


@inline_step
def _costs(x: Floats, axes: Axes, table: Floats, source: int, start: int) -> Lanes:
    costs = spread(0.0)
    for axis in range(len(axes)):
        offset = load(table, (_COORDINATES + axis) * table.shape[1] + start) - x[source, axis]
        costs += offset * offset
    return costs


@inline_step
def _search(x: Floats, axes: Axes, table: Floats, source: int) -> int:
    """Dijkstra to the nearest free sink, which is returned. Updates the potentials."""
    width = table.shape[1]
    for start in range(0, width, WIDTH):
        store(table, _OPEN_V * width + start, load(table, _V * width + start))
        store(table, _DISTANCE * width + start, spread(math.inf))
        store(table, _FINAL * width + start, spread(math.inf))
    base = 0.0
    while True:
        sink = _relax(x, axes, table, source, base)
        distance = table[_DISTANCE, sink]
        if table[_OWNER, sink] == _FREE:
            break
        # A visited sink is closed by making every further offer infinite.
        table[_FINAL, sink], table[_DISTANCE, sink] = distance, math.inf
        table[_OPEN_V, sink] = -math.inf
        source = int(table[_OWNER, sink])
        base = distance + table[_V, sink]
        for axis in range(len(axes)):
            offset = table[_COORDINATES + axis, sink] - x[source, axis]
            base -= offset * offset
    for start in range(0, width, WIDTH):
        fall = greater(distance - load(table, _FINAL * width + start), 0.0)
        store(table, _V * width + start, load(table, _V * width + start) - fall)
    return sink


@inline_step
def _relax(x: Floats, axes: Axes, table: Floats, source: int, base: float) -> int:
    """Offer every open sink a path through ``source``; return the nearest open sink."""
    width = table.shape[1]
    nearest, nearest_start = spread(math.inf), spread(0.0)
    for start in range(0, width, WIDTH):
        offers = _costs(x, axes, table, source, start) - load(table, _OPEN_V * width + start) + base
        known = load(table, _DISTANCE * width + start)
        origins = where_below(offers, known, source, load(table, _REACHED_FROM * width + start))
        known = lesser(offers, known)
        store(table, _DISTANCE * width + start, known)
        store(table, _REACHED_FROM * width + start, origins)
        nearest_start = where_below(known, nearest, start, nearest_start)
        nearest = lesser(known, nearest)
    lane = first_lane(equal(nearest, least(nearest)))
    return int(lane_value(nearest_start, lane)) + lane


@step
def _flip_path(table: Floats, mate: Ints, sink: int) -> None:
    while sink != _FREE:
        source = int(table[_REACHED_FROM, sink])
        table[_OWNER, sink] = source
        mate[source], sink = sink, mate[source]


@inline_step
def _lowest_value(x: Floats, axes: Axes, table: Floats, source: int) -> float:
    """The c-transform of ``v`` at a source, rounded down."""
    lowest = spread(math.inf)
    for start in range(0, table.shape[1], WIDTH):
        costs, v = _costs(x, axes, table, source, start), load(table, _V * table.shape[1] + start)
        # Padding gives NaN here, which ``lesser`` passes over.
        lowest = lesser(costs - v - (costs + greater(v, 0.0 - v)) * (0.5 * ROUNDING), lowest)
    return least(lowest)
