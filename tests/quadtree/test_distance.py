"""The transform, the quadtree, the WSPD and d_Q."""

import math
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

from benchmarks.families import FAMILIES
from rms_ot.quadtree import Constants
from rms_ot.quadtree.distance.tree import shifted_quadtree
from rms_ot.quadtree.distance.wspd import near_tight_pairs, representative_pair
from rms_ot.quadtree.phases.pairs import PairFinder
from rms_ot.quadtree.reduction.transform import MAX_EXTENT, transform
from tests.quadtree.reference import Costs, instance, lattice_instance, mu, optimum

CONSTANTS = [
    Constants.practical(0.5),
    Constants.practical(0.1),
    Constants(400, 0, 0, 1.0, 0.25),
    Constants.literal(30, 1.0),
]


def new_tree(family, constants, n=30):
    a, b = lattice_instance(family, n, 1, constants)
    return shifted_quadtree(a, b, constants, np.random.default_rng(0))


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("family", FAMILIES)
def test_the_transform_gives_a1_to_a4(family, seed):
    constants, (x, y) = Constants.practical(0.1), instance(family, 80, seed)
    length = math.sqrt(optimum(x, y))
    a, b, unit, places = transform(x, y, length, constants)
    assert 0 <= min(a.min(), b.min()) <= max(a.max(), b.max()) < MAX_EXTENT
    assert (a.sum(axis=1) % 2 == 0).all() and (b.sum(axis=1) % 2 == 1).all()
    assert abs(math.sqrt(optimum(a, b)) - math.sqrt(constants.mean_cost)) <= 2
    points = np.vstack([x, y])
    scaled = (points - points.min(axis=0)) * math.sqrt(constants.mean_cost) / length + 1
    assert np.linalg.norm(np.vstack([a, b]) - scaled, axis=1).max() <= 1 + 1e-9
    np.testing.assert_allclose(places - places[0], (np.vstack([a, b]) - a[0]) * unit, atol=1e-12)


@pytest.mark.parametrize("n", [50, 200_000])
def test_the_transform_narrows_gaps_to_fit_the_lattice(n):
    x = np.random.default_rng(0).random((n, 2)) * 1e12
    constants = replace(Constants.practical(0.1), mean_cost=80)
    a, b, *_ = transform(x, x + 1e-2, math.sqrt(2) * 1e-2, constants)
    assert max(a.max(), b.max()) < MAX_EXTENT
    assert abs(math.sqrt(np.square(a - b).sum(axis=1).mean()) - math.sqrt(80)) <= 2


@pytest.mark.parametrize("constants", CONSTANTS)
@pytest.mark.parametrize("family", FAMILIES)
def test_d_q_is_as_defined_symmetric_and_never_below_the_true_cost(family, constants):
    tree, points = new_tree(family, constants)
    costs, n = Costs(points.xy, constants), 30
    for a, b in np.ndindex(n, n):
        u, v, level, d_q = representative_pair(tree, a, n + b)
        assert representative_pair(tree, n + b, a) == (v, u, level, d_q)
        assert (level, d_q) == (costs.level[a, b], costs.d_q[a, b])
        assert d_q >= np.square(points.xy[a] - points.xy[n + b]).sum()


@pytest.mark.parametrize("constants", CONSTANTS)
@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("share", [0.2, 1.0])
def test_listed_pairs_cover_each_near_tight_edge_once(family, constants, share):
    tree, points = new_tree(family, constants)
    costs, n = Costs(points.xy, constants), 30
    cost = costs.d_q + costs.penalty
    duals = np.random.default_rng(0).integers(np.quantile(cost, 0.3), size=2 * n)
    duals[n:] += int(np.quantile(cost, share)) + (duals[:n].max() if share == 1 else 0)
    covered = np.zeros((n, n), int)
    for pair in near_tight_pairs(tree, duals, math.inf, Counter()):
        a, b = tree.boxes[pair["a"]], tree.boxes[pair["b"]]
        edges = np.s_[a["start"] : a["stop"], b["start"] - n : b["stop"] - n]
        assert (cost[edges] == pair["cost"]).all()
        assert (duals[n:] - duals[:n, None])[edges].max() >= pair["cost"]
        covered[edges] += 1
    assert covered.max() == 1 and covered[cost <= duals[n:] - duals[:n, None]].all()
    assert near_tight_pairs(tree, duals, 0, Counter()) is None


@pytest.mark.parametrize("family", FAMILIES)
def test_filtering_the_whole_list_gives_the_pairs_of_the_descent(family):
    tree, _ = new_tree(family, CONSTANTS[0])
    duals = np.random.default_rng(0).integers(10, size=60) + np.repeat([0, 15], 30)
    finder = PairFinder(tree, 30 * 30, Counter())
    finder.near_tight(duals * 1000, 0)  # too many pairs: the whole list is made
    before = finder.counts["pair_tests"]
    pairs = finder.near_tight(duals, math.inf)
    assert finder.counts["pair_tests"] - before == len(finder.whole) > len(pairs) > 0
    assert pairs.tolist() == near_tight_pairs(tree, duals, math.inf, Counter()).tolist()


def mean_distortion(offset, constants):
    """The mean over shifts of d_Q plus the penalty, over the true cost, for one edge."""
    a, b = np.array([[0, 0], [4000, 4000]]), np.array([offset, [4000, 4001]])
    rng, total, shifts = np.random.default_rng(0), 0, 300
    for _ in range(shifts):
        tree, points = shifted_quadtree(a, b, constants, rng)
        p, q = np.flatnonzero(points.origin == 0)
        *_, level, d_q = representative_pair(tree, p, q)
        total += d_q + mu(constants, level) ** 2
    return total / shifts / 4**constants.sublevels / np.square(offset).sum()


@pytest.mark.parametrize("offset", [(1, 0), (3, 4), (200, 101)])
@pytest.mark.parametrize("eps", [1.0, 0.25])
def test_the_literal_constants_distort_as_the_paper_proves(offset, eps):
    assert 1 <= mean_distortion(offset, Constants.literal(2, eps)) <= 1 + eps / 2


def test_the_practical_distortion_falls_with_eps():
    excess = []
    for eps in (0.5, 0.1, 0.02):
        constants = Constants.practical(eps)
        typical_edge = (2 * round(math.sqrt(constants.mean_cost) / 2) + 1, 0)
        excess.append(mean_distortion(typical_edge, constants) - 1)
        assert 0 < excess[-1] <= 2 * math.sqrt(eps)
    assert excess == sorted(excess, reverse=True)
