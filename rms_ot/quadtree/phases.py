"""The algorithm of section 5: phases over active cells, then global searches."""

import math
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from rms_ot._arrays import Bools, Ints
from rms_ot.quadtree.constants import Constants
from rms_ot.quadtree.distance.tree import LEVELS, shifted_quadtree
from rms_ot.quadtree.distance.wspd import OUT_OF_REACH, near_tight_pairs
from rms_ot.quadtree.pace import Pace
from rms_ot.quadtree.structure.active_tree import ActiveTrees, active_trees
from rms_ot.quadtree.structure.graph import FREE_B
from rms_ot.quadtree.structure.matching import empty_matching, matched_pairs
from rms_ot.quadtree.structure.operations import Structure

_CHEAPEST_EDGE = 6  # d_Q and the penalty between two adjacent subcells, over mu squared
_LONGEST_FIRST_WINDOW = 2**44  # a tiny eps asks for costs that the lattice cannot have


class Matcher:
    """One run on one shift of the quadtree. It ends with a Q-optimal matching."""

    def __init__(self, a: Ints, b: Ints, constants: Constants, rng: np.random.Generator) -> None:
        self.n, self.constants = len(a), constants
        self.tree, self.points = shifted_quadtree(a, b, constants, rng)
        self.matching = empty_matching(self.n, self.tree)
        self.free_dual = 0  # y of every free vertex of B, between rounds
        typical_cost = constants.mean_cost * 4**constants.sublevels
        window = min(max(1.0, typical_cost / 4), _LONGEST_FIRST_WINDOW)
        self.pace = Pace(window, constants.most_pairs(self.n))
        self.counts: Counter[str] = Counter()
        self.active_cells: list[int] = []
        self.caps: list[int] = []
        self.free_after_phase: list[int] = []

    def run(self, report: Callable[[float], None]) -> Ints:
        """Match every point, and return the partner in ``b`` of each point of ``a``."""
        few = min(self.n**0.25, self.n - 1) if self.constants.phases is None else 0
        for level, cap in self._phases():
            if len(self._free()) <= few:
                break
            trees = active_trees(self.tree, self.points, self._free(), level, self.constants)
            self._raise_free_duals(trees, cap, few, report)
            self.counts.update(full_cells=trees.full_cells)
            self.active_cells.append(trees.active_cells)
            self.caps.append(self.free_dual)
            self.free_after_phase.append(len(self._free()))
        self._global_searches(report)
        a, b = matched_pairs(self.matching)
        partner = np.empty(self.n, np.int64)
        partner[self.points.origin[a]] = self.points.origin[b]
        return partner

    @property
    def cost(self) -> int:
        """d_Q of the matching."""
        classes = self.matching.classes
        return int(classes["cost"] @ classes["size"]) // 2

    def duals(self) -> Ints:
        """y for each point of ``a`` and then of ``b``, in the order that they were given."""
        n, origin, duals = self.n, self.points.origin, np.empty_like(self.matching.dual)
        duals[origin[:n]], duals[n + origin[n:]] = -self.matching.dual[:n], self.matching.dual[n:]
        return duals

    def _free(self) -> Ints:
        return np.flatnonzero(self.matching.kind == FREE_B)

    def _phases(self) -> Iterator[tuple[int, int]]:
        """The level of each phase's cells, and its cap. A level that repeats a cap is skipped."""
        for level in range(self.constants.sublevels, LEVELS)[: self.constants.phases]:
            cap = 4 ** int(self.tree.log_mu[level])
            is_idle = cap < _CHEAPEST_EDGE and self.constants.phases is None
            if cap > self.free_dual and not is_idle:
                yield self._cell_level(level, cap) if self.constants.smallest_cells else level, cap

    def _cell_level(self, level: int, cap: int) -> int:
        """The lowest level at which every edge out of a cell costs more than the cap."""
        while level > 1 and _CHEAPEST_EDGE * 4 ** int(self.tree.log_mu[level]) > cap:
            level -= 1
        return level

    def _global_searches(self, report: Callable[[float], None]) -> None:
        """Hungarian searches on all the points through the WSPD, with no cap and no clusters."""
        if len(free := self._free()):
            constants = replace(self.constants, compressed=False)
            trees = active_trees(self.tree, self.points, free, LEVELS, constants)
            self._raise_free_duals(trees, math.inf, 0, report)

    def _raise_free_duals(
        self, trees: ActiveTrees, cap: float, few: float, report: Callable[[float], None]
    ) -> None:
        """Run rounds in the active cells until the cap is reached or ``few`` are free."""
        free = self._free()
        sparse_count = "global_augmentations" if cap == math.inf else "sparse_augmentations"
        while len(free) > few and self.free_dual < cap:
            lead = self.matching.dual - self.free_dual  # unchanged for what rises with the clock
            self._round(trees, cap - self.free_dual, report)
            matched, free = free[self.matching.kind[free] >= 0], self._free()
            if not len(matched) and self.free_dual < cap:
                self._coast(self.matching.dual - self.free_dual == lead, cap)
            in_full_cells = int((trees.group_of[0, matched] >= 0).sum())
            self.counts["compressed_augmentations"] += in_full_cells
            self.counts[sparse_count] += len(matched) - in_full_cells

    def _round(self, trees: ActiveTrees, headroom: float, report: Callable[[float], None]) -> None:
        """Raise the free duals some way in every active cell, matching all that this allows."""
        structure = Structure(self.tree, trees, self.matching, self.pace, self.counts)
        structure.build(headroom)
        while len(paths := structure.hungarian_search()):
            structure.augment(paths)
            report(self._share_done(structure.free))
        structure.generate_duals()
        self.free_dual += structure.clock
        self.counts.update(rounds=1)
        report(self._share_done(structure.free))

    def _share_done(self, free: int) -> float:
        """Roughly the share of the time. Each halving of the free points takes about as long."""
        halvings = 1 - math.log1p(free) / math.log1p(self.n)
        return min(halvings / 0.8, 1.0) ** 1.25  # the first and the very last are quicker

    def _coast(self, rising: Bools, cap: float) -> None:
        """Go on raising what rose all through an idle round, until an edge from it is tight.

        This is the same dual adjustment without a Build. It crosses the way to an outlier at once.
        """
        n, duals = self.n, self.matching.dual.copy()
        duals[:n][rising[:n]], duals[n:][~rising[n:]] = OUT_OF_REACH, -OUT_OF_REACH
        headroom = int(min(cap - self.free_dual, OUT_OF_REACH // 2))
        tight, rise = near_tight_pairs(self.tree, duals, headroom, 0, self.counts)
        if not len(tight):
            self.matching.dual[rising] += rise
            self.free_dual += rise
