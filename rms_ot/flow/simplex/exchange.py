"""A pivot by walking its cycle: flow goes round it, one arc enters and another leaves.

This suits short cycles, as in a small basis. ``link_cut`` does the same for long ones.
"""

from typing import NamedTuple

import numpy as np

from rms_ot._arrays import Ints
from rms_ot.flow.simplex.basis import Basis
from rms_ot.runtime.jit import inline_step, step

_UNBOUNDED = np.iinfo(np.int64).max


class Exchange(NamedTuple):
    """The cycle's nodes, by what became of their subtrees. Each list runs up the old tree."""

    stem: Ints  # the subtree that moved had its top at the last, and now has it at the first
    shrunk: Ints
    grown: Ints
    sign: float  # the moved potentials change by this times the reduced cost


@inline_step
def exchange(basis: Basis, paths: Ints, source: int, sink: int, cost: float) -> Exchange:
    """Bring an arc into the basis. The potentials are left to the caller."""
    source_path, sink_path = _trace_cycle(basis, paths, source, sink)
    # Flow falls on every other edge of each path. Among tied edges, the last in the cycle's
    # direction from its top must leave, to keep the tree strongly feasible.
    source_stop, source_room = _bottleneck(basis, source_path, 0, 0)
    sink_stop, sink_room = _bottleneck(basis, sink_path, 0, 1)
    amount = min(source_room, sink_room)
    if sink_room <= source_room:
        path, stop, other, parent = sink_path, sink_stop, source_path, source
    else:
        path, stop, other, parent = source_path, source_stop, sink_path, sink
    return _rehang(basis, path, stop, other, parent, amount, amount, cost)


@inline_step
def absorb(basis: Basis, paths: Ints, source: int, sink: int, cost: float, flow: int) -> None:
    """Take in an arc that already carries flow, and whose ends the tree already joins.

    Flow goes the cheaper way round the cycle until an arc is empty. The tree may not stay
    strongly feasible.
    """
    source_path, sink_path = _trace_cycle(basis, paths, source, sink)
    falling = 0 if cost < _length(basis, source_path) + _length(basis, sink_path) else 1
    source_stop, source_room = _bottleneck(basis, source_path, falling, 0)
    sink_stop, sink_room = _bottleneck(basis, sink_path, falling, 0)
    if falling and flow <= min(source_room, sink_room):
        _push(basis, source_path, 0, -flow, 0)
        _push(basis, sink_path, 0, -flow, 0)
        return
    amount = min(source_room, sink_room) * (1 - 2 * falling)
    if sink_room <= source_room:
        _rehang(basis, sink_path, sink_stop, source_path, source, amount, flow + amount, cost)
    else:
        _rehang(basis, source_path, source_stop, sink_path, sink, amount, flow + amount, cost)


@step
def _length(basis: Basis, path: Ints) -> float:
    """What a path saves for each unit that it gives up to the arc that closes its cycle."""
    length = 0.0
    for k in range(len(path)):
        cost = basis.cost[np.uint64(basis.edge[np.uint64(path[k])])]
        length += -cost if k & 1 else cost
    return length


@inline_step
def _rehang(
    basis: Basis,
    path: Ints,
    stop: int,
    other: Ints,
    parent: int,
    amount: int,
    flow: int,
    cost: float,
) -> Exchange:
    """Send ``amount`` round the cycle, cut ``path`` above ``stop``, and hang it from ``parent``."""
    stem, shrunk, size = path[: stop + 1], path[stop + 1 :], basis.nodes[path[stop]].size
    basis.cost[basis.edge[path[stop]]] = cost
    _push(basis, stem, 0, amount, 0)
    _push(basis, shrunk, len(stem), amount, -size)
    _push(basis, other, 0, amount, size)
    _turn_over(basis, stem, parent, flow)
    return Exchange(stem, shrunk, other, -1.0 if parent < basis.sources else 1.0)


@inline_step
def _trace_cycle(basis: Basis, paths: Ints, source: int, sink: int) -> tuple[Ints, Ints]:
    """The nodes from each end up to, but without, their common ancestor."""
    nodes = basis.nodes
    left, right = np.uint64(source), np.uint64(sink)
    left_count = right_count = 0
    while left != right:
        one, other = nodes[left], nodes[right]
        paths[0, np.uint64(left_count)], paths[1, np.uint64(right_count)] = left, right
        if one.size < other.size:  # the smaller subtree cannot hold the other node
            left, left_count = np.uint64(one.parent), left_count + 1
        else:
            right, right_count = np.uint64(other.parent), right_count + 1
    return paths[0, :left_count], paths[1, :right_count]


@step
def _bottleneck(basis: Basis, path: Ints, first: int, prefer_top: int) -> tuple[int, int]:
    """The place and flow of the emptiest edge among every other one from ``first``."""
    place, room = -1, _UNBOUNDED - 1
    for k in range(first, len(path), 2):
        flow = basis.flow[np.uint64(path[np.uint64(k)])]
        if flow < room + prefer_top:
            place, room = k, flow
    return place, room


@step
def _push(basis: Basis, path: Ints, place: int, amount: int, growth: int) -> None:
    """Send flow round the cycle along part of a path, and grow its subtrees."""
    change = amount if place & 1 else -amount
    for k in range(len(path)):
        node = np.uint64(path[k])
        basis.flow[node] += change
        basis.nodes[node].size += growth
        change = -change


@inline_step
def _turn_over(basis: Basis, stem: Ints, parent: int, flow: int) -> None:
    """Hang the subtree of ``stem[-1]`` from ``parent`` by ``stem[0]``, reusing the freed edge."""
    edge, whole, beneath = basis.edge[stem[-1]], basis.nodes[stem[-1]].size, 0
    for k in range(len(stem)):
        index = np.uint64(stem[k])
        node = basis.nodes[index]
        node.parent, parent = parent, stem[k]
        basis.flow[index], flow = flow, basis.flow[index]
        node.size, beneath = whole - beneath, node.size
        basis.edge[index], edge = edge, basis.edge[index]
