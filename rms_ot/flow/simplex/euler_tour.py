"""Node potentials that can be shifted on a whole subtree in O(n ** (1/3)).

The spanning tree's Euler tour has one element for each node and two for each edge, one for each
direction. The elements lie in blocks, the blocks in *stretches*, and those in a circular list. A
node's potential is its local value plus the offsets of its block and stretch. A subtree is a run of
the tour, so after splitting both tiers at its ends, shifting it touches one number a stretch.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from rms_ot._arrays import Floats, Ints
from rms_ot.flow.simplex import euler_blocks
from rms_ot.flow.simplex.euler_blocks import (
    RESERVE,
    Tier,
    block_of,
    element_at,
    grow_front,
    merge,
    new_block,
    put,
    reset,
    settle,
    should_merge,
    slot_of,
    split,
)
from rms_ot.runtime.jit import inline_step, kernel, signed, step

_NEIGHBOURS = np.dtype([("before", "i4"), ("after", "i4")])


class EulerTour(NamedTuple):
    """Nodes are the first elements; the edges' elements follow."""

    lower: Tier
    upper: Tier  # its elements are the lower tier's blocks, and its own blocks are the stretches
    ring: Any  # by stretch: _NEIGHBOURS
    scratch: Ints  # by block


def allocate(node_count: int) -> EulerTour:
    """Room for the tour of a tree with this many nodes."""
    bits = max(3, round(math.log2(3 * node_count) / 3))
    lower = euler_blocks.allocate(3 * node_count, bits, np.zeros(node_count + 1))
    upper = euler_blocks.allocate(len(lower.blocks), bits, lower.offset)
    ring = np.empty(len(upper.blocks), _NEIGHBOURS)
    return EulerTour(lower, upper, ring, np.empty(len(lower.blocks), np.int32))


@step
def start_tour(tour: EulerTour, length: int) -> None:
    """Make a tour with no offsets, for ``euler_blocks.put`` to fill its lower tier."""
    blocks = reset(tour.lower, length)
    for block in range(blocks):
        tour.scratch[block] = block
    _lay_stretches(tour, blocks)


@inline_step
def potential(tour: EulerTour, node: int) -> float:
    """A node's potential."""
    block = block_of(tour.lower, node)
    stretch = block_of(tour.upper, block)
    offset = tour.lower.offset[np.uint64(block)] + tour.upper.offset[np.uint64(stretch)]
    return tour.lower.local[np.uint64(node)] + offset


def potentials(tour: EulerTour) -> Floats:
    """Every node's potential."""
    values = np.empty(len(tour.lower.local) - 1)
    _read_potentials(tour, values)
    return values


@kernel
def _read_potentials(tour: EulerTour, values: Floats) -> None:
    for node in range(len(values)):
        values[node] = potential(tour, node)


@step
def unroll(tour: EulerTour, element: int, sequence: Ints) -> None:
    """List all elements from one on, and clear the offsets. The local values must be set anew."""
    tidy(tour)
    count = 0
    for block in tour.scratch[: _list_blocks(tour, _start_at(tour, element))]:
        tour.lower.offset[block] = 0.0
        for slot in range(tour.lower.blocks[block].count):
            sequence[np.uint64(count + slot)] = element_at(tour.lower, block, slot)
        count += tour.lower.blocks[block].count


@step
def cut(tour: EulerTour, down: int, up: int) -> int:
    """Remove an edge's two elements; return a stretch of the subtree's tour."""
    for element in (down, up, down):  # the second split may have moved the first element
        _start_at(tour, element)
    inner, outer = block_of(tour.lower, down), block_of(tour.lower, up)
    grow_front(tour.lower, inner, -1)
    grow_front(tour.lower, outer, -1)
    _swap_predecessors(tour, block_of(tour.upper, inner), block_of(tour.upper, outer))
    return block_of(tour.upper, inner)


@step
def shift(tour: EulerTour, stretch: int, amount: float) -> None:
    """Add to every potential in the tour that holds a stretch."""
    ring, offset = tour.ring, tour.upper.offset
    ahead = behind = np.uint64(stretch)
    while True:  # both ways at once, so that the loads overlap
        offset[ahead] += amount
        ahead, behind, last = np.uint64(ring[ahead].after), np.uint64(ring[behind].before), ahead
        if behind == last:
            return
        offset[behind] += amount
        if behind == ahead:
            return


@step
def link(tour: EulerTour, tail: int, head: int, forward: int, backward: int) -> None:
    """Join the tours of two nodes by an edge; element ``forward`` leads from tail to head."""
    one, other = _start_at(tour, head), _start_at(tour, tail)
    for node, element in ((head, forward), (tail, backward)):
        block = block_of(tour.lower, node)  # has room: only a block that a node leads can grow
        grow_front(tour.lower, block, 1)
        settle(tour.lower, element, block, 0)
    _swap_predecessors(tour, one, other)


@inline_step
def tidy(tour: EulerTour) -> None:
    """Merge small neighbours, if too few blocks or stretches are left for ``cut`` and ``link``.

    Pivots come in spatial order, so putting this off leaves small, cheap blocks where they are.
    """
    if tour.lower.spare[0] < RESERVE:
        _merge_blocks(tour)
    elif tour.upper.spare[0] < RESERVE:
        _merge_stretches(tour)


@step
def _merge_blocks(tour: EulerTour) -> None:
    listed, count = tour.scratch, 1
    for block in listed[1 : _list_blocks(tour, _stretch_of(tour, 0))]:
        if should_merge(tour.lower, listed[count - 1], block):
            listed[count - 1] = merge(tour.lower, listed[count - 1], block)
        else:
            listed[count], count = block, count + 1
    _lay_stretches(tour, count)


@step
def _merge_stretches(tour: EulerTour) -> None:
    left = _stretch_of(tour, 0)
    for _ in range(len(tour.ring) - tour.upper.spare[0]):
        right = signed(tour.ring[left].after)
        if should_merge(tour.upper, left, right):
            kept = merge(tour.upper, left, right)
            emptied = left + right - kept
            _swap_predecessors(tour, emptied, tour.ring[emptied].after)
            right = kept
        left = right


@step
def _list_blocks(tour: EulerTour, stretch: int) -> int:
    """List the blocks from a stretch on in the scratch, and hand the stretches' offsets to them."""
    upper, count = tour.upper, 0
    for _ in range(len(tour.ring) - upper.spare[0]):
        for slot in range(upper.blocks[stretch].count):
            block = element_at(upper, stretch, slot)
            tour.lower.offset[block] += upper.offset[stretch]
            tour.scratch[count], count = block, count + 1
        upper.offset[stretch], stretch = 0.0, signed(tour.ring[stretch].after)
    return count


@step
def _lay_stretches(tour: EulerTour, count: int) -> None:
    """Put the blocks that the scratch lists into new stretches."""
    used = reset(tour.upper, count)
    for stretch in range(used):
        tour.ring[stretch].before = (stretch - 1) % used
        tour.ring[stretch].after = (stretch + 1) % used
    for position in range(count):
        put(tour.upper, tour.scratch[position], position)


@inline_step
def _stretch_of(tour: EulerTour, element: int) -> int:
    return block_of(tour.upper, block_of(tour.lower, element))


@step
def _start_at(tour: EulerTour, element: int) -> int:
    """Split so that an element is first in its stretch, which is returned."""
    lower, upper, block = tour.lower, tour.upper, block_of(tour.lower, element)
    stretch, blocks_ahead = block_of(upper, block), slot_of(upper, block)
    if blocks_ahead:
        front, back = split(upper, stretch, blocks_ahead)
        follower = signed(tour.ring[stretch].after) if front == stretch else stretch
        _insert(tour, front + back - stretch, follower)
        stretch = back
    if slot_of(lower, element):
        front, back = split(lower, block, slot_of(lower, element))
        settle(upper, back, stretch, 0)
        _put_ahead(tour, front, stretch)
    return stretch


@inline_step
def _put_ahead(tour: EulerTour, block: int, stretch: int) -> None:
    """Make a block that was taken from a stretch the last of the stretch before."""
    upper, previous = tour.upper, signed(tour.ring[stretch].before)
    if upper.blocks[previous].count == 1 << upper.bits:
        previous = new_block(upper, upper.offset[stretch])
        _insert(tour, previous, stretch)
    settle(upper, block, previous, upper.blocks[previous].count)
    upper.blocks[previous].count += 1
    tour.lower.offset[block] += upper.offset[stretch] - upper.offset[previous]


@inline_step
def _insert(tour: EulerTour, stretch: int, follower: int) -> None:
    tour.ring[stretch].before = tour.ring[stretch].after = stretch
    _swap_predecessors(tour, stretch, follower)


@inline_step
def _swap_predecessors(tour: EulerTour, one: int, other: int) -> None:
    """Splits a circular list in two if it holds both stretches, and otherwise joins their lists."""
    ring = tour.ring
    before_one, before_other = ring[one].before, ring[other].before
    ring[before_one].after, ring[other].before = other, before_one
    ring[before_other].after, ring[one].before = one, before_other
