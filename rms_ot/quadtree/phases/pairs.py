"""The WSPD pairs that each round needs: those with an edge that may become admissible in it."""

from collections import Counter

import numpy as np

from rms_ot._arrays import Ints
from rms_ot.quadtree.distance.tree import Quadtree
from rms_ot.quadtree.distance.wspd import PAIR, extreme_duals, near_tight_pairs
from rms_ot.quadtree.records import Records, slices
from rms_ot.quadtree.structure.graph import UNREACHED
from rms_ot.runtime.jit import kernel

_PAIRS_PER_SLICE = 1 << 23


class PairFinder:
    """Finds pairs by descending the quadtree, or by filtering a list of the whole WSPD.

    Filtering is quicker once rounds need a fair share of the list. It is then made, if it has at
    most ``limit`` pairs. Work is added to ``counts``.
    """

    def __init__(self, tree: Quadtree, limit: float, counts: Counter[str]) -> None:
        self.tree, self.limit, self.counts = tree, limit, counts
        self.whole: Records | None = None
        self._may_list_whole = True

    def near_tight(self, duals: Ints, limit: float) -> Records | None:
        """As ``near_tight_pairs``. What is filtered from the whole list is never too much."""
        if self.whole is not None:
            return self._filtered(self.whole, duals)
        pairs = near_tight_pairs(self.tree, duals, limit, self.counts)
        if self._may_list_whole and (pairs is None or len(pairs) > self.limit / 20):
            self._may_list_whole = False
            unbounded = np.repeat([0, UNREACHED], len(duals) // 2)
            self.whole = near_tight_pairs(self.tree, unbounded, self.limit, self.counts)
        return pairs

    def _filtered(self, whole: Records, duals: Ints) -> Records:
        extreme, found, count = extreme_duals(self.tree, duals), np.empty(len(whole), PAIR), 0
        for part in slices(len(whole), _PAIRS_PER_SLICE):
            count += _filter(whole[part], extreme, found[count:])
        self.counts["pair_tests"] += len(whole)
        return found[:count]


@kernel
def _filter(pairs: Records, extreme: Ints, found: Records) -> int:
    count = 0
    for index in range(len(pairs)):
        found[count] = pair = pairs[index]
        count += pair.cost <= extreme[pair.b] - extreme[pair.a]
    return count
