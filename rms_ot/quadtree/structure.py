"""The data structure of section 6, with its four operations (section 6.8)."""

import math
from collections import Counter

import numpy as np

from rms_ot._arrays import Ints
from rms_ot.quadtree.active_tree import ActiveTrees
from rms_ot.quadtree.construct import construct
from rms_ot.quadtree.graph import (
    FAMILY,
    FREE_A,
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
from rms_ot.quadtree.heap import ENTRY
from rms_ot.quadtree.matching import Matching, classify, enrol, flip
from rms_ot.quadtree.projection import project_paths, reversed_residual_graph
from rms_ot.quadtree.records import distinct, spans
from rms_ot.quadtree.search import empty_forest, fell, grow, replant
from rms_ot.quadtree.sync import sync_cells
from rms_ot.quadtree.tree import Quadtree
from rms_ot.quadtree.wspd import PAIR, near_tight_pairs
from rms_ot.runtime.parallel import checkpoint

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

    @property
    def clock(self) -> int:
        """How far the free vertices of B have risen in this round."""
        return int(self.forest.state["clock"][0])

    @property
    def work(self) -> int:
        """The edges scanned and the pairs tested so far, with this round's."""
        done = self.counts["relaxations"] + self.counts["pair_tests"]
        return done + int(self.graph.tally["relaxations"][0])

    def build(self, horizon: int, max_pairs: float) -> None:
        """Build: make the associated graphs of the Q-feasible matching, from the leaves up.

        The horizon is halved until it needs at most ``max_pairs`` pairs, or is 1.
        """
        trees, matching, n = self.trees, self.matching, len(self.matching.classes)
        pairs, highest = None, matching.dual.copy()
        while pairs is None:
            self.horizon, horizon = horizon, horizon // 2
            highest[n:] = np.where(trees.leaf_level[n:] >= 0, matching.dual[n:] + self.horizon, 0)
            limit = max_pairs if horizon else math.inf
            pairs = near_tight_pairs(self.tree, highest, limit, self.counts)

        first_group = 3 * n + int((trees.groups["stop"] - trees.groups["start"]).sum())
        bridges = bridge_edges(self.tree, trees, pairs, first_group)
        checkpoint()
        self.graph = self._unclustered_graph(bridges, first_group)
        checkpoint()
        self.walk = reversed_residual_graph(self.graph, trees, bridges, lone_rings(3 * n))
        self.forest = empty_forest(self.graph)
        self._enrol(np.flatnonzero(matching.kind >= 0))
        trees.groups["clusters"] = trees.cells["synced"] = trees.cells["replanted"] = 0
        self._construct(np.arange(len(trees.cells)))
        in_no_cluster = self.graph.family["cluster"] == 0
        self._replant(np.flatnonzero((self.graph.nodes["kind"] == FREE_B) & in_no_cluster))

    def hungarian_search(self) -> Ints:
        """HungarianSearch, in all active cells at once: raise duals until a path is admissible.

        Returns the ends of the non-local edges of disjoint admissible paths, A first. There are
        none only if the clock has reached the horizon.
        """
        self._search += 1
        checkpoint()
        while not grow(self.graph, self.forest, self.horizon):
            checkpoint()
        written, paths = project_paths(
            self.graph, self.trees, self.walk, self._sink_points(), self._search, self.clock
        )
        self.counts.update(searches=1, augmentations=paths)
        return self.walk.paths[:written]

    def augment(self, paths: Ints) -> None:
        """Augment: flip the paths of the last search, and construct the affected cells again."""
        pairs, kinds = np.empty(len(paths) // 2, PAIR), np.empty(len(paths) // 2, np.int64)
        classify(self.tree, self.matching, paths, pairs, kinds)
        groups = self.trees.group_of[:, paths]
        affected = distinct(self.trees.groups["cell"][groups[groups >= 0]])

        # The forest must lose what is about to change while its edges are still the old ones.
        joined = len(self.matching.kind) + kinds[kinds >= 0]
        changed = np.concatenate([paths, joined, self._sinks(), self._piece_clusters(affected)])
        felled = fell(self.graph, self.forest, changed)
        self.forest.state["sinks"] = 0
        flip(self.matching, self.graph, self.walk.rosters, paths, pairs)
        self._enrol(paths)
        self._construct(affected)
        self._replant(self.forest.queue[:felled])
        penalties = np.exp2(2 * self.tree.log_mu[pairs["level"]]).sum()
        self.counts.update(path_edges=len(pairs), path_penalties=int(penalties))

    def generate_duals(self) -> None:
        """GenerateDuals: sync every cell from the top, and store the Q-feasible matching."""
        cells = np.arange(len(self.trees.cells))
        for start in range(0, len(cells), _CELLS_PER_SLICE):
            checkpoint()
            sync_cells(self.graph, self.trees, cells[start : start + _CELLS_PER_SLICE], self.clock)
        points = self.graph.nodes[: len(self.matching.dual)]
        self.matching.dual[:] = points["dual"] + np.maximum(0, self.clock - points["distance"])
        self.matching.kind[:] = points["kind"]
        for name in ("relaxations", "sync_calls"):
            self.counts[name] += int(self.graph.tally[name][0])

    def _sinks(self) -> Ints:
        return self.forest.sinks[: self.forest.state["sinks"][0]]

    def _sink_points(self) -> Ints:
        """The free points of A in the vertices that the search has reached."""
        sinks = self._sinks()
        is_point = sinks < self.graph.first_cluster
        groups = self.trees.groups[self.graph.family["group"][sinks[~is_point]]]
        points = np.concatenate([sinks[is_point], spans(groups["start"], groups["stop"])])
        return points[self.graph.nodes["kind"][points] == FREE_A]

    def _piece_clusters(self, cells: Ints) -> Ints:
        """The clusters of those cells that are pieces."""
        pieces = self.trees.cells[cells[self.trees.cells["depth"][cells] == 0]]
        places = spans(pieces["first_group"], pieces["stop_group"])
        groups = self.trees.groups[self.trees.groups_by_cell[places]]
        return self.graph.first_cluster + spans(groups["slot"], groups["slot"] + groups["clusters"])

    def _replant(self, bare: Ints) -> None:
        replant(self.graph, self.trees, self.forest, self.walk.stops, self.walk.edges, bare)

    def _enrol(self, points: Ints) -> None:
        enrol(self.graph, self.walk.rosters, self.matching.classes, self.trees.leaf_level, points)

    def _construct(self, cells: Ints) -> None:
        self.counts.update(construct_calls=len(cells))
        cells = cells[::-1].astype(np.int64, order="C")
        left = self.horizon - self.clock
        while len(cells):
            checkpoint()
            done, room = construct(self.graph, self.trees, self.matching.classes, cells, left)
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
            heap=np.empty(len(nodes) + 1, ENTRY),
            settled=np.empty(len(nodes), np.int64),
            tally=tally,
            first_cluster=3 * n,
            first_group=first_group,
        )


def _extremes(duals: Ints, starts: Ints, is_a: Ints) -> Ints:
    """The least dual in each stretch of A, and the greatest in each stretch of B."""
    return np.where(is_a, np.minimum.reduceat(duals, starts), np.maximum.reduceat(duals, starts))
