"""The Euler tour against a tree of parents, whose subtrees are listed."""

import numpy as np
import pytest

from rms_ot.flow.simplex.euler_blocks import put
from rms_ot.flow.simplex.euler_tour import allocate, cut, link, potentials, shift, start_tour, tidy
from rms_ot.runtime.jit import kernel


@kernel
def _fill(tour, elements):
    start_tour(tour, len(elements))
    for position in range(len(elements)):
        put(tour.lower, elements[position], position)


@kernel
def _move_subtree(tour, down, up, amount, tail, head):
    tidy(tour)
    shift(tour, cut(tour, down, up), amount)
    link(tour, tail, head, down, up)


def _subtree(parent, top):
    is_in = np.arange(len(parent)) == top
    while (grown := is_in | is_in[parent]).sum() > is_in.sum():
        is_in = grown
    return is_in


@pytest.mark.parametrize("count", [2, 3, 20, 150, 700])
def test_potentials_follow_those_of_a_naive_tree(count):
    """From a star round node 0, subtrees are cut off, shifted, rerooted and linked anywhere."""
    rng, tour = np.random.default_rng(count), allocate(count)
    parent, values = np.zeros(count, int), np.zeros(count)
    crossings = {node: (count + 2 * node - 2, count + 2 * node - 1) for node in range(1, count)}
    visits = [element for node, (down, up) in crossings.items() for element in (down, node, up)]
    _fill(tour, np.array([0, *visits]))
    for top in rng.integers(1, count, 1500).tolist():
        is_in, amount = _subtree(parent, top), float(rng.integers(-99, 99))
        tail, head = (int(rng.choice(np.flatnonzero(side))) for side in (~is_in, is_in))
        _move_subtree(tour, *crossings[top], amount, tail, head)
        values[is_in] += amount
        carried = crossings[top]
        while tail != top:
            own, above = crossings[head], int(parent[head])
            parent[head], crossings[head] = tail, carried
            tail, head, carried = head, above, own[::-1]
        assert np.array_equal(potentials(tour), values)
