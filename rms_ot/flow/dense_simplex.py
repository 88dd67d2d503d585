"""The network simplex over all pairs of a small table.

Each node keeps its subtree as a set of bits. At this size that is the quickest way to shift a
subtree's potentials, and it leaves them in one row that entering arcs are read against.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from rms_ot._arrays import Floats, Ints
from rms_ot.flow.arcs import NOISE, Flow, is_violated
from rms_ot.flow.basis import NODE, Basis, grow_from
from rms_ot.flow.exchange import Exchange, exchange
from rms_ot.runtime.jit import inline_step, kernel, step
from rms_ot.runtime.lanes import WIDTH, equal, first_lane, least, lesser, load, spread
from rms_ot.runtime.sums import TIE_SHARE, two_sum

_ENTRIES_PER_BLOCK = 1000


class _State(NamedTuple):
    basis: Basis
    potential: Floats  # by node, as the basis defines it; infinite where no mass is wanted
    members: Ints  # (node, word): the bits of the node's subtree
    paths: Ints


def pivot(table: Floats, a: Ints, b: Ints, v: Floats) -> Flow:
    """The optimal flow. ``v`` holds a guess at the sinks' potentials, and then the true ones."""
    count = len(a) + len(b) + 1
    indices, amounts = np.zeros((7, count), np.int32), np.zeros((3, count), np.int64)
    nodes, reals = np.empty(count, NODE), np.empty((4, count + WIDTH))
    members = np.empty((count, (count + 63) >> 6), np.int64)
    arcs = _solve(table, a, b, v, nodes, indices, amounts, reals, members)
    return Flow(indices[0, :arcs], indices[1, :arcs], amounts[0, :arcs])


@kernel
def _solve(
    table: Floats,
    a: Ints,
    b: Ints,
    v: Floats,
    nodes: Any,
    indices: Ints,
    amounts: Ints,
    reals: Floats,
    members: Ints,
) -> int:
    """Leave the flow in the first rows of ``indices`` and ``amounts``; return its length.

    The other rows are scratch space, which costs less to pass in than arrays by name.
    """
    sources, root = len(a), len(nodes) - 1
    flow = Flow(indices[0], indices[1], amounts[0])
    basis = Basis(sources, nodes, amounts[1], indices[2], reals[0])
    state = _State(basis, reals[1], members, indices[5:])
    anchors, paid = reals[2], reals[3]
    for node in range(sources, sources + len(v)):
        state.potential[node] = -v[node - sources]
    arcs = _pour_greedily(table, a, b, state.potential[sources:], amounts[2], flow, paid, anchors)
    grow_from(basis, flow, paid[:arcs], anchors, indices[3, :root], indices[4])
    while _pivot_slice(table, a, state, _refresh(state, b)):
        pass
    for sink in range(len(b)):
        v[sink] = -state.potential[sources + sink]
    arcs = 0
    for node in range(root):
        if basis.flow[node]:
            parent = nodes[node].parent
            flow.rows[arcs], flow.cols[arcs] = min(node, parent), max(node, parent) - sources
            flow.amount[arcs] = basis.flow[node]
            arcs += 1
    return arcs


@inline_step
def _least_value(table: Floats, source: int, minus_v: Floats) -> float:
    width, lowest = table.shape[1], spread(math.inf)
    for start in range(0, width, WIDTH):
        lowest = lesser(load(table, source * width + start) + load(minus_v, start), lowest)
    return least(lowest)


@inline_step
def _sink_with(table: Floats, source: int, minus_v: Floats, value: float) -> int:
    width = table.shape[1]
    for start in range(0, width, WIDTH):
        found = equal(load(table, source * width + start) + load(minus_v, start), value)
        if found:
            return start + first_lane(found)
    return 0


@step
def _pour_greedily(
    table: Floats,
    a: Ints,
    b: Ints,
    minus_v: Floats,
    filled: Ints,
    flow: Flow,
    paid: Floats,
    anchors: Floats,
) -> int:
    """Each source in turn fills the cheapest sinks that have room. The arcs form a forest."""
    for source in range(len(a)):
        anchors[source] = _least_value(table, source, minus_v)
    arcs = 0
    for turn in range(len(a)):
        source = turn * 1_000_003 % len(a)  # scattered, in case the points are sorted
        left = a[source]
        while left:
            sink = _sink_with(table, source, minus_v, _least_value(table, source, minus_v))
            poured = min(left, b[sink] - filled[sink])
            flow.rows[arcs], flow.cols[arcs], flow.amount[arcs] = source, sink, poured
            paid[arcs] = table[source, sink]
            arcs, left, filled[sink] = arcs + 1, left - poured, filled[sink] + poured
            if filled[sink] == b[sink]:
                minus_v[sink] = math.inf
    return arcs


@step
def _refresh(state: _State, b: Ints) -> float:
    """Compute potentials and subtrees afresh; return the reduced cost that is worth no pivot."""
    basis, root = state.basis, len(state.basis.nodes) - 1
    for node in range(root):
        for word in range(state.members.shape[1]):
            state.members[node, word] = 0
    cost = mass = 0.0
    for node in range(root):
        if node >= basis.sources and b[node - basis.sources] == 0:
            continue
        cost += basis.flow[node] * abs(basis.cost[basis.edge[node]])
        mass += basis.flow[node]
        high = low = 0.0
        above = node
        while above != root:
            state.members[np.uint64(above), np.uint64(node >> 6)] |= 1 << (node & 63)
            length = basis.cost[np.uint64(basis.edge[np.uint64(above)])]
            high, lost = two_sum(high, length if above < basis.sources else -length)
            above, low = basis.nodes[np.uint64(above)].parent, low + lost
        state.potential[node] = high + low
    return TIE_SHARE * cost / mass


@step
def _pivot_slice(table: Floats, a: Ints, state: _State, tolerance: float) -> int:
    """Bring in the best arc of each block of rows, until a whole turn finds none."""
    potential, minus_v = state.potential, state.potential[len(a) :]
    block = 1 + _ENTRIES_PER_BLOCK // table.shape[1]
    pivots = clean = cursor = 0
    drift = 0.0  # potentials are only as exact as the largest shift added to them
    while clean < len(a):
        source, value, reduced = -1, 0.0, -(tolerance + drift)
        for _ in range(min(block, len(a))):
            own = _least_value(table, cursor, minus_v)
            if own - potential[cursor] < reduced and a[cursor]:
                source, value, reduced = cursor, own, own - potential[cursor]
            cursor, clean = cursor + 1 if cursor + 1 < len(a) else 0, clean + 1
        if source < 0:
            continue
        sink = _sink_with(table, source, minus_v, value)
        if is_violated(reduced, potential[source], minus_v[sink], tolerance + drift):
            done = exchange(state.basis, state.paths, source, len(a) + sink, table[source, sink])
            _move_subtree(state, done, done.sign * reduced)
            drift, pivots, clean = max(drift, -4.0 * NOISE * reduced), pivots + 1, 0
    return pivots


@inline_step
def _move_subtree(state: _State, done: Exchange, change: float) -> None:
    """Shift the potentials of the subtree that moved, and mend the sets round the cycle."""
    members, stem = state.members, done.stem
    for word in range(np.uint64(members.shape[1])):
        moved = bits = members[np.uint64(stem[-1]), word]
        if moved == 0:
            continue
        while bits:
            state.potential[np.uint64(64) * word + np.uint64(first_lane(bits))] += change
            bits &= bits - 1
        for k in range(len(done.shrunk)):
            members[np.uint64(done.shrunk[k]), word] ^= moved
        for k in range(len(done.grown)):
            members[np.uint64(done.grown[k]), word] ^= moved
        beneath = 0
        for k in range(len(stem)):
            node = np.uint64(stem[k])
            members[node, word], beneath = moved ^ beneath, members[node, word]
