"""The flow solvers on their own, on graphs with no geometry, against SciPy and POT."""

from collections import Counter

import numpy as np
import ot
import pytest

import rms_ot
from benchmarks.families import sample
from benchmarks.problems import random_weights
from rms_ot.flow.arcs import Flow, Graph, Pairs, sort_pairs
from rms_ot.flow.forest import as_forest
from rms_ot.flow.masses import north_west_corner
from rms_ot.flow.simplex import Simplex
from tests.oracles import check_proof


def _complete_graph(matrix):
    every_pair = Pairs(*np.indices(matrix.shape, np.int32).reshape(2, -1))
    starts, rows, cols = sort_pairs([every_pair], matrix.shape)
    return Graph(starts, rows, cols, matrix[rows, cols])


def _dense(flow, shape):
    plan = np.zeros(shape, np.int64)
    plan[flow.rows, flow.cols] = flow.amount
    return plan


@pytest.mark.parametrize("seed", range(20))
def test_cycles_are_cancelled_at_no_cost(seed):
    rng = np.random.default_rng(seed)
    matrix = rng.integers(0, 1 + seed, (12, 15)).astype(float)
    plan = rng.integers(0, 9, matrix.shape) * (rng.random(matrix.shape) < 0.4) + np.eye(
        12, 15, dtype=int
    )
    rows, cols = (index.astype(np.int32) for index in plan.nonzero())
    forest, cost = as_forest(_complete_graph(matrix), Flow(rows, cols, plan[rows, cols]), 15)
    result = _dense(forest, plan.shape)
    assert len(cost) < 12 + 15 and (forest.amount > 0).all() and not result[plan == 0].any()
    assert all(np.array_equal(result.sum(axis), plan.sum(axis)) for axis in (0, 1))
    assert cost @ forest.amount == (result * matrix).sum() <= (plan * matrix).sum()


@pytest.mark.parametrize("is_local", [False, True])
@pytest.mark.parametrize("values", [3, 1000])
def test_either_pivot_rule_finds_the_optimum(values, is_local):
    rng = np.random.default_rng(0)
    matrix, a = rng.integers(values, size=(60, 60)).astype(float), rng.integers(1, 9, 60)
    flow = north_west_corner(a, a[::-1])
    simplex = Simplex(flow, matrix[flow.rows, flow.cols], np.zeros(60), 60, is_local, Counter())
    simplex.optimise(_complete_graph(matrix), 1e-9, 0)
    expected = ot.emd2(a.astype(float), a[::-1].astype(float), matrix)
    assert (_dense(simplex.flow(), matrix.shape) * matrix).sum() == pytest.approx(expected)


@pytest.mark.parametrize("masses", ["equal", "counts", "random"])
@pytest.mark.parametrize("family", ["uniform", "moons"])
def test_small_patches_and_regions_lead_to_the_same_optimum(monkeypatch, family, masses):
    x, y = sample(family, 1500)
    weights = {"equal": (), "counts": (), "random": random_weights(1500, 1500)}[masses]
    arguments = (x, y[: 1000 if masses == "counts" else None], *weights)
    whole = rms_ot.solve(*arguments)
    for name in ("matching._FIRST_REGION", "patches._FIRST_PATCH"):
        monkeypatch.setattr(f"rms_ot.flow.{name}", 16)
    one, many = (rms_ot.solve(*arguments, threads=count) for count in (1, 4))
    check_proof(many, *arguments)
    assert many.cost == pytest.approx(whole.cost, rel=1e-12)
    assert one.stats == many.stats != whole.stats
    assert all(map(np.array_equal, one.potentials, many.potentials))
