"""The flows of a spanning tree, in a form where a pivot takes O(log n) however long its cycle.

This is Sleator and Tarjan's link-cut tree. The spanning tree's nodes and edges are all *links*, and
are split into *chains* that run down from the root's side. Each chain is a splay tree, top end to
the left. The ``parent`` of a splay tree's root is the link that its chain hangs from.

An edge points from its source to its sink, and so up or down. Flow sent up a chain adds to the
upward edges and takes from the others. Sending, and turning a chain over, are handed down lazily.
"""

from typing import Any, NamedTuple

import numpy as np

from rms_ot._arrays import Ints
from rms_ot.flow.simplex.basis import Basis
from rms_ot.runtime.jit import inline_step, kernel, signed, step

_LINK = np.dtype(
    [
        ("left", "u4"),
        ("right", "u4"),
        ("parent", "u4"),
        ("heading", "i2"),  # 1 for an upward edge, -1 for a downward one, and 0 for a node
        ("owes_turn", "i2"),  # to its children, before ``owes_flow``
        ("owes_flow", "i8"),
        ("flow", "i8"),
        ("least_up", "i8"),  # the least flow on an upward edge, here or beneath in the splay tree
        ("least_down", "i8"),
    ]
)
_NONE = np.uint64(0)  # a link that stands for no link. Writes to it do no harm
_UNBOUNDED = np.iinfo(np.int64).max


class Chains(NamedTuple):
    """Node ``k`` is link ``2k + 1``, and edge ``k`` is link ``2k + 2``."""

    links: Any  # _LINK
    trail: Ints  # scratch


class Swap(NamedTuple):
    """What a pivot did. The entering arc took the number of the edge that left."""

    edge: int
    was_upward: bool  # whether the subtree that moved had a source at its top
    is_upward: bool  # whether it has one now


def chains_of(basis: Basis) -> Chains:
    """The basis, with each link a chain of its own."""
    count = 2 * len(basis.nodes)
    chains = Chains(np.empty(count, _LINK), np.empty(count, np.uint32))
    _hang_links(basis, chains.links)
    return chains


@kernel
def _hang_links(basis: Basis, links: Any) -> None:
    for index in range(len(links)):
        link, node = links[index], (index - 1) >> 1
        link.left = link.right = link.heading = link.owes_turn = link.owes_flow = link.flow = 0
        link.least_up = link.least_down = _UNBOUNDED
        link.parent = index + 1 if 0 < index < len(links) - 1 else 0
        if index and not index & 1:
            link.parent = 2 * basis.nodes[node].parent + 1
            link.heading, link.flow = 1 if node < basis.sources else -1, basis.flow[node]
            _gather(links, np.uint64(index))


@step
def swap_edge(chains: Chains, source: int, sink: int) -> Swap:
    """Send flow round the cycle that an arc closes, and put the arc in place of an emptied edge.

    Among tied edges, the last in the cycle's direction from its top must leave, to keep the tree
    strongly feasible.
    """
    links, source_link, sink_link = chains.links, np.uint64(2 * source + 1), np.uint64(2 * sink + 1)
    _expose(chains, source_link)
    top, source_side = _expose(chains, sink_link)
    sink_side = np.uint64(links[top].right)
    source_room, sink_room = links[source_side].least_up, links[sink_side].least_down
    amount, is_upward = min(source_room, sink_room), source_room < sink_room
    _send(links, source_side, -amount)
    _send(links, sink_side, amount)
    if is_upward:
        leaving = _lowest_empty_upward(links, source_side)
    else:
        links[top].right = source_side
        leaving = _highest_empty_downward(links, sink_side)
    _gather(links, top)
    _rise(links, leaving)
    edge = links[leaving]
    swap = Swap(signed(leaving) // 2 - 1, edge.heading > 0, is_upward)
    links[np.uint64(edge.left)].parent = top
    _turn(links, np.uint64(edge.right))
    edge.left, edge.parent = 0, sink_link if is_upward else source_link
    edge.heading, edge.flow = 1 if is_upward else -1, amount
    _gather(links, leaving)
    return swap


@inline_step
def _lowest_empty_upward(links: Any, index: np.uint64) -> np.uint64:
    while True:
        _hand_down(links, index)
        link = links[index]
        if links[np.uint64(link.right)].least_up == 0:
            index = np.uint64(link.right)
        elif link.heading > 0 and link.flow == 0:
            return index
        else:
            index = np.uint64(link.left)


@inline_step
def _highest_empty_downward(links: Any, index: np.uint64) -> np.uint64:
    while True:
        _hand_down(links, index)
        link = links[index]
        if links[np.uint64(link.left)].least_down == 0:
            index = np.uint64(link.left)
        elif link.heading < 0 and link.flow == 0:
            return index
        else:
            index = np.uint64(link.right)


@step
def _expose(chains: Chains, index: np.uint64) -> tuple[np.uint64, np.uint64]:
    """Make one chain from the root to a link.

    Returns the link at which it leaves the root's old chain, and the rest of that chain.
    """
    links, below, displaced = chains.links, _NONE, _NONE
    while index != _NONE:
        _hand_down_to(chains, index)
        _rise(links, index)
        displaced, links[index].right = np.uint64(links[index].right), below
        _gather(links, index)
        below, index = index, np.uint64(links[index].parent)
    return below, displaced


@inline_step
def _is_child(links: Any, index: np.uint64) -> bool:
    parent = links[np.uint64(links[index].parent)]
    return bool((parent.left == index) | (parent.right == index))


@inline_step
def _hand_down_to(chains: Chains, index: np.uint64) -> None:
    """Clear the debts of a link and of all above it in its splay tree."""
    links, depth = chains.links, 0
    while _is_child(links, index):
        chains.trail[np.uint64(depth)] = index
        index, depth = np.uint64(links[index].parent), depth + 1
    _hand_down(links, index)
    for place in range(depth - 1, -1, -1):
        _hand_down(links, np.uint64(chains.trail[np.uint64(place)]))


@inline_step
def _rise(links: Any, index: np.uint64) -> None:
    """Splay a link to the root of its tree, leaving its own minima stale. No debts lie between."""
    while _is_child(links, index):
        parent = np.uint64(links[index].parent)
        if _is_child(links, parent):
            grandparent = links[np.uint64(links[parent].parent)]
            is_straight = (grandparent.left == parent) == (links[parent].left == index)
            _rotate(links, parent if is_straight else index)
        _rotate(links, index)


@inline_step
def _rotate(links: Any, index: np.uint64) -> None:
    """Lift a link over its parent, and mend the parent's minima."""
    link = links[index]
    lowered = np.uint64(link.parent)
    parent = links[lowered]
    above = links[np.uint64(parent.parent)]
    above.left = index if above.left == lowered else above.left
    above.right = index if above.right == lowered else above.right
    if parent.left == index:
        moved, parent.left, link.right = link.right, link.right, lowered
    else:
        moved, parent.right, link.left = link.left, link.left, lowered
    links[np.uint64(moved)].parent = lowered
    link.parent, parent.parent = parent.parent, index
    _gather(links, lowered)


@inline_step
def _gather(links: Any, index: np.uint64) -> None:
    link = links[index]
    left, right = links[np.uint64(link.left)], links[np.uint64(link.right)]
    up = link.flow if link.heading > 0 else _UNBOUNDED
    down = link.flow if link.heading < 0 else _UNBOUNDED
    link.least_up = min(up, min(left.least_up, right.least_up))
    link.least_down = min(down, min(left.least_down, right.least_down))


@inline_step
def _hand_down(links: Any, index: np.uint64) -> None:
    link = links[index]
    left, right, amount = np.uint64(link.left), np.uint64(link.right), link.owes_flow
    if link.owes_turn:
        _turn(links, left)
        _turn(links, right)
    if amount:
        _send(links, left, amount)
        _send(links, right, amount)
    link.owes_turn = link.owes_flow = 0


@inline_step
def _send(links: Any, index: np.uint64, amount: int) -> None:
    """Send flow up the part of a chain that a splay subtree holds."""
    link = links[index]
    link.flow += link.heading * amount
    link.owes_flow += amount
    link.least_up += 0 if link.least_up == _UNBOUNDED else amount
    link.least_down -= 0 if link.least_down == _UNBOUNDED else amount


@inline_step
def _turn(links: Any, index: np.uint64) -> None:
    """Turn over the part of a chain that a splay subtree holds."""
    link = links[index]
    link.left, link.right = link.right, link.left
    link.least_up, link.least_down = link.least_down, link.least_up
    link.heading, link.owes_flow, link.owes_turn = (
        -link.heading,
        -link.owes_flow,
        link.owes_turn ^ 1,
    )
