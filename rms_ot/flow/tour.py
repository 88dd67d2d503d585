"""Node potentials that can be shifted on a whole subtree in O(sqrt(n)).

The spanning tree's Euler tour has one element for each node and two for each edge, one for each
direction. It is kept as a circular list of blocks, each a ring buffer with an offset. A node's
potential is its local value plus its block's offset. A subtree is a stretch of the tour, so after
splitting blocks at its ends, shifting it touches one number a block.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from rms_ot._arrays import Floats, Ints
from rms_ot.runtime.jit import inline_step, step

_BLOCK = np.dtype([("first", "i4"), ("count", "i4"), ("before", "i4"), ("after", "i4")])
_SPARE_FOR_A_PIVOT = 8


class Tour(NamedTuple):
    """Elements below ``len(local) - 1`` are nodes; the edges' elements follow."""

    bits: int  # a block has room for 2**bits elements
    elements: Ints  # by place: (block << bits) + slot
    place: Ints  # by element
    local: Floats  # by node, with a last entry that absorbs writes meant for edges
    offset: Floats  # by block
    blocks: Any  # by block: _BLOCK
    spare: Ints  # how many blocks are unused, then a stack of them


def allocate(node_count: int) -> Tour:
    """Room for the tour of a tree with this many nodes."""
    bits = max(3, round(math.log2(math.sqrt(node_count))))
    block_count = (12 * node_count >> bits) + 4 * _SPARE_FOR_A_PIVOT
    return Tour(
        bits,
        np.empty(block_count << bits, np.int32),
        np.empty(3 * node_count, np.int32),
        np.zeros(node_count + 1),
        np.empty(block_count),
        np.empty(block_count, _BLOCK),
        np.empty(block_count + 1, np.int32),
    )


@inline_step
def potential(tour: Tour, node: int) -> float:
    """The node's potential, up to a constant that all nodes share."""
    index = np.uint64(node)
    return tour.local[index] + tour.offset[np.uint64(tour.place[index] >> tour.bits)]


@inline_step
def has_room(tour: Tour) -> bool:
    """Whether enough blocks are left for ``cut`` and ``link``."""
    return bool(tour.spare[0] >= _SPARE_FOR_A_PIVOT)


@step
def reset(tour: Tour, length: int) -> None:
    """Start a tour of half-full blocks with no offsets, for ``put`` to fill."""
    half = 1 << (tour.bits - 1)
    used = -(-length // half)
    tour.spare[0] = 0
    for index in range(len(tour.blocks)):
        block = tour.blocks[index]
        block.first, block.count = 0, min(half, length - index * half)
        block.before, block.after = (index - 1) % used, (index + 1) % used
        tour.offset[index] = 0.0
        if index >= used:
            _retire(tour, index)


@inline_step
def put(tour: Tour, element: int, position: int) -> None:
    """Place an element in a tour that was just reset."""
    half_bits = tour.bits - 1
    _settle(tour, element, position >> half_bits, position & ((1 << half_bits) - 1))


@step
def cut(tour: Tour, down: int, up: int) -> tuple[int, int]:
    """Remove an edge's two elements; return a block of the subtree's tour, and one of the rest."""
    inner, outer = _start_block_at(tour, down), _start_block_at(tour, up)
    inner = tour.place[down] >> tour.bits  # the second split may have moved it
    for index in (inner, outer):
        tour.blocks[index].first += 1
        tour.blocks[index].count -= 1
    _swap_predecessors(tour, inner, outer)
    return inner, outer


@step
def shift(tour: Tour, start: int, amount: float) -> None:
    """Add to every potential in the tour that holds block ``start``."""
    index = start
    while True:
        tour.offset[np.uint64(index)] += amount
        index = tour.blocks[np.uint64(index)].after
        if index == start:
            break


@step
def link(tour: Tour, tail: int, head: int, forward: int, backward: int) -> None:
    """Join the tours of two nodes by an edge; element ``forward`` leads from tail to head."""
    for node, element in ((head, forward), (tail, backward)):
        index = _start_block_at(tour, node)
        block = tour.blocks[index]
        block.first, block.count = block.first - 1, block.count + 1
        _settle(tour, element, index, block.first)
    _swap_predecessors(tour, tour.place[forward] >> tour.bits, tour.place[backward] >> tour.bits)


@step
def tidy(tour: Tour) -> None:
    """Merge neighbours that fit in three quarters of a block, which leaves a third of them spare.

    Pivots come in spatial order, so putting this off leaves small, cheap blocks where they are.
    """
    left = tour.place[0] >> tour.bits
    for _ in range(len(tour.blocks) - tour.spare[0]):
        right = tour.blocks[left].after
        together = tour.blocks[left].count + tour.blocks[right].count
        fits = left != right and together <= 3 << (tour.bits - 2)
        left = _merge(tour, left, right) if fits else right


@inline_step
def _settle(tour: Tour, element: int, block: int, slot: int) -> None:
    place = (block << tour.bits) + (slot & ((1 << tour.bits) - 1))
    tour.elements[np.uint64(place)] = element
    tour.place[np.uint64(element)] = place


@step
def _move(tour: Tour, source: int, start: int, target: int, slot: int, count: int) -> None:
    """Move a run of elements between blocks, keeping their potentials."""
    mask, last = (1 << tour.bits) - 1, len(tour.local) - 1
    change = tour.offset[source] - tour.offset[target]
    for k in range(count):
        element = tour.elements[np.uint64((source << tour.bits) + ((start + k) & mask))]
        _settle(tour, element, target, slot + k)
        if change != 0.0:
            tour.local[np.uint64(min(element, last))] += change


@step
def _start_block_at(tour: Tour, element: int) -> int:
    """Split so that ``element`` is first in a block with room for one more; return the block."""
    index, room = tour.place[element] >> tour.bits, 1 << tour.bits
    block = tour.blocks[index]
    ahead = (tour.place[element] - block.first) & (room - 1)
    if ahead or block.count == room:
        _split(tour, index, ahead if ahead else room >> 1)
    return tour.place[element] >> tour.bits


@step
def _split(tour: Tour, index: int, ahead: int) -> None:
    """Cut a block after its first ``ahead`` elements, moving the smaller part to a new block."""
    fresh = tour.spare[tour.spare[0]]
    tour.spare[0] -= 1
    block, new = tour.blocks[index], tour.blocks[fresh]
    tour.offset[fresh] = tour.offset[index]
    new.first, new.before, new.after = 0, fresh, fresh
    if 2 * ahead <= block.count:
        new.count, start, follower = ahead, block.first, index
        block.first = (block.first + ahead) & ((1 << tour.bits) - 1)
    else:
        new.count, start, follower = block.count - ahead, block.first + ahead, block.after
    block.count -= new.count
    _move(tour, index, start, fresh, 0, new.count)
    _swap_predecessors(tour, fresh, follower)


@step
def _merge(tour: Tour, left: int, right: int) -> int:
    """Move the smaller of two neighbours into the larger; return the one that remains."""
    first, second = tour.blocks[left], tour.blocks[right]
    if first.count >= second.count:
        kept, emptied, slot = left, right, first.first + first.count
    else:
        second.first = (second.first - first.count) & ((1 << tour.bits) - 1)
        kept, emptied, slot = right, left, second.first
    gone = tour.blocks[emptied]
    _move(tour, emptied, gone.first, kept, slot, gone.count)
    tour.blocks[kept].count += gone.count
    _swap_predecessors(tour, emptied, gone.after)
    _retire(tour, emptied)
    return kept


@inline_step
def _retire(tour: Tour, index: int) -> None:
    tour.spare[0] += 1
    tour.spare[tour.spare[0]] = index


@inline_step
def _swap_predecessors(tour: Tour, one: int, other: int) -> None:
    """Splits a circular list in two if it holds both blocks, and otherwise joins their lists."""
    blocks = tour.blocks
    before_one, before_other = blocks[one].before, blocks[other].before
    blocks[before_one].after, blocks[other].before = other, before_one
    blocks[before_other].after, blocks[one].before = one, before_other
