"""Making a graph from lists of arcs, and adding to it."""

from collections.abc import Callable

import numpy as np

from rms_ot._arrays import Floats, Ints
from rms_ot.flow.arcs import Graph, Pairs, arcs_of
from rms_ot.runtime.jit import inline_step, kernel
from rms_ot.runtime.parallel import checkpoint

_BUNDLE = 4  # parts that one kernel call takes
_NO_ARCS = Pairs(np.empty(0, np.int32), np.empty(0, np.int32))
_Bundle = tuple[Ints, ...]


def graph_of(
    parts: list[Pairs], shape: tuple[int, int], cost_of: Callable[[Ints, Ints], Floats]
) -> Graph:
    """The graph of all the arcs in ``parts``, which is emptied to free its memory."""
    parts += [_NO_ARCS] * (-len(parts) % _BUNDLE)
    bundles = [_bundled(parts[k : k + _BUNDLE]) for k in range(0, len(parts), _BUNDLE)]
    parts.clear()
    starts, total = np.zeros(shape[0] + 2, np.int32), 0
    for place in range(len(bundles)):
        checkpoint()
        total += _count_rows(bundles[place][0], starts, place == len(bundles) - 1)
    cols = np.empty(total, np.int32)
    while bundles:
        checkpoint()
        _deal(*bundles.pop(), starts, cols)
    rows = np.empty(total, np.int32)  # only the pages that are written take memory
    count = _drop_repeats(starts, rows, cols, np.zeros(shape[1], np.int32))
    rows, cols = rows[:count], cols[:count]
    return Graph(starts[:-1], rows, cols, cost_of(rows, cols))


def extended(graph: Graph, extra: Graph, sinks: int) -> Graph:
    """A graph with the arcs of both."""
    room = Graph.with_room(len(graph.starts) - 1, len(graph.cost) + len(extra.cost))
    return room.first(_merge(graph, extra, room, np.zeros(sinks, np.int32)))


def _bundled(parts: list[Pairs]) -> tuple[_Bundle, _Bundle]:
    rows, cols = zip(*parts, strict=True)
    return rows, cols


@kernel
def _count_rows(bundle: _Bundle, starts: Ints, is_last: bool) -> int:
    """Count each row's arcs two places on. After the last bundle, sum the counts."""
    total = 0
    for rows in bundle:
        total += len(rows)
        for row in rows:
            starts[np.uint64(row + 2)] += 1
    for row in range(2, len(starts) if is_last else 0):
        starts[row] += starts[row - 1]
    return total


@kernel
def _deal(rows: _Bundle, cols: _Bundle, starts: Ints, dealt: Ints) -> None:
    """Write each column at its row's cursor, which is one place on, and advance the cursor."""
    for part in range(len(rows)):
        own_rows, own_cols = rows[part], cols[part]
        for arc in range(len(own_rows)):
            cursor = np.uint64(own_rows[arc] + 1)
            dealt[np.uint64(starts[cursor])] = own_cols[arc]
            starts[cursor] += 1


@kernel
def _drop_repeats(starts: Ints, rows: Ints, cols: Ints, seen_by: Ints) -> int:
    """Keep each row's distinct columns, in place, and move ``starts`` to match."""
    count = low = 0
    for row in range(len(starts) - 2):
        for place in range(np.uint64(low), np.uint64(starts[row + 1])):
            col = np.uint64(cols[place])
            rows[np.uint64(count)], cols[np.uint64(count)] = row, col
            count += seen_by[col] != row + 1
            seen_by[col] = row + 1
        low, starts[row + 1] = starts[row + 1], count
    return count


@kernel
def _merge(graph: Graph, extra: Graph, merged: Graph, seen_by: Ints) -> int:
    """Few rows have extra arcs, so those between them are copied in long runs."""
    copied = added = merged.starts[0] = 0
    for row in range(len(graph.starts) - 1):
        stop = graph.starts[row + 1]
        if extra.starts[row] < extra.starts[row + 1]:
            _copy_arcs(graph, copied, stop, merged, copied + added)
            copied = stop
            for arc in arcs_of(graph, row):
                seen_by[np.uint64(graph.cols[arc])] = row + 1
            for arc in arcs_of(extra, row):
                at, col = np.uint64(stop + added), extra.cols[arc]
                merged.rows[at], merged.cols[at], merged.cost[at] = row, col, extra.cost[arc]
                added += seen_by[np.uint64(col)] != row + 1
        merged.starts[row + 1] = stop + added
    _copy_arcs(graph, copied, len(graph.cost), merged, copied + added)
    return len(graph.cost) + added


@inline_step
def _copy_arcs(graph: Graph, start: int, stop: int, target: Graph, place: int) -> None:
    for k in range(np.uint64(stop - start)):
        arc, at = np.uint64(start) + k, np.uint64(place) + k
        target.rows[at], target.cols[at] = graph.rows[arc], graph.cols[arc]
        target.cost[at] = graph.cost[arc]
