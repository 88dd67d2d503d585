"""The data structure, with the paper's invariants asserted after every operation."""

import copy
import math
from collections import Counter

import numpy as np

from rms_ot.quadtree import phases
from rms_ot.quadtree.structure.graph import FREE_A, FREE_B, INTERNAL
from rms_ot.quadtree.structure.matching import matched_pairs
from rms_ot.quadtree.structure.operations import Structure
from rms_ot.quadtree.structure.sync import sync_cells
from tests.quadtree.reference import Costs, bellman_ford, mu, square_at, subcell


def duals(structure):
    nodes = structure.graph.nodes
    return nodes["dual"] + np.maximum(0, structure.clock - nodes["distance"])


def vertices(structure):
    """By depth and point: the cluster that holds it there; below its leaf, the point."""
    in_cell = structure.trees.group_of >= 0
    vertex = np.tile(np.arange(in_cell.shape[1]), (len(in_cell), 1))
    for depth in reversed(range(len(in_cell) - 1)):
        inside = in_cell[depth]
        vertex[depth, inside] = structure.graph.family["cluster"][vertex[depth + 1, inside]]
    return vertex


def clusters_by_cell(structure):
    """For each cell, each of its clusters with its points."""
    trees, vertex = structure.trees, vertices(structure).tolist()
    found = [{} for _ in trees.cells]
    for cell, start, stop in trees.groups[["cell", "start", "stop"]].tolist():
        layer = vertex[trees.cells["depth"][cell]]
        for point in range(start, stop):
            found[cell].setdefault(layer[point], []).append(point)
    return found


def parts_and_clusters(structure):
    """Every pair of a cluster and one of its parts, and the cell they belong to."""
    trees, vertex = structure.trees, vertices(structure)
    depth, point = np.nonzero(trees.group_of >= 0)
    cell = trees.groups["cell"][trees.group_of[depth, point]]
    return vertex[depth + 1, point], vertex[depth, point], cell


def assert_c2(structure, part, cluster):
    y, is_exit = duals(structure), structure.graph.family["is_entry"][cluster] == 0
    assert (y[part] <= y[cluster])[is_exit].all(), "C2"


def assert_t1_t2(structure, part, cluster):
    y, is_entry = duals(structure), structure.graph.family["is_entry"][cluster] == 1
    assert (y[part] >= y[cluster])[is_entry].all(), "T1"
    assert (y[part] == y[cluster])[structure.graph.nodes["kind"][cluster] != INTERNAL].all(), "T2"


def stored_edges(structure, node):
    record = structure.graph.nodes[node]
    return dict(structure.graph.edges[record["first_edge"] : record["stop_edge"]].tolist())


class Inspector:
    """Checks one matcher's structures against the definitions, and counts what it saw."""

    def __init__(self, matcher):
        self.matcher, self.n = matcher, matcher.n
        self.costs = Costs(matcher.points.xy, matcher.constants)
        self.seen = Counter()

    def watch_phases(self, monkeypatch):
        """Learn the level of each phase's cells, and check where the free duals end."""
        matcher, run_phase, plant = (
            self.matcher,
            self.matcher._raise_free_duals,
            phases.active_trees,
        )

        def watched_trees(tree, points, free, level, constants):
            self.level = level
            return plant(tree, points, free, level, constants)

        def watched_phase(trees, cap, few, report):
            assert cap in {math.inf, *(mu(matcher.constants, level) ** 2 for level in range(64))}
            assert (
                (self.costs.d_q + self.costs.penalty)[self.costs.level > self.level] > cap
            ).all()
            self.floor, self.cap = matcher.free_dual, cap
            run_phase(trees, cap, few, report)
            assert matcher.free_dual == cap or (matcher.matching.kind == FREE_B).sum() <= few

        monkeypatch.setattr(phases, "active_trees", watched_trees)
        matcher._raise_free_duals = watched_phase

    def check(self, structure):
        """Assert every invariant, and return the associated Q-feasible matching."""
        part, cluster, cell = parts_and_clusters(structure)
        assert_c2(structure, part, cluster)
        synced = copy.deepcopy(structure)
        for index in range(len(synced.trees.cells)):
            sync_cells(synced.graph, synced.trees, np.array([index]), synced.clock)
            assert_t1_t2(synced, part[cell == index], cluster[cell == index])
            assert_c2(synced, part, cluster)
        generated = copy.deepcopy(structure)
        generated.generate_duals()
        matching = generated.matching
        assert np.array_equal(matching.dual, duals(synced)[: 2 * self.n])

        a, b = matched_pairs(matching)
        self.assert_i1_i2(matching, self.matcher.free_dual + structure.clock)
        self.assert_j(structure, matching)
        assert (self.costs.level[a, b - self.n] <= self.level).all(), "no edge leaves its cell"
        for state in (structure, synced):
            self.assert_c1_on_bridges(state, a, b)
        net = self.costs.residual_graph(a, b)
        for index, clusters in enumerate(clusters_by_cell(structure)):
            self.assert_clusters(structure, index, clusters, a, b)
            self.assert_internal_edges(structure, synced, clusters, net)
        trees = structure.trees
        in_full_root = trees.group_of[0, trees.leaf_level >= 0] >= 0
        self.seen.update(deep=int(trees.cells["depth"].any()), mixed=len(set(in_full_root)) // 2)
        return matching

    def assert_i1_i2(self, matching, free_dual):
        n, (a, b) = self.n, matched_pairs(matching)
        y = matching.dual
        slack = self.costs.adjusted(a, b) - y[n:] + y[:n, None]
        assert (slack >= 0).all(), "I1"
        assert (slack[self.costs.local(a, b)] == 0).all(), "I1"
        assert np.array_equal(matching.kind[:n, None] == matching.kind[n:], self.costs.local(a, b))
        assert (y >= 0).all() and (y[n:] <= free_dual).all(), "I2"
        assert (y[matching.kind == FREE_A] == 0).all(), "I2"
        assert (y[matching.kind == FREE_B] == free_dual).all(), "I2"

    def assert_j(self, structure, matching):
        y = duals(structure)[vertices(structure)[0]]
        y_max = self.matcher.free_dual + structure.clock
        assert self.floor <= y_max <= self.cap, "J"
        assert (y >= 0).all() and (y[self.n :] <= y_max).all(), "J"
        assert (y[matching.kind == FREE_B] == y_max).all(), "J"
        assert (y[matching.kind == FREE_A] == 0).all(), "J"

    def assert_c1_on_bridges(self, structure, a, b):
        """Each edge is a bridge, or an edge of a leaf, between the vertices just below its cell."""
        n, costs, trees = self.n, self.costs, structure.trees
        vertex = vertices(structure)
        depth = np.clip(trees.piece_level + 1 - costs.level, 0, len(vertex) - 1)
        head, tail = vertex[depth, np.arange(n)[:, None]], vertex[depth, np.arange(n, 2 * n)]
        y, cost = duals(structure), costs.adjusted(a, b)
        slack = cost - y[tail] + y[head]
        assert (slack >= 0).all() and (slack[costs.local(a, b)] == 0).all(), "C1"
        bridge_costs = set(zip(tail.flat, head.flat, cost.flat, strict=True))
        assert len(bridge_costs) == len({bridge[:2] for bridge in bridge_costs}), "one cost each"
        self.seen.update(local_bridges=int((costs.local(a, b) & (tail >= 2 * n)).sum()))

    def assert_clusters(self, structure, cell, clusters, a, b):
        """Clusters split each subcell and colour into free, internal, and boundary by class."""
        n, xy, level = self.n, self.matcher.points.xy, int(structure.trees.cells["level"][cell])
        partner = dict(zip([*a, *b], [*b, *a], strict=True))

        def describe(point):
            if point not in partner:
                kind = "free"
            elif square_at(xy[point], 2**level) == square_at(xy[partner[point]], 2**level):
                kind = "internal"
            else:
                low, high = sorted([point, partner[point]])
                kind = self.costs.pair[low, high - n]
            return subcell(xy[point], level + 1, self.matcher.constants), point < n, kind

        described = {cluster: set(map(describe, points)) for cluster, points in clusters.items()}
        assert len(set().union(*described.values())) == len(clusters)
        for cluster, ((_, is_a, kind),) in described.items():
            assert structure.graph.family["is_entry"][cluster] == (is_a == (kind == "internal"))
            self.seen.update(shared_clusters=int(len(clusters[cluster]) > 1))

    def assert_internal_edges(self, structure, synced, clusters, net):
        """Costs are Bellman-Ford's on the cell's points, and only hopeless edges are missing."""
        inside = np.zeros(len(net), bool)
        inside[np.concatenate(list(clusters.values()))] = True
        net = np.where(inside[:, None] & inside, net, np.inf)
        is_entry, y, synced_y = structure.graph.family["is_entry"], duals(structure), duals(synced)
        for entry in (cluster for cluster in clusters if is_entry[cluster]):
            distance, stored = bellman_ford(net, clusters[entry]), stored_edges(structure, entry)
            for exit_ in (cluster for cluster in clusters if not is_entry[cluster]):
                cost = distance[clusters[exit_]].min()
                assert cost >= max(y[entry] - y[exit_], synced_y[entry] - synced_y[exit_]), "C1"
                if exit_ in stored:
                    assert stored[exit_] == cost
                    self.seen.update(internal_edges=1)
                else:
                    slack = cost - synced_y[entry] + synced_y[exit_]
                    assert slack >= structure.horizon - structure.clock

    def assert_shortest_rise(self, before, rise, limit):
        """The search rose by the least slack of any augmenting path on the points."""
        y, net = before.dual, self.costs.residual_graph(*matched_pairs(before))
        distance = bellman_ford(net - y[:, None] + y, before.kind == FREE_B)
        assert rise == distance[before.kind == FREE_A].min(initial=limit)

    def assert_paths(self, matching, paths):
        """Paths are disjoint, tight, free at their ends, and cross one class between edges."""
        a, b, y, kind = paths[::2], paths[1::2], matching.dual, matching.kind
        edge = a, b - self.n
        assert len(set(paths)) == len(paths)
        assert np.array_equal(y[b] - y[a], self.costs.d_q[edge] + self.costs.penalty[edge])
        assert np.array_equal(np.where(kind[b] == FREE_B, FREE_A, kind[b]), np.roll(kind[a], -1))

    def assert_augmented(self, before, after, paths):
        """No y rose, and the sources' duals paid for the change in d_Q and for the penalties."""
        n, a, b = self.n, paths[::2], paths[1::2]
        assert (after.dual[a] >= before.dual[a]).all() and (after.dual[b] <= before.dual[b]).all()
        paid = before.dual[b[before.kind[b] == FREE_B]].sum()
        old, new = (self.costs.d_q[u, v - n].sum() for u, v in map(matched_pairs, (before, after)))
        assert paid == new - old + self.costs.penalty[a, b - n].sum()


def inspected_structure(inspector):
    """A class to stand in for ``Structure``."""

    class Inspected(Structure):
        def build(self, headroom):
            super().build(headroom)
            self.state = inspector.check(self.plain())

        def hungarian_search(self):
            start, paths = self.clock, super().hungarian_search()
            limit = self.horizon - start if self.free else 0
            inspector.assert_shortest_rise(self.state, self.clock - start, limit)
            part, cluster, cell = parts_and_clusters(self)
            entered = self.trees.cells["synced"][cell] == self._search
            assert_t1_t2(self, part[entered], cluster[entered])
            self.state = inspector.check(self.plain())
            inspector.assert_paths(self.state, paths)
            assert np.array_equal(duals(self)[paths], self.state.dual[paths])
            return paths

        def augment(self, paths):
            heads = self.graph.heads
            inspector.seen.update(
                paths_in_later_windows=int(self.clock >= self.pace.window),
                edges_off_the_list=int((heads["stop_all"] - heads["stop_edge"]).sum()),
            )
            super().augment(paths)
            before, self.state = self.state, inspector.check(self.plain())
            inspector.assert_augmented(before, self.state, paths)

        def generate_duals(self):
            super().generate_duals()
            assert self.clock == self.horizon or not self.free
            inspector.assert_i1_i2(self.matching, inspector.matcher.free_dual + self.clock)

        def plain(self):
            structure = Structure.__new__(Structure)
            vars(structure).update(vars(self))
            return structure

    return Inspected
