"""Active cells and their active trees: sparse and full cells, and pieces (section 5).

One object holds the trees of all active cells of a phase. A root is not listed as a cell, since it
is never clustered. Pieces have depth 0, their children depth 1, and so on.
"""

from typing import NamedTuple

import numpy as np

from rms_ot._arrays import Bools, Ints
from rms_ot.quadtree.constants import Constants
from rms_ot.quadtree.distance.tree import ROOT_A, Points, Quadtree, find_subcells
from rms_ot.quadtree.records import Records, distinct, integer_record, runs
from rms_ot.runtime.parallel import checkpoint

# ``synced`` and ``relabelled`` are stamps, which keep a search from doing either twice.
CELL = integer_record("level depth is_full first_group stop_group synced relabelled is_affected")
# A group is the points ``start:stop`` of one colour in one subcell of a cell. In a full cell it is
# the union of the groups ``first_part:stop_part`` of the cell's children. Its clusters take the
# first ``clusters`` of the slots from ``slot`` on, and there is a slot for each of its points.
GROUP = integer_record("cell start stop first_part stop_part slot clusters")


class ActiveTrees(NamedTuple):
    """The cells below the roots, parents first, and their groups."""

    cells: Records
    groups: Records  # by depth, then in the order of the points
    groups_by_cell: Ints  # a cell's groups are the entries ``first_group:stop_group``
    group_of: Ints  # (depth, point), or -1 below the point's leaf
    leaf_level: Ints  # per point: the level of its sparse cell, or -1 outside all active cells
    piece_level: int
    active_cells: int
    full_cells: int  # roots included


def active_trees(
    tree: Quadtree, points: Points, free_b: Ints, level: int, constants: Constants
) -> ActiveTrees:
    """Build the trees of the cells at ``level`` that hold a free point of B."""
    level = min(level, int(tree.boxes[ROOT_A]["level"]))
    root = points.code >> 2 * level
    wanted = root[free_b]  # sorted, as B is
    active = wanted.take(np.searchsorted(wanted, root), mode="clip") == root
    leaf_level = np.where(active, level, -1)
    inside = np.flatnonzero(active)
    active_cells, cell, is_full = _cells(tree, points, inside, level, constants, are_roots=True)
    full_cells, inside = int(is_full.sum()), inside[is_full[cell]]
    level = piece_level = _piece_level(points, inside, level, constants)

    cell_layers, group_layers = [np.zeros(0, CELL)], [np.zeros(0, GROUP)]
    group_of: list[Ints] = []
    while len(inside):
        checkpoint()
        count, cell, is_full = _cells(tree, points, inside, level, constants)
        cells = np.zeros(count, CELL)
        cells["level"], cells["depth"], cells["is_full"] = level, len(group_of), is_full
        start, stop = _group_ranges(tree, points, inside, level)
        groups = np.zeros(len(start), GROUP)
        groups["cell"] = cell[start] + sum(map(len, cell_layers))
        groups["start"], groups["stop"] = inside[start], inside[stop - 1] + 1
        group = np.full(len(active), -1, np.int32)
        group[inside] = np.repeat(np.arange(len(start)), stop - start) + sum(map(len, group_layers))
        parents = group_layers[-1]
        parents["first_part"] = group[parents["start"]]
        parents["stop_part"] = group[parents["stop"] - 1] + 1

        cell_layers.append(cells)
        group_layers.append(groups)
        group_of.append(group)
        leaf_level[inside] = level
        full_cells += int(is_full.sum())
        inside, level = inside[is_full[cell]], level - 1

    cells, groups = np.concatenate(cell_layers), np.concatenate(group_layers)
    size = groups["stop"] - groups["start"]
    groups["slot"] = np.cumsum(size) - size
    group_counts = np.bincount(groups["cell"], minlength=len(cells))
    cells["stop_group"] = np.cumsum(group_counts)
    cells["first_group"] = cells["stop_group"] - group_counts
    group_of.append(np.full(len(active), -1, np.int32))
    by_cell = np.argsort(groups["cell"], kind="stable")
    return ActiveTrees(
        cells,
        groups,
        by_cell,
        np.array(group_of),
        leaf_level,
        piece_level,
        active_cells,
        full_cells,
    )


def _cells(
    tree: Quadtree,
    points: Points,
    inside: Ints,
    level: int,
    constants: Constants,
    *,
    are_roots: bool = False,
) -> tuple[int, Ints, Bools]:
    """The number of cells that hold these points, each point's cell, and which cells are full."""
    _, cell, size = np.unique(
        points.code[inside] >> 2 * level, return_inverse=True, return_counts=True
    )
    mu_squared = 4.0 ** (tree.log_mu[level] - constants.sublevels)
    most_if_sparse = max(constants.sparse_factor * mu_squared, constants.sparse_points)
    if are_roots:  # so that no phase goes without the structure
        most_if_sparse = min(most_if_sparse, size.max() - 1)
    divisible = constants.compressed and level > constants.sublevels
    return len(size), cell, (size > most_if_sparse) & divisible


def _piece_level(points: Points, inside: Ints, root_level: int, constants: Constants) -> int:
    """Two thirds of the root's level, or lower where Construct would be too slow."""
    level = constants.sublevels + 2 * (root_level - constants.sublevels) // 3
    locations = distinct(points.code[inside])
    while level > constants.sublevels:
        start, stop = runs(locations >> 2 * level)
        if np.square(stop - start).sum() <= constants.piece_locations * max(len(locations), 1):
            break
        level -= 1
    return level


def _group_ranges(tree: Quadtree, points: Points, inside: Ints, level: int) -> tuple[Ints, Ints]:
    """Cut the points by colour and by the subcells that cells of this level have in their parents.

    That is the coarsest grid that decides a point's pair at every ancestor.
    """
    subcell_level = np.empty(len(inside), np.int64)
    find_subcells(tree, points.xy[inside], level + 1, subcell_level)
    corner = points.code[inside] >> 2 * subcell_level << 2 * subcell_level
    return runs(2 * corner + (inside >= tree.boxes[ROOT_A]["stop"]))
