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
    for column in (rows, cols):
        column.resize(count, refcheck=False)
    return Graph(starts[:-1], rows, cols, np.require(cost_of(rows, cols), requirements="O"))


def extend(graph: Graph, extra: Graph, sinks: int) -> None:
    """Add arcs to a graph from ``graph_of``, spoiling ``extra``. No view of its arrays may exist.

    A graph is the largest thing in memory, so it grows in place.
    """
    added = _drop_known(graph, extra, np.zeros(sinks, np.int32))
    for column in (graph.rows, graph.cols, graph.cost):
        column.resize(len(column) + added, refcheck=False)
    _insert(graph, extra, added)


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
