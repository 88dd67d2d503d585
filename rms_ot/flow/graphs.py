"""Making a graph from lists of arcs, and adding to it."""

from collections.abc import Callable

import numpy as np

from rms_ot._arrays import Floats, Ints
from rms_ot.flow.arcs import Graph, Pairs, arcs_of
from rms_ot.runtime.jit import inline_step, kernel, step
from rms_ot.runtime.parallel import checkpoint

_BUNDLE = 4  # parts that one kernel call takes
_NO_ARCS = Pairs(np.empty(0, np.int32), np.empty(0, np.int32))
_Bundle = tuple[Pairs, ...]


def graph_of(
    parts: list[Pairs], shape: tuple[int, int], cost_of: Callable[[Ints, Ints], Floats]
) -> Graph:
    """The graph of all the arcs in ``parts``, which is emptied to free its memory."""
    total = sum([len(part.rows) for part in parts])
    starts, seen_by = np.zeros(shape[0] + 2, np.int32), np.zeros(shape[1], np.int32)
    rows, cols = np.empty(total, np.int32), np.empty(total, np.int32)  # unwritten pages are free
    parts += [_NO_ARCS] * (-len(parts) % _BUNDLE)
    bundles = [tuple(parts[k : k + _BUNDLE]) for k in range(0, len(parts), _BUNDLE)]
    parts.clear()
    for bundle in bundles[1:]:
        checkpoint()
        _count_rows(bundle, starts)
    count = 0
    for place in range(len(bundles)):
        checkpoint()
        is_last = len(bundles) == 1
        count = _deal(bundles.pop(0), place == 0, is_last, starts, Pairs(rows, cols), seen_by)
    rows.resize(count, refcheck=False)
    cols.resize(count, refcheck=False)
    cost = cost_of(rows, cols)
    return Graph(starts[:-1], rows, cols, cost if cost.flags.owndata else cost.copy())


def extend(graph: Graph, extra: Graph, sinks: int) -> int:
    """Add arcs to a graph from ``graph_of``, spoiling ``extra``; return how many were new.

    A graph is the largest thing in memory, so it grows in place: no view of its arrays may exist.
    """
    added = _drop_known(graph, extra, np.zeros(sinks, np.int32))
    for column in (graph.rows, graph.cols, graph.cost):
        column.resize(len(column) + added, refcheck=False)
    _insert(graph, extra, added)
    return added


@kernel
def _count_rows(bundle: _Bundle, starts: Ints) -> None:
    """Count each row's arcs, two places on."""
    for part in bundle:
        for row in part.rows:
            starts[np.uint64(row + 2)] += 1


@kernel
def _deal(
    bundle: _Bundle, is_first: bool, is_last: bool, starts: Ints, arcs: Pairs, seen_by: Ints
) -> int:
    """Write each column at its row's cursor, which is one place on, and advance the cursor.

    The first bundle also ends the counting. After the last, returns the number of distinct arcs.
    """
    if is_first:
        _count_rows(bundle, starts)
        for row in range(2, len(starts)):
            starts[row] += starts[row - 1]
    for rows, cols in bundle:
        for arc in range(len(rows)):
            cursor = np.uint64(rows[arc] + 1)
            arcs.cols[np.uint64(starts[cursor])] = cols[arc]
            starts[cursor] += 1
    return _drop_repeats(starts, arcs.rows, arcs.cols, seen_by) if is_last else 0


@step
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
def _drop_known(graph: Graph, extra: Graph, seen_by: Ints) -> int:
    """Move the extra arcs that the graph lacks to the front; return how many they are."""
    count, last_row = 0, -1
    for place, row in enumerate(extra.rows):
        if row != last_row:
            for arc in arcs_of(graph, row):
                seen_by[np.uint64(graph.cols[arc])] = row + 1
        _copy_arc(extra, place, extra, count)
        count, last_row = count + (seen_by[extra.cols[count]] != row + 1), row
    return count


@kernel
def _insert(graph: Graph, extra: Graph, added: int) -> None:
    """From the back, move each run of arcs up by the number of extra arcs ahead of it."""
    unmoved_rows = len(graph.starts) - 1
    unmoved = graph.starts[unmoved_rows]
    for ahead in range(added, 0, -1):
        row = extra.rows[ahead - 1]
        if row < unmoved_rows:
            stop = graph.starts[row + 1]
            for arc in range(unmoved - 1, stop - 1, -1):
                _copy_arc(graph, arc, graph, arc + ahead)
            for later in range(row + 1, unmoved_rows + 1):
                graph.starts[later] += ahead
            unmoved_rows, unmoved = row, stop
        _copy_arc(extra, ahead - 1, graph, unmoved + ahead - 1)


@inline_step
def _copy_arc(source: Graph, arc: int, target: Graph, place: int) -> None:
    old, new = np.uint64(arc), np.uint64(place)
    target.rows[new], target.cols[new] = source.rows[old], source.cols[old]
    target.cost[new] = source.cost[old]
