"""A basis of a few hundred nodes, each of which keeps its subtree as a set of bits.

At this size that is the quickest way to shift a subtree's potentials, and it leaves them in one
plain row that entering arcs are read against.
"""

from typing import NamedTuple

import numpy as np

from rms_ot._arrays import Floats, Ints
from rms_ot.flow.simplex.basis import Basis, hang_potential
from rms_ot.flow.simplex.exchange import Exchange, exchange
from rms_ot.runtime.jit import inline_step, step
from rms_ot.runtime.simd import first_lane


class SmallBasis(NamedTuple):
    """A basis with its potentials."""

    basis: Basis
    potential: Floats  # by node, as the basis defines it
    members: Ints  # (node, word): the bits of the node's subtree
    paths: Ints  # scratch, in two rows


@step
def refresh(small: SmallBasis, residue: Floats) -> None:
    """Compute subtrees and potentials afresh. A sink with no arc keeps its potential."""
    basis, members, root = small.basis, small.members, len(small.basis.nodes) - 1
    waiting, order, count = small.paths[0], small.paths[1], 0
    for node in range(root + 1):
        waiting[node] = basis.nodes[node].size - 1
        for word in range(members.shape[1]):
            members[node, word] = 0
    for node in range(root):
        while node != root and waiting[node] == 0:  # all beneath it are done
            parent, waiting[node] = basis.nodes[node].parent, -1
            members[node, node >> 6] |= 1 << (node & 63)
            for word in range(members.shape[1]):
                members[np.uint64(parent), word] |= members[np.uint64(node), word]
            waiting[parent] -= basis.nodes[node].size
            order[count], count, node = node, count + 1, parent
    for place in range(root - 1, -1, -1):
        node = order[place]
        parent, cost = basis.nodes[node].parent, basis.cost[basis.edge[node]]
        if parent != root:
            hang_potential(small.potential, residue, node, parent, cost)
        elif node < basis.sources:
            small.potential[node], residue[node] = cost, 0.0


@step
def bring_in(small: SmallBasis, source: int, sink: int, cost: float, reduced: float) -> None:
    """Pivot on a violated arc between two nodes."""
    done = exchange(small.basis, small.paths, source, sink, cost)
    _move_subtree(small, done, done.sign * reduced)


@inline_step
def _move_subtree(small: SmallBasis, done: Exchange, change: float) -> None:
    """Shift the potentials of the subtree that moved, and mend the sets round the cycle."""
    members, stem = small.members, done.stem
    for word in range(np.uint64(members.shape[1])):
        moved = bits = members[np.uint64(stem[-1]), word]
        if moved == 0:
            continue
        while bits:
            small.potential[np.uint64(64) * word + np.uint64(first_lane(bits))] += change
            bits &= bits - 1
        for k in range(len(done.shrunk)):
            members[np.uint64(done.shrunk[k]), word] ^= moved
        for k in range(len(done.grown)):
            members[np.uint64(done.grown[k]), word] ^= moved
        beneath = 0
        for k in range(len(stem)):
            node = np.uint64(stem[k])
            members[node, word], beneath = moved ^ beneath, members[node, word]
