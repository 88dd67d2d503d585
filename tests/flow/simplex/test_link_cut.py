"""The link-cut tree against a tree of parents, whose cycles are walked."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from rms_ot.flow.masses import north_west_corner
from rms_ot.flow.simplex.link_cut import link_cut_tree, swap_edge
from rms_ot.flow.simplex.planting import plant
from rms_ot.runtime.jit import kernel


@kernel
def _swap_edge(tree, source, sink):
    edge, was_upward, is_upward = swap_edge(tree, source, sink)
    return edge, was_upward, is_upward


class NaiveTree:
    def __init__(self, basis):
        self.sources, self.parent = basis.sources, basis.nodes["parent"].tolist()
        self.flow, self.edge = basis.flow.tolist(), basis.edge.tolist()

    def path_up(self, node):
        path = [node]
        while self.parent[path[-1]] != path[-1]:
            path.append(self.parent[path[-1]])
        return path

    def swap_edge(self, source, sink):
        one, other = self.path_up(source), self.path_up(sink)
        down, up = [n for n in one[::-1] if n not in other], [n for n in other if n not in one]
        falling = [n for n in down if n < self.sources] + [n for n in up if n >= self.sources]
        leaving = min(reversed(falling), key=self.flow.__getitem__)
        amount, number = self.flow[leaving], self.edge[leaving]
        for node in down + up:
            self.flow[node] += -amount if node in falling else amount
        path, parent = (one, sink) if leaving in down else (other, source)
        carried = parent, amount, number
        for node in path[: path.index(leaving) + 1]:
            own = node, self.flow[node], self.edge[node]
            (self.parent[node], self.flow[node], self.edge[node]), carried = carried, own
        return number, leaving < self.sources, leaving in down


@given(st.integers(0, 2**32), st.integers(2, 60), st.sampled_from([1, 3, 10**12]))
def test_the_same_edges_leave_as_from_a_naive_tree(seed, n, heaviest):
    """Which edge leaves depends on every earlier flow, and light masses make ties."""
    rng = np.random.default_rng(seed)
    a = rng.integers(1, 1 + heaviest, n)
    flow = north_west_corner(a, rng.permutation(a))
    basis = plant(flow, np.zeros(len(flow.rows)), np.zeros(n), n)
    tree, naive = link_cut_tree(basis), NaiveTree(basis)
    for source, sink in (rng.integers(n, size=(200, 2)) + np.array([0, n])).tolist():
        if naive.parent[source] != sink and naive.parent[sink] != source:
            assert _swap_edge(tree, source, sink) == naive.swap_edge(source, sink)
