"""The algorithm of section 5: phases over active cells, then global searches."""

import math
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from rms_ot._arrays import Bools, Ints
from rms_ot.quadtree.constants import Constants
from rms_ot.quadtree.distance.tree import LEVELS, shifted_quadtree
from rms_ot.quadtree.distance.wspd import near_tight_pairs
from rms_ot.quadtree.phases.active_tree import ActiveTrees, active_trees
from rms_ot.quadtree.phases.matching import empty_matching, matched_pairs
from rms_ot.quadtree.phases.pace import Pace
from rms_ot.quadtree.phases.pairs import PairFinder
from rms_ot.quadtree.structure.graph import FREE_B, UNREACHED
from rms_ot.quadtree.structure.operations import Structure

_CHEAPEST_EDGE = 6  # d_Q and the penalty between two adjacent squares of the finest size
_LONGEST_FIRST_ROUND = 2**48  # a tiny eps asks for costs that the lattice cannot have


class Matcher:
    """One run on one shift of the quadtree. It ends with a Q-optimal matching."""

    def __init__(self, a: Ints, b: Ints, constants: Constants, rng: np.random.Generator) -> None:
        self.n, self.constants = len(a), constants
        self.tree, self.points = shifted_quadtree(a, b, constants, rng)
        self.matching = empty_matching(self.n, self.tree)
        self.free_dual = 0  # y of every free vertex of B, between rounds
        typical_cost = min(constants.mean_cost * 4**constants.sublevels, _LONGEST_FIRST_ROUND)
        self.pace = Pace(horizon=math.ceil(typical_cost / 2))
        self.counts: Counter[str] = Counter()
        self.finder = PairFinder(self.tree, 2 * self.n * constants.pairs_per_point, self.counts)
        self.caps: list[int] = []
        self.free_after_phase: list[int] = []

    def run(self, report: Callable[[float], None]) -> Ints:
        """Match every point, and return the partner in ``b`` of each point of ``a``."""
        few = self.n**0.25 if self.constants.phases is None else 0
        for level, cap in self._phases():
            if len(self._free()) <= few:
                break
            self._raise_free_duals(level, cap, few, report)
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
        """Each phase's level and cap, mu squared. A level that repeats the last cap is skipped."""
        for level in range(self.constants.sublevels, LEVELS)[: self.constants.phases]:
            cap = 4 ** int(self.tree.log_mu[level])
            is_idle = cap < _CHEAPEST_EDGE and self.constants.phases is None
            if cap > self.free_dual and not is_idle:
                yield level, cap

    def _global_searches(self, report: Callable[[float], None]) -> None:
        """Hungarian searches on all the points through the WSPD, with no cap and no clusters."""
        if len(self._free()):
            self._raise_free_duals(LEVELS, math.inf, 0, report)

    def _raise_free_duals(
        self, level: int, cap: float, few: float, report: Callable[[float], None]
    ) -> None:
        """Run rounds in the cells of ``level`` until the cap is reached or ``few`` are free."""
        free, constants = self._free(), self.constants
        if cap == math.inf:
            constants = replace(constants, compressed=False)
        trees, full_cells = active_trees(self.tree, self.points, free, level, constants)
        self.counts.update(full_cells=full_cells)
        sparse_count = "global_augmentations" if cap == math.inf else "sparse_augmentations"
        while len(free) > few and self.free_dual < cap:
            lead = self.matching.dual - self.free_dual  # unchanged for what rises with the clock
            self._round(trees, cap - self.free_dual, report)
            matched, free = free[self.matching.kind[free] >= 0], self._free()
            if not len(matched):
                self._coast(self.matching.dual - self.free_dual == lead, cap)
            in_full_cells = int((trees.group_of[0, matched] >= 0).sum())
            self.counts["compressed_augmentations"] += in_full_cells
            self.counts[sparse_count] += len(matched) - in_full_cells

    def _round(self, trees: ActiveTrees, headroom: float, report: Callable[[float], None]) -> None:
        """Raise the free duals some way in every active cell, matching all that this allows."""
        structure = Structure(self.finder, trees, self.matching, self.pace)
        if self.finder.whole is not None and not len(trees.cells):
            # The WSPD is small, so a round may as well be as long as a phase.
            self.pace.horizon = max(self.pace.horizon, 3 * self.free_dual)
        wanted = int(min(self.pace.horizon, headroom))
        start = self.counts["relaxations"] + self.counts["pair_tests"]
        structure.build(wanted)
        built = structure.work
        while len(paths := structure.hungarian_search()):
            structure.augment(paths)
            report(self._share_done(structure.free))
        building, searching = built - start + len(structure.graph.nodes), structure.work - built
        structure.generate_duals()
        self.free_dual += structure.window.end
        self.pace.after_round(wanted, structure.horizon, building, searching)
        self.counts.update(rounds=1)
        report(self._share_done(structure.free))

    def _share_done(self, free: int) -> float:
        """Roughly the share of the time. Each halving of the free points takes about as long."""
        halvings = 1 - math.log1p(free) / math.log1p(self.n)
        return min(halvings / 0.8, 1.0) ** 1.25  # the first and the very last are quicker

    def _coast(self, rising: Bools, cap: float) -> None:
        """Go on raising what rose all through an idle round, while no edge from it gets tight.

        This is the same dual adjustment without a Build, and it crosses the way to an outlier in
        logarithmically many steps.
        """
        n, dual, step = self.n, self.matching.dual, self.pace.horizon
        while self.pace.horizon <= step <= cap - self.free_dual:
            highest = np.concatenate(
                [
                    np.where(rising[:n], UNREACHED, dual[:n]),
                    np.where(rising[n:], dual[n:] + step, 0),
                ]
            )
            if near_tight_pairs(self.tree, highest, 0, self.counts) is None:
                step //= 2
            else:
                dual[rising] += step
                self.free_dual += step
                step = int(min(2 * step, cap - self.free_dual))
