"""Non-local bridge edges (section 6.4): from the WSPD's pairs to a graph without clusters."""

from typing import NamedTuple

import numpy as np

from rms_ot._arrays import Bools, Ints
from rms_ot.quadtree.distance.tree import ROOT_A, Quadtree
from rms_ot.quadtree.phases.active_tree import ActiveTrees
from rms_ot.quadtree.phases.matching import Matching
from rms_ot.quadtree.records import Records, slices, spans
from rms_ot.quadtree.rings import lone_rings
from rms_ot.quadtree.structure.buckets import empty_buckets
from rms_ot.quadtree.structure.graph import EDGE, FAMILY, NO_VERTEX, NODE, TALLY, UNREACHED, Graph
from rms_ot.runtime.jit import inline_step, kernel

LINK = np.dtype([("tail", "i4"), ("head", "i4"), ("cost", "i8")])  # an edge, before it is sorted
_LINKS_PER_SLICE = 1 << 22


class Bridges(NamedTuple):
    """The non-local edges of all associated graphs, and the box nodes that they pass through."""

    links: list[Records]
    members: Ints  # the points or groups of each box node, one box after another
    first_member: Ints
    is_a: Bools
    first_group: int
    first_box: int


def bridge_edges(tree: Quadtree, trees: ActiveTrees, pairs: Records) -> Bridges:
    """Give each pair to the graph of the lowest active-tree cell that holds both its boxes.

    A box with one member, be it a point or a group, needs no node of its own.
    """
    boxes, groups = tree.boxes, trees.groups
    first_group = 3 * int(boxes[ROOT_A]["stop"]) + int((groups["stop"] - groups["start"]).sum())
    first_box = first_group + len(groups)
    node_of = np.zeros((len(trees.group_of), len(boxes)), np.int32)
    for part in slices(len(pairs), _LINKS_PER_SLICE):
        _mark_boxes(boxes, trees, pairs[part], node_of)

    layer, box = np.nonzero(node_of)
    first, last = (
        np.where(layer == 0, point, first_group + trees.group_of[layer - 1, point])
        for point in (boxes["start"][box], boxes["stop"][box] - 1)
    )
    shared = np.flatnonzero(first < last)
    own_nodes = first_box + np.arange(len(shared))
    node_of[layer, box] = first
    node_of[layer[shared], box[shared]] = own_nodes
    across = np.empty(len(pairs), LINK)
    for part in slices(len(pairs), _LINKS_PER_SLICE):
        _link_boxes(boxes, trees, pairs[part], node_of, across[part])

    size = last[shared] + 1 - first[shared]
    members = spans(first[shared], last[shared] + 1)
    is_a = boxes["start"][box[shared]] < boxes[ROOT_A]["stop"]
    within = member_links(members, np.repeat(own_nodes, size), np.repeat(is_a, size))
    return Bridges([within, across], members, np.cumsum(size) - size, is_a, first_group, first_box)


def member_links(members: Ints, owners: Ints, is_a: Bools) -> Records:
    """Edges of no cost: down from a node of A to its members, or up from members of B."""
    links = np.zeros(len(members), LINK)
    links["tail"], links["head"] = np.where(is_a, owners, members), np.where(is_a, members, owners)
    return links


@inline_step
def _layer(boxes: Records, trees: ActiveTrees, pair: Records) -> int:
    """0 if a pair joins points, else 1 more than the depth of the cells whose groups it joins."""
    if pair.level <= trees.leaf_level[boxes[pair.b].start]:
        return 0
    return 1 + max(0, trees.piece_level + 1 - pair.level)


@kernel
def _mark_boxes(boxes: Records, trees: ActiveTrees, pairs: Records, is_used: Ints) -> None:
    for index in range(len(pairs)):
        pair = pairs[index]
        layer = _layer(boxes, trees, pair)
        is_used[layer, pair.a] = is_used[layer, pair.b] = 1


@kernel
def _link_boxes(
    boxes: Records, trees: ActiveTrees, pairs: Records, node_of: Ints, links: Records
) -> None:
    for index in range(len(pairs)):
        pair, link = pairs[index], links[index]
        layer = _layer(boxes, trees, pair)
        link.tail, link.head, link.cost = node_of[layer, pair.b], node_of[layer, pair.a], pair.cost


def adjacency(links: list[Records], nodes: Records, *, backwards: bool, room: int = 0) -> Records:
    """Sort edges by tail, or by head if ``backwards``, and give the nodes their ranges."""
    degree = np.zeros(len(nodes), np.int64)
    for some in links:
        for part in slices(len(some), _LINKS_PER_SLICE):
            _count_edges(some[part], backwards, degree)
    nodes["first_edge"] = cursor = np.cumsum(degree) - degree
    edges = np.empty(degree.sum() + room, EDGE)
    for some in links:
        for part in slices(len(some), _LINKS_PER_SLICE):
            _place_edges(some[part], backwards, cursor, edges)
    nodes["stop_edge"] = cursor
    return edges


@kernel
def _count_edges(links: Records, backwards: bool, degree: Ints) -> None:
    for index in range(len(links)):
        degree[links[index].head if backwards else links[index].tail] += 1


@kernel
def _place_edges(links: Records, backwards: bool, cursor: Ints, edges: Records) -> None:
    for index in range(len(links)):
        link = links[index]
        near, far = (link.head, link.tail) if backwards else (link.tail, link.head)
        edges[cursor[near]].node, edges[cursor[near]].cost = far, link.cost
        cursor[near] += 1


def unclustered_graph(bridges: Bridges, groups: Records, matching: Matching) -> Graph:
    """The points and the bridge edges, with duals on groups and boxes that keep (C1)."""
    n, first_group, first_box = len(matching.classes), bridges.first_group, bridges.first_box
    nodes = np.zeros(first_box + len(bridges.is_a), NODE)
    nodes["distance"], nodes["kind"] = UNREACHED, NO_VERTEX
    dual = nodes["dual"]
    dual[: 2 * n], nodes["kind"][: 2 * n] = matching.dual, matching.kind
    grouped = matching.dual[spans(groups["start"], groups["stop"])]
    dual[first_group:first_box] = _extremes(grouped, groups["slot"], groups["start"] < n)
    dual[first_box:] = _extremes(dual[bridges.members], bridges.first_member, bridges.is_a)

    tally = np.zeros(1, TALLY)
    tally["edges"] = sum(map(len, bridges.links))
    return Graph(
        nodes=nodes,
        family=np.zeros(len(nodes), FAMILY),
        rings=lone_rings(len(nodes)),
        edges=adjacency(bridges.links, nodes, backwards=False, room=16 * len(groups)),
        buckets=empty_buckets(len(nodes)),
        settled=np.empty(len(nodes) + 1, np.int64),
        tally=tally,
        first_b=n,
        first_class=2 * n,
        first_cluster=3 * n,
        first_group=first_group,
        first_box=first_box,
    )


def _extremes(duals: Ints, starts: Ints, is_a: Bools) -> Ints:
    """The least dual in each stretch of A, and the greatest in each stretch of B."""
    return np.where(is_a, np.minimum.reduceat(duals, starts), np.maximum.reduceat(duals, starts))
