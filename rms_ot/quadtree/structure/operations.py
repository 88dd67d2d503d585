"""The data structure of section 6, with its four operations (section 6.8)."""

import math
from dataclasses import dataclass

import numpy as np

from rms_ot._arrays import Ints
from rms_ot.quadtree.distance.wspd import PAIR
from rms_ot.quadtree.phases.active_tree import ActiveTrees
from rms_ot.quadtree.phases.matching import Matching, classify, enrol, flip
from rms_ot.quadtree.phases.pace import Pace
from rms_ot.quadtree.phases.pairs import PairFinder
from rms_ot.quadtree.records import distinct, slices, spans
from rms_ot.quadtree.structure.bridges import bridge_edges, unclustered_graph
from rms_ot.quadtree.structure.construct import construct
from rms_ot.quadtree.structure.graph import FREE_A, FREE_B, with_room
from rms_ot.quadtree.structure.lookahead import look_ahead
from rms_ot.quadtree.structure.projection import project_paths, reversed_residual_graph
from rms_ot.quadtree.structure.search import empty_forest, fell, grow, replant
from rms_ot.quadtree.structure.sync import sync_cells
from rms_ot.runtime.parallel import checkpoint

_CELLS_PER_SLICE = 1024


@dataclass
class _Window:
    """A stretch of a round's time, with a forest of its own. A round with clusters has only one."""

    start: int = 0
    end: int = 0
    looking: int = 0  # the work of looking ahead
    first_path: int | None = None  # all the work done when the first path was found


class Structure:
    """A compressed feasible matching over the active trees, for one round of a phase.

    In a round the free vertices of B rise by ``horizon``, and no dual rises by more. An edge with
    more slack than is left of the horizon can therefore be ignored.
    """

    def __init__(
        self, finder: PairFinder, trees: ActiveTrees, matching: Matching, pace: Pace
    ) -> None:
        self.finder, self.tree, self.counts = finder, finder.tree, finder.counts
        self.trees, self.matching, self.pace = trees, matching, pace
        self.free = int((matching.kind == FREE_B).sum())
        self.window = _Window()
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

    def build(self, horizon: int) -> None:
        """Build: make the associated graphs of the Q-feasible matching, from the leaves up.

        The horizon is halved until it needs no more pairs than the limit, or is 1.
        """
        trees, matching, n = self.trees, self.matching, len(self.matching.classes)
        pairs, highest = None, matching.dual.copy()
        while pairs is None:
            self.horizon, horizon = horizon, horizon // 2
            highest[n:] = np.where(trees.leaf_level[n:] >= 0, matching.dual[n:] + self.horizon, 0)
            limit = self.finder.limit if horizon else math.inf
            pairs = self.finder.near_tight(highest, limit)

        bridges = bridge_edges(self.tree, trees, pairs)
        del pairs
        self.graph = unclustered_graph(bridges, trees.groups, matching)
        self.walk = reversed_residual_graph(self.graph, trees, bridges)
        self.forest = empty_forest(self.graph)
        self._enrol(np.flatnonzero(matching.kind >= 0))
        trees.groups["clusters"] = trees.cells["synced"] = trees.cells["replanted"] = 0
        self._construct(np.arange(len(trees.cells)))

    def hungarian_search(self) -> Ints:
        """HungarianSearch, in all active cells at once: raise duals until a path is admissible.

        Returns the ends of the non-local edges of disjoint admissible paths, A first. There are
        none only if the clock has reached the horizon, or no vertex is free.
        """
        self._search += 1
        while self.free and self.clock < self.horizon and not len(self._reached()):
            checkpoint()
            if self.clock == self.window.end:
                self._open_window()
            while not grow(self.graph, self.forest):
                checkpoint()
            if self.clock == self.window.end and self.window.looking:
                self._close_window()
        written = project_paths(
            self.graph, self.trees, self.walk, self._reached_points(), self._search, self.clock
        )
        self.window.first_path = self.window.first_path or self.work
        self.counts["searches"] += 1
        return self.walk.paths[:written]

    def augment(self, paths: Ints) -> None:
        """Augment: flip the paths of the last search, and construct the affected cells again."""
        pairs, kinds = np.empty(len(paths) // 2, PAIR), np.empty(len(paths) // 2, np.int64)
        classify(self.tree, self.matching, paths, pairs, kinds)
        affected, clusters = self._affected(paths)

        # The forest must lose what is about to change while its edges are still the old ones.
        joined = self.graph.first_class + kinds[kinds >= 0]
        changed = np.concatenate([paths, joined, self._reached(), clusters])
        felled = fell(self.graph, self.forest, changed)
        self.forest.state["free_a"] = 0
        self.free -= int((self.graph.nodes["kind"][paths] == FREE_B).sum())
        flip(self.matching, self.graph, self.walk.rosters, paths, pairs)
        self._enrol(paths)
        self._construct(affected)
        self._replant(self.forest.queue[:felled])
        penalties = np.exp2(2 * self.tree.log_mu[pairs["level"]]).sum()
        self.counts["path_edges"] += len(pairs)
        self.counts["path_penalties"] += int(penalties)

    def generate_duals(self) -> None:
        """GenerateDuals: sync every cell from the top, and store the Q-feasible matching."""
        cells = np.arange(len(self.trees.cells))
        for part in slices(len(cells), _CELLS_PER_SLICE):
            sync_cells(self.graph, self.trees, cells[part], self.clock)
        points = self.graph.nodes[: len(self.matching.dual)]
        self.matching.dual[:] = points["dual"] + np.maximum(0, self.clock - points["distance"])
        self.matching.kind[:] = points["kind"]
        for name in ("relaxations", "sync_calls"):
            self.counts[name] += int(self.graph.tally[name][0])

    def _open_window(self) -> None:
        """Start a forest from the free vertices of B. Where there are no clusters, look ahead."""
        graph, walk, clock = self.graph, self.walk, self.clock
        self.window = _Window(clock, self.horizon)
        if not len(self.trees.cells):
            work, length = self.work, self.pace.next_window(self.horizon - clock)
            look_ahead(graph, walk.heads, walk.edges_in, self.trees.leaf_level, clock, length)
            self.window = _Window(clock, clock + length, self.work - work + len(graph.nodes))
            self.counts["windows"] += 1
        self.forest.state["end"] = self.window.end
        in_no_cluster = graph.family["cluster"] == 0
        self._replant(np.flatnonzero((graph.nodes["kind"] == FREE_B) & in_no_cluster))

    def _close_window(self) -> None:
        window = self.window
        searching = self.work - window.first_path if window.first_path else 0
        self.pace.after_window(window.end - window.start, window.looking, searching)

    def _reached(self) -> Ints:
        """The free vertices of A in the forest."""
        return self.forest.free_a[: self.forest.state["free_a"][0]]

    def _reached_points(self) -> Ints:
        """The free points of A in those vertices."""
        reached = self._reached()
        if not len(self.trees.cells):
            return reached
        is_point = reached < self.graph.first_class
        groups = self.trees.groups[self.graph.family["group"][reached[~is_point]]]
        points = np.concatenate([reached[is_point], spans(groups["start"], groups["stop"])])
        return points[self.graph.nodes["kind"][points] == FREE_A]

    def _affected(self, points: Ints) -> tuple[Ints, Ints]:
        """The affected cells of a path, and the clusters of those that are pieces."""
        if not len(self.trees.cells):
            return points[:0], points[:0]
        held = self.trees.group_of[:, points]
        cells = distinct(self.trees.groups["cell"][held[held >= 0]])
        pieces = self.trees.cells[cells[self.trees.cells["depth"][cells] == 0]]
        places = spans(pieces["first_group"], pieces["stop_group"])
        groups = self.trees.groups[self.trees.groups_by_cell[places]]
        slots = spans(groups["slot"], groups["slot"] + groups["clusters"])
        return cells, self.graph.first_cluster + slots

    def _replant(self, bare: Ints) -> None:
        replant(self.graph, self.trees, self.forest, self.walk.heads, self.walk.edges_in, bare)

    def _enrol(self, points: Ints) -> None:
        enrol(self.graph, self.walk.rosters, self.matching.classes, self.trees.leaf_level, points)

    def _construct(self, cells: Ints) -> None:
        self.counts["construct_calls"] += len(cells)
        cells = cells[::-1].astype(np.int64, order="C")
        left = self.horizon - self.clock
        while len(cells):
            checkpoint()
            done, room = construct(self.graph, self.trees, self.matching.classes, cells, left)
            cells = cells[done:]
            if room:
                self.graph = with_room(self.graph, room)
