"""The data structure of section 6, with its four operations (section 6.8)."""

from collections import Counter

import numpy as np

from rms_ot._arrays import Ints
from rms_ot._parallel import checkpoint
from rms_ot.quadtree.active_tree import ActiveTrees
from rms_ot.quadtree.construct import construct
from rms_ot.quadtree.graph import (
    EDGE,
    FAMILY,
    FREE_B,
    NO_VERTEX,
    NODE,
    TALLY,
    UNREACHED,
    Bridges,
    Graph,
    adjacency,
    bridge_edges,
    lone_rings,
    with_room,
)
from rms_ot.quadtree.matching import Matching, enrol, flip
from rms_ot.quadtree.records import spans
from rms_ot.quadtree.search import adjust_duals, project_paths, reversed_residual_graph
from rms_ot.quadtree.sync import sync_cells
from rms_ot.quadtree.tree import Quadtree
from rms_ot.quadtree.wspd import near_tight_pairs

_CELLS_PER_SLICE = 1024


class Structure:
    """A compressed feasible matching over the active trees, for one round of a phase.

    In a round the free vertices of B rise by ``horizon``, and no dual rises by more. An edge with
    more slack than is left of the horizon can therefore be ignored. Work is added to ``counts``.
    """

    def __init__(
        self, tree: Quadtree, trees: ActiveTrees, matching: Matching, counts: Counter[str]
    ) -> None:
        self.tree, self.trees, self.matching, self.counts = tree, trees, matching, counts
        self._search = 0

    def build(self, horizon: int) -> None:
        """Build: make the associated graphs of the Q-feasible matching, from the leaves up."""
        trees, matching, n = self.trees, self.matching, len(self.matching.classes)
        highest = matching.dual.copy()
        highest[n:] = np.where(trees.leaf_level[n:] >= 0, highest[n:] + horizon, 0)
        pairs, tests = near_tight_pairs(self.tree, highest)
        self.counts.update(pair_tests=tests)

        first_group = 3 * n + int((trees.groups["stop"] - trees.groups["start"]).sum())
        bridges = bridge_edges(self.tree, trees, pairs, first_group)
        checkpoint()
        self.graph = self._unclustered_graph(bridges, first_group)
        checkpoint()
        self.walk = reversed_residual_graph(self.graph, trees, bridges, lone_rings(3 * n))
        self._enrol(np.flatnonzero(matching.kind >= 0))
        trees.groups["clusters"] = trees.cells["visit"] = 0
        self._construct(np.arange(len(trees.cells)), horizon)

    def free_vertices(self, points: Ints) -> Ints:
        """The vertices of the roots' graphs that hold these free points of B."""
        group = self.trees.group_of[0, points]
        slots = self.trees.groups["slot"][np.unique(group[group >= 0])]
        return np.concatenate([points[group < 0], self.graph.first_cluster + slots])

    def still_free(self, sources: Ints) -> Ints:
        """Those of the free vertices that Augment has not used up."""
        return sources[self.graph.nodes["kind"][sources] == FREE_B]

    def hungarian_search(self, sources: Ints, limit: int) -> tuple[int, Ints]:
        """HungarianSearch: raise all free vertices of some active cells, by at most ``limit``.

        Returns the rise, and the ends of the non-local edges of disjoint admissible paths. There
        is no path only if the rise is ``limit``.
        """
        self._search += 1
        graph, walk = self.graph, self.walk
        rise, sinks = adjust_duals(
            graph, self.trees.groups, sources, limit, self._search, walk.sinks
        )
        checkpoint()
        written, paths = project_paths(graph, self.trees, walk, walk.sinks[:sinks], self._search)
        self.counts.update(searches=1, augmentations=paths)
        return rise, walk.paths[:written]

    def augment(self, paths: Ints, horizon: int) -> None:
        """Augment: flip the paths of the last search, and construct the affected cells again."""
        penalties = flip(self.tree, self.matching, self.graph, self.walk.rosters, paths)
        self._enrol(paths)
        self.counts.update(path_edges=len(paths) // 2, path_penalties=penalties)
        if len(self.trees.cells):
            groups = self.trees.group_of[:, paths]
            self._construct(np.unique(self.trees.groups["cell"][groups[groups >= 0]]), horizon)

    def generate_duals(self) -> None:
        """GenerateDuals: sync every cell from the top, and store the Q-feasible matching."""
        cells = np.arange(len(self.trees.cells))
        for start in range(0, len(cells), _CELLS_PER_SLICE):
            checkpoint()
            sync_cells(self.graph, self.trees, cells[start : start + _CELLS_PER_SLICE])
        points = self.graph.nodes[: len(self.matching.dual)]
        self.matching.dual[:], self.matching.kind[:] = points["dual"], points["kind"]
        for name in ("relaxations", "sync_calls"):
            self.counts[name] += int(self.graph.tally[name][0])

    def _enrol(self, points: Ints) -> None:
        enrol(self.graph, self.walk.rosters, self.matching.classes, self.trees.leaf_level, points)

    def _construct(self, cells: Ints, horizon: int) -> None:
        self.counts.update(construct_calls=len(cells))
        cells = cells[::-1].astype(np.int64, order="C")
        while len(cells):
            checkpoint()
            done, room = construct(self.graph, self.trees, self.matching.classes, cells, horizon)
            cells = cells[done:]
            if room:
                self.graph = with_room(self.graph, room)

    def _unclustered_graph(self, bridges: Bridges, first_group: int) -> Graph:
        """The points and the bridge edges, with duals on groups and boxes that keep (C1)."""
        groups, matching, n = self.trees.groups, self.matching, len(self.matching.classes)
        first_box = first_group + len(groups)
        nodes = np.zeros(first_box + len(bridges.is_a), NODE)
        nodes["distance"], nodes["kind"] = UNREACHED, NO_VERTEX
        dual = nodes["dual"]
        dual[: 2 * n], nodes["kind"][: 2 * n] = matching.dual, matching.kind
        grouped = matching.dual[spans(groups["start"], groups["stop"])]
        dual[first_group:first_box] = _extremes(grouped, groups["slot"], groups["start"] < n)
        dual[first_box:] = _extremes(dual[bridges.members], bridges.first_member, bridges.is_a)

        edges = adjacency(bridges.tail, bridges.head, bridges.cost, nodes, room=16 * len(groups))
        tally = np.zeros(1, TALLY)
        tally["edges"] = len(bridges.tail)
        return Graph(
            nodes=nodes,
            family=np.zeros(len(nodes), FAMILY),
            rings=lone_rings(len(nodes)),
            edges=edges,
            heap=np.empty(len(edges) + len(nodes), EDGE),
            settled=np.empty(len(nodes), np.int64),
            tally=tally,
            first_cluster=3 * n,
            first_group=first_group,
        )


def _extremes(duals: Ints, starts: Ints, is_a: Ints) -> Ints:
    """The least dual in each stretch of A, and the greatest in each stretch of B."""
    return np.where(is_a, np.minimum.reduceat(duals, starts), np.maximum.reduceat(duals, starts))
