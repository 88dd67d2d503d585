"""Active cells, full cells and pieces."""

import numpy as np
import pytest

from rms_ot.quadtree import Constants
from rms_ot.quadtree.distance.tree import shifted_quadtree
from rms_ot.quadtree.structure.active_tree import active_trees
from tests.quadtree.reference import mu


def trees_over(places, level, constants):
    """The active trees of a phase, with a point of each colour at each place and no shift."""

    class NoShift:
        def integers(self, high, size):
            return np.zeros(size, np.int64)

    corner = np.array(
        [[2**14 - 1, 2**14 - 1]]
    )  # makes the quadtree higher than any level asked for
    a = np.vstack([places, corner])
    tree, points = shifted_quadtree(a, a, constants, NoShift())
    return active_trees(tree, points, len(a) + np.arange(len(places)), level, constants)


@pytest.mark.parametrize(("level", "piece_level"), [(3, 2), (6, 4), (7, 4), (8, 5), (11, 7)])
def test_pieces_lie_at_two_thirds_of_the_level(level, piece_level):
    trees = trees_over(np.zeros((200, 2), int), level, Constants.practical(0.5))
    assert trees.piece_level == piece_level
    assert trees.cells["level"].tolist() == list(range(piece_level, -1, -1))


@pytest.mark.parametrize(("locations", "piece_level"), [(3, 6), (4, 4)])
def test_pieces_lie_lower_if_they_would_have_over_3_locations(locations, piece_level):
    places = (9 * np.argwhere(np.ones((7, 7))))[:locations].repeat(16, axis=0)
    assert trees_over(places, 9, Constants.practical(0.5)).piece_level == piece_level


@pytest.mark.parametrize(("level", "most_if_sparse"), [(4, 24), (10, 24), (12, 64), (13, 64)])
def test_a_cell_is_full_above_mu_squared_and_24_points(level, most_if_sparse):
    constants = Constants.practical(0.5)
    assert most_if_sparse == max(mu(constants, level) ** 2, 24)
    for points, is_full in ((most_if_sparse, False), (most_if_sparse + 2, True)):
        places = np.repeat([[0, 0], [0, 2**level]], [points // 2, 100], axis=0)
        trees = trees_over(places, level, constants)
        assert trees.active_cells == 2 and (trees.group_of[0, 0] >= 0) == is_full


def test_the_fullest_active_cell_always_has_pieces():
    trees = trees_over(np.array([[0, 0], [0, 64], [1, 64]]), 6, Constants.practical(0.5))
    assert (trees.active_cells, trees.full_cells) == (2, 1)
    assert np.count_nonzero(trees.group_of[0] >= 0) == 4
