"""The flow solvers on their own, on graphs with no geometry, against SciPy and POT."""

from collections import Counter

import numpy as np
import ot
import pytest
from hypothesis import given
from hypothesis import strategies as st

import rms_ot
from benchmarks.families import sample
from benchmarks.problems import random_weights
from rms_ot._problem import Workshop
from rms_ot.flow.arcs import Flow, Optimum, Pairs
from rms_ot.flow.graphs import extend, graph_of
from rms_ot.flow.masses import north_west_corner
from rms_ot.flow.matching.solver import Matcher
from rms_ot.flow.simplex.forest import plant
from rms_ot.flow.simplex.patches import PatchedSimplex
from rms_ot.flow.simplex.solver import Simplex
from rms_ot.flow.simplex.spanning import refresh, span
from tests.oracles import check_proof


def _graph(matrix, *masks):
    parts = [Pairs(*(index.astype(np.int32) for index in mask.nonzero())) for mask in masks]
    return graph_of(parts, matrix.shape, lambda rows, cols: matrix[rows, cols])


def _shuffles(count):
    return lambda turn: np.random.default_rng(turn).permutation(count).astype(np.int32)


def _check_optimum(optimum, matrix, is_arc, a, b):
    """Feasible on both sides and tight on the flow, which proves it the best on these arcs."""
    flow, paid, u, v = optimum
    plan, reduced = _dense(flow, matrix.shape), matrix - u[:, None] - v
    assert np.array_equal(plan.sum(1), a) and np.array_equal(plan.sum(0), b)
    assert (flow.amount > 0).all() and not plan[~is_arc].any()
    assert np.array_equal(paid, matrix[flow.rows, flow.cols])
    assert reduced[is_arc].min() > -1e-7 and reduced[plan > 0].max() < 1e-7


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
    basis = plant(Flow(rows, cols, plan[rows, cols]), matrix[rows, cols], np.zeros(12), 15)
    forest, cost, _, _ = refresh(span(basis))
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
    start = flow, matrix[flow.rows, flow.cols], np.zeros(60)
    simplex = Simplex(*start, 60, is_local, Workshop(1, Counter()))
    best = simplex.optimise(_graph(matrix, matrix >= 0), 1e-9, 0).flow
    expected = ot.emd2(a.astype(float), a[::-1].astype(float), matrix)
    assert (_dense(best, matrix.shape) * matrix).sum() == pytest.approx(expected)


@given(st.integers(0, 2**32), st.integers(1, 30), st.integers(1, 30), st.integers(1, 9))
def test_a_graph_has_each_arc_once(seed, n, m, parts):
    rng = np.random.default_rng(seed)
    matrix, masks = rng.random((n, m)), rng.random((parts + 1, n, m)) < 0.1
    graph = _graph(matrix, *masks[1:])
    extend(graph, _graph(matrix, masks[0]), m)
    assert sorted(zip(graph.rows, graph.cols, strict=True)) == list(
        map(tuple, np.argwhere(masks.any(0)))
    )
    assert np.array_equal(graph.rows, np.repeat(np.arange(n), np.diff(graph.starts)))
    assert np.array_equal(graph.cost, matrix[graph.rows, graph.cols])


@given(st.integers(0, 2**32), st.integers(1, 500), st.sampled_from([2, 5, 10**6]), st.booleans())
def test_the_simplex_goes_on_as_its_graph_grows(seed, n, values, is_patched):
    """A path for a start and arcs at random make long cycles, and few values make ties."""
    rng, workshop = np.random.default_rng(seed), Workshop(2, Counter())
    a = rng.integers(1, 1 + values, n)
    b = np.bincount(rng.integers(1 + n // 2, size=n), a).astype(np.int64)
    b = b[b > 0]
    matrix, flow = rng.integers(values, size=(n, len(b))).astype(float), north_west_corner(a, b)
    if is_patched:
        solver = PatchedSimplex(flow, np.zeros(n), len(b), _shuffles(n), workshop)
    else:
        solver = Simplex(flow, matrix[flow[:2]], np.zeros(n), len(b), True, workshop)
    is_arc = _dense(flow, matrix.shape) > 0
    for _ in range(2):
        is_arc |= rng.random(matrix.shape) < 10 / n
        _check_optimum(solver.optimise(_graph(matrix, is_arc), 1e-9, 0), matrix, is_arc, a, b)


@given(st.integers(0, 2**32), st.integers(1, 500), st.sampled_from([2, 5, 10**6]))
def test_the_matcher_goes_on_as_its_graph_grows(seed, n, values):
    rng, ones = np.random.default_rng(seed), np.ones(n, int)
    matrix = rng.integers(values, size=(n, n)).astype(float)
    rough = Flow.of_matching(rng.permutation(n).astype(np.int32))
    start = Optimum(rough, matrix[rough[:2]], matrix.min(axis=1), np.zeros(n))
    solver = Matcher(start, 0.0, None, Workshop(1, Counter()))
    is_arc = _dense(rough, matrix.shape) > 0
    for _ in range(2):
        is_arc |= rng.random(matrix.shape) < 5 / n
        _check_optimum(solver.optimise(_graph(matrix, is_arc), 1e-9, 0), matrix, is_arc, ones, ones)


@pytest.mark.parametrize("masses", ["equal", "counts", "random"])
@pytest.mark.parametrize("family", ["uniform", "moons"])
def test_small_patches_and_regions_lead_to_the_same_optimum(monkeypatch, family, masses):
    x, y = sample(family, 1500)
    weights = {"equal": (), "counts": (), "random": random_weights(1500, 1500)}[masses]
    arguments = (x, y[: 1000 if masses == "counts" else None], *weights)
    whole = rms_ot.solve(*arguments)
    monkeypatch.setattr("rms_ot.flow.matching.solver._FIRST_REGION", 16)
    monkeypatch.setattr("rms_ot.flow.simplex.patches._SIZES", (16, 50, 200))
    monkeypatch.setattr("rms_ot.flow.simplex.patches._ROWS_PER_TASK", 100)
    monkeypatch.setattr("rms_ot.flow.simplex.patches.LARGEST_TILE", 50)
    one, many = (rms_ot.solve(*arguments, threads=count) for count in (1, 4))
    check_proof(many, *arguments)
    assert many.cost == pytest.approx(whole.cost, rel=1e-12)
    assert one.stats == many.stats != whole.stats
    assert all(map(np.array_equal, one.potentials, many.potentials))
