"""The kernel that reads whole rows of costs, and ranks the cheapest entries of rows and columns."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from rms_ot._arrays import Floats, Ints
from rms_ot.costs.window import Window
from rms_ot.geometry.ground import Law, measure_between
from rms_ot.geometry.ranking import Best, rank
from rms_ot.runtime.jit import inline_step, kernel, step
from rms_ot.runtime.lanes import (
    WIDTH,
    Lanes,
    below,
    first_lane,
    lane_value,
    least,
    lesser,
    load,
    prefetch,
    shift_up,
    spread,
    store,
    where_below,
)


class Block(NamedTuple):
    """Some rows of costs: those of ``rows[k]`` are ``entries[lines[k]]``, seen through a window."""

    rows: Ints
    entries: NDArray[Any]  # read-only, so that every matrix of a dtype shares one compilation
    lines: Ints
    window: Window


class Exact(NamedTuple):
    """Where true costs come from, when a block holds only lower bounds."""

    x: Floats
    y: Floats
    law: Law


class Columns(NamedTuple):
    """Each column's best rows so far by ``cost - u``, and the value that a new one must beat."""

    rows: Floats  # (column, place); -1 where unfilled
    value: Floats
    limit: Floats


@kernel
def scan(
    block: Block, exact: Exact | None, u: Floats, v: Floats, by_row: Best, by_col: Columns
) -> int:
    """Rank each row's entries by ``cost - v``; return how many challenged a ranking.

    A row whose ``u`` is NaN offers itself to the columns at its own c-transform.
    """
    challenges, count = 0, by_row.points.shape[1]
    for k in range(len(block.rows)):
        row, origin = block.rows[k], block.lines[k] * block.entries.shape[1]
        following = block.lines[min(k + 1, len(block.rows) - 1)] * block.entries.shape[1]
        tail = _tail(block, block.lines[k])
        seeds, starts = _best_of_each_lane(block, row, origin, tail, v)
        values, points = spread(math.inf), spread(-1.0)
        for lane in range(WIDTH):
            offer = lane_value(seeds, lane)
            if offer < math.inf:
                col = int(lane_value(starts, lane)) + lane
                values, points = rank(values, points, _value(exact, row, col, v, offer), col)
        last = lane_value(values, count - 1)
        own = least(values) if math.isnan(u[row]) else u[row]
        for start in range(0, len(v), WIDTH):
            prefetch(block.entries, following + start)
            costs = _costs(block, origin, start, tail)
            offers = costs - load(v, start)
            better, wanted = below(offers, last), below(costs - own, load(by_col.limit, start))
            if better | wanted:
                _offer_to_columns(by_col, row, start, costs - own, wanted)
                while better:
                    lane, better = first_lane(better), better & (better - 1)
                    if lane_value(starts, lane) != start:
                        offer = _value(exact, row, start + lane, v, lane_value(offers, lane))
                        values, points = rank(values, points, offer, start + lane)
                        challenges += 1
                last = lane_value(values, count - 1)
        for place in range(count):
            by_row.points[row, place] = int(lane_value(points, place))
            by_row.value[row, place] = lane_value(values, place)
    return challenges


@inline_step
def _tail(block: Block, line: int) -> Lanes:
    """The entries of a line that do not fill a whole load."""
    size, tail = block.entries.shape[1], spread(0.0)
    for col in range(size - 1, size - size % WIDTH - 1, -1):
        tail = shift_up(tail, block.entries[line, col])
    return tail


@inline_step
def _costs(block: Block, origin: int, start: int, tail: Lanes) -> Lanes:
    is_whole = start + WIDTH <= block.entries.shape[1]
    entries = load(block.entries, origin + start) if is_whole else tail
    return lesser(entries * block.window.scale, block.window.ceiling)


@inline_step
def _best_of_each_lane(
    block: Block, row: int, origin: int, tail: Lanes, v: Floats
) -> tuple[Lanes, Lanes]:
    """Each lane's least value, and where its load starts.

    The first of equal values wins. Rows begin at scattered places, so that ties spread their arcs.
    """
    lowest, starts = spread(math.inf), spread(-1.0)
    first = WIDTH * (row * 1_000_003 % (len(v) // WIDTH))
    for low, high in ((first, len(v)), (0, first)):
        here = spread(low)
        for start in range(low, high, WIDTH):
            offers = _costs(block, origin, start, tail) - load(v, start)
            starts, lowest = where_below(offers, lowest, here, starts), lesser(offers, lowest)
            here += WIDTH
    return lowest, starts


@step
def _value(exact: Exact | None, row: int, col: int, v: Floats, read: float) -> float:
    """An entry's value, given what the block says of it."""
    if exact is None:
        return read
    else:
        law = exact.law
        measure = measure_between(exact.x, exact.y, row, col, law.is_cityblock)
        cost = measure if law.exponent == 1.0 else measure**law.exponent
        return cost * (1.0 - law.rounding) - v[col]


@inline_step
def _offer_to_columns(by_col: Columns, row: int, start: int, offers: Lanes, wanted: int) -> None:
    while wanted:
        lane, wanted = first_lane(wanted), wanted & (wanted - 1)
        place = WIDTH * (start + lane)
        values, rows = load(by_col.value, place), load(by_col.rows, place)
        values, rows = rank(values, rows, lane_value(offers, lane), row)
        store(by_col.value, place, values)
        store(by_col.rows, place, rows)
        by_col.limit[np.uint64(start + lane)] = by_col.value[np.uint64(start + lane), WIDTH - 1]
